/*
 * option_store.c
 *	  How a trigger stores a tree's options.
 *
 * There is no catalog table.  An inert trigger lists the columns in its UPDATE OF
 * clause, which the server keeps right through renames and dumps, and its
 * arguments refer to that list by position:
 *
 *	  'format=1', 'encoding=interval', 'id=1', 'parent=2', 'scope=3',
 *	  'order_by=4df,5al', 'columns=6', 'max_depth=0', 'max_children=0', 'gapless=0'
 *
 * In order_by, the letters are ascending or descending, and nulls first or last.
 * While an online attach is unfinished, 'stage=1' or 'stage=2' follows.  If the index
 * on the position is not of the encoding's usual kind, 'unique_index=0' or
 * 'unique_index=1' is next.  Then comes 'tagged=1', if the nodes carry their scope's
 * tag, and 'tree=1' or a higher number in any tree but the table's first.  Last come
 * any notes (notes.c).
 *
 * Dumps hold this form, so it is frozen.  Anyone with the TRIGGER right can write such
 * a trigger, so nothing in it is trusted.
 */
#include "postgres.h"

#include "catalog/notes.h"
#include "catalog/option_store.h"
#include "catalog/options.h"
#include "catalog/parts.h"
#include "lib/stringinfo.h"
#include "utils/builtins.h"

#define FORMAT 1

enum
{
	ARG_FORMAT,
	ARG_ENCODING,
	ARG_ID,
	ARG_PARENT,
	ARG_SCOPE,
	ARG_ORDER_BY,
	ARG_COLUMNS,
	ARG_MAX_DEPTH,
	ARG_MAX_CHILDREN,
	ARG_GAPLESS,
	ARG_STAGE, /* this and those after it are optional */
	ARG_UNIQUE_INDEX,
	ARG_TAGGED,
	ARG_TREE,
	NARGS
};

static const char *const argument_names[NARGS] = {
	"format=",	 "encoding=",	  "id=",		"parent=",		 "scope=",
	"order_by=", "columns=",	  "max_depth=", "max_children=", "gapless=",
	"stage=",	 "unique_index=", "tagged=",	"tree="};

/* Append a column's position in the list, which grows to hold it. */
static void
put_column(StringInfo argument, List **list, AttrNumber attnum)
{
	int position = 0;

	*list = list_append_unique_int(*list, attnum);
	while (list_nth_int(*list, position) != attnum)
		position++;
	appendStringInfo(argument, "%s%d", argument->len > 0 ? "," : "", position + 1);
}

void
tree_options_encode(Relation rel, const TreeOptions *options, bool unique_index,
					char **columns, char **arguments)
{
	StringInfoData values[NARGS];
	StringInfoData sql;
	List *list = NIL;
	ListCell *cell;

	for (int i = 0; i < NARGS; i++)
		initStringInfo(&values[i]);
	appendStringInfo(&values[ARG_FORMAT], "%d", FORMAT);
	appendStringInfoString(&values[ARG_ENCODING], options->encoding->name);
	put_column(&values[ARG_ID], &list, options->id);
	put_column(&values[ARG_PARENT], &list, options->parent);
	for (int i = 0; i < options->nscope; i++)
		put_column(&values[ARG_SCOPE], &list, options->scope[i]);
	for (int i = 0; i < options->order.ncolumns; i++)
	{
		const TreeOrderColumn *column = &options->order.columns[i];

		put_column(&values[ARG_ORDER_BY], &list, column->attnum);
		appendStringInfo(&values[ARG_ORDER_BY], "%c%c", column->descending ? 'd' : 'a',
						 column->nulls_first ? 'f' : 'l');
	}
	for (int i = 0; i < options->encoding->ncolumns; i++)
		put_column(&values[ARG_COLUMNS], &list, options->columns[i]);
	appendStringInfo(&values[ARG_MAX_DEPTH], "%d", options->shape.max_depth);
	appendStringInfo(&values[ARG_MAX_CHILDREN], "%d", options->shape.max_children);
	appendStringInfo(&values[ARG_GAPLESS], "%d", options->shape.gapless);
	if (options->stage != TREE_STAGE_READY)
		appendStringInfo(&values[ARG_STAGE], "%d", (int) options->stage);
	if (unique_index != options->encoding->unique_by_default)
		appendStringInfo(&values[ARG_UNIQUE_INDEX], "%d", unique_index);
	if (options->tagged)
		appendStringInfoChar(&values[ARG_TAGGED], '1');
	if (options->number != TREE_FIRST)
		appendStringInfo(&values[ARG_TREE], "%d", options->number);

	initStringInfo(&sql);
	for (int i = 0; i < NARGS; i++)
		if (i < ARG_STAGE || values[i].len > 0)
			appendStringInfo(&sql, "%s'%s%s'", i > 0 ? ", " : "", argument_names[i],
							 values[i].data);
	*arguments = sql.data;

	initStringInfo(&sql);
	foreach(cell, list)
		appendStringInfo(
			&sql, "%s%s", sql.len > 0 ? ", " : "",
			quote_identifier(tree_column_name(rel, (AttrNumber) lfirst_int(cell))));
	*columns = sql.data;
}

/* Read a number that is not negative, and advance past it; -1 if there is none. */
static int32
take_number(const char **at)
{
	char *end;
	long number;

	if (!isdigit((unsigned char) **at))
		return -1;
	errno = 0;
	number = strtol(*at, &end, 10);
	*at = end;
	return errno != 0 || number > PG_INT32_MAX ? -1 : (int32) number;
}

/* The number that is the whole of this text, or -1. */
static int32
only_number(const char *value)
{
	int32 number = take_number(&value);

	return *value == '\0' ? number : -1;
}

/*
 * Read a list of up to "limit" columns into "attnums", or with their directions into
 * "sorted" if that is not NULL.  Returns how many there are, or -1 if the list is
 * malformed.
 */
static int
take_columns(const Trigger *trigger, const char *at, int limit, AttrNumber *attnums,
			 TreeOrderColumn *sorted)
{
	int count;

	for (count = 0; *at != '\0'; count++)
	{
		int32 position = count == 0 || *at++ == ',' ? take_number(&at) : -1;

		if (count == limit || position < 1 || position > trigger->tgnattr ||
			trigger->tgattr[position - 1] <= 0)
			return -1;
		if (sorted == NULL)
		{
			attnums[count] = trigger->tgattr[position - 1];
			continue;
		}
		if ((at[0] != 'a' && at[0] != 'd') || (at[1] != 'f' && at[1] != 'l'))
			return -1;
		sorted[count].attnum = trigger->tgattr[position - 1];
		sorted[count].descending = (*at++ == 'd');
		sorted[count].nulls_first = (*at++ == 'f');
	}
	return count;
}

/* Find each argument's value, which is NULL if an optional one is left out. */
static bool
split_arguments(const Trigger *trigger, const char **values)
{
	int taken = 0;

	for (int i = 0; i < NARGS; i++)
	{
		size_t length = strlen(argument_names[i]);

		if (taken < trigger->tgnargs &&
			strncmp(trigger->tgargs[taken], argument_names[i], length) == 0)
			values[i] = trigger->tgargs[taken++] + length;
		else if (i >= ARG_STAGE)
			values[i] = NULL;
		else
			return false;
	}
	return taken == tree_count_options(trigger);
}

int
tree_options_number(const Trigger *trigger)
{
	const char *values[NARGS];

	if (!split_arguments(trigger, values) || values[ARG_TREE] == NULL)
		return TREE_FIRST;
	return only_number(values[ARG_TREE]);
}

const Trigger *
tree_find_description(Relation rel, int number)
{
	List *found = tree_descriptions(rel);
	ListCell *cell;

	foreach(cell, found)
		if (tree_options_number(lfirst(cell)) != number)
			found = foreach_delete_current(found, cell);
	return list_length(found) == 1 ? linitial(found) : NULL;
}

bool
tree_options_unique_index(const Trigger *trigger, const TreeEncoding *encoding)
{
	const char *values[NARGS];

	if (trigger == NULL || !split_arguments(trigger, values) ||
		values[ARG_UNIQUE_INDEX] == NULL)
		return encoding->unique_by_default;
	return encoding->unique && only_number(values[ARG_UNIQUE_INDEX]) == 1;
}

bool
tree_options_decode(const Trigger *trigger, TreeOptions *options)
{
	const char *values[NARGS];
	TreeShape *shape = &options->shape;
	int32 stage;

	if (!split_arguments(trigger, values))
		return false;

	memset(options, 0, sizeof(TreeOptions));
	options->number = tree_options_number(trigger);
	options->encoding = tree_encoding_by_name(values[ARG_ENCODING]);
	options->nscope =
		take_columns(trigger, values[ARG_SCOPE], TREE_MAX_SCOPE, options->scope, NULL);
	options->order.ncolumns = take_columns(
		trigger, values[ARG_ORDER_BY], TREE_MAX_ORDER, NULL, options->order.columns);
	shape->max_depth = only_number(values[ARG_MAX_DEPTH]);
	shape->max_children = only_number(values[ARG_MAX_CHILDREN]);
	shape->gapless = only_number(values[ARG_GAPLESS]) == 1;
	shape->sorted = options->order.ncolumns > 0;
	options->tagged = values[ARG_TAGGED] && only_number(values[ARG_TAGGED]) == 1;
	stage = values[ARG_STAGE] ? only_number(values[ARG_STAGE]) : TREE_STAGE_READY;
	if (stage < TREE_STAGE_READY || stage > TREE_STAGE_FINISHING)
		return false;
	options->stage = (TreeStage) stage;

	return only_number(values[ARG_FORMAT]) == FORMAT && options->encoding != NULL &&
		   options->number >= 0 && options->number < TREE_MAX_TREES &&
		   options->nscope >= 0 && options->order.ncolumns >= 0 &&
		   shape->max_depth >= 0 && shape->max_children >= 0 &&
		   options->encoding->check_shape(shape, false) &&
		   (!options->tagged || tree_options_suit_tags(options)) &&
		   take_columns(trigger, values[ARG_ID], 1, &options->id, NULL) == 1 &&
		   take_columns(trigger, values[ARG_PARENT], 1, &options->parent, NULL) == 1 &&
		   take_columns(trigger, values[ARG_COLUMNS], TREE_MAX_COLUMNS,
						options->columns, NULL) == options->encoding->ncolumns;
}
