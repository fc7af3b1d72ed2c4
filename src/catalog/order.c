/*
 * order.c
 *	  Parsing and printing sibling orders.
 *
 * The text never reaches the SQL parser: it holds column names, each followed by
 * at most [ASC | DESC] [NULLS {FIRST | LAST}].
 */
#include "postgres.h"

#include "catalog/order.h"
#include "catalog/pg_type_d.h"
#include "lib/stringinfo.h"
#include "parser/scansup.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

AttrNumber
tree_column_number(Relation rel, const char *name)
{
	AttrNumber attnum = get_attnum(RelationGetRelid(rel), name);

	if (attnum <= 0)
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
				errmsg("column \"%s\" of table \"%s\" does not exist", name,
					   RelationGetRelationName(rel)),
				errhint("Name one of the table's own columns; case matters."));
	return attnum;
}

const char *
tree_column_name(Relation rel, AttrNumber attnum)
{
	return pstrdup(NameStr(TupleDescAttr(RelationGetDescr(rel), attnum - 1)->attname));
}

Datum
tree_column_array(Relation rel, const AttrNumber *attnums, int count)
{
	Datum *names = palloc(count * sizeof(Datum));

	for (int i = 0; i < count; i++)
		names[i] = NameGetDatum(
			&TupleDescAttr(RelationGetDescr(rel), attnums[i] - 1)->attname);
	return PointerGetDatum(
		construct_array(names, count, NAMEOID, NAMEDATALEN, false, TYPALIGN_CHAR));
}

static const char *
skip_space(const char *at)
{
	while (scanner_isspace(*at))
		at++;
	return at;
}

/* The length of the unquoted name or keyword that begins here. */
static int
word_length(const char *at)
{
	int length = 0;

	while (isalnum((unsigned char) at[length]) || IS_HIGHBIT_SET(at[length]) ||
		   at[length] == '_' || at[length] == '$')
		length++;
	return length;
}

/* Advance past this keyword if it comes next, and return whether it did. */
static bool
take_keyword(const char **at, const char *keyword)
{
	int length = word_length(*at);

	if (length != (int) strlen(keyword) || pg_strncasecmp(*at, keyword, length) != 0)
		return false;
	*at = skip_space(*at + length);
	return true;
}

/* A name, as SQL would read it; NULL if there is none. */
static char *
take_name(const char **at)
{
	const char *next = *at;
	StringInfoData name;

	if (*next != '"')
	{
		int length = word_length(next);

		if (length == 0 || isdigit((unsigned char) *next))
			return NULL;
		*at = skip_space(next + length);
		return downcase_truncate_identifier(next, length, false);
	}

	initStringInfo(&name);
	for (next++; *next != '"' || next[1] == '"'; next++)
	{
		if (*next == '\0')
			return NULL;
		if (*next == '"')
			next++;
		appendStringInfoChar(&name, *next);
	}
	*at = skip_space(next + 1);
	truncate_identifier(name.data, name.len, false);
	return name.data;
}

/* One column and its direction, up to a comma or the end; NULL if malformed. */
static char *
take_column(const char **at, TreeOrderColumn *column)
{
	char *name = take_name(at);

	column->descending = !take_keyword(at, "asc") && take_keyword(at, "desc");
	column->nulls_first = column->descending;
	if (take_keyword(at, "nulls"))
	{
		column->nulls_first = take_keyword(at, "first");
		if (!column->nulls_first && !take_keyword(at, "last"))
			return NULL;
	}
	return **at == ',' || **at == '\0' ? name : NULL;
}

void
tree_order_parse(Relation rel, const char *option, const char *text, TreeOrder *order)
{
	const char *at = text;

	memset(order, 0, sizeof(TreeOrder));
	do
	{
		TreeOrderColumn *column = &order->columns[order->ncolumns];
		char *name;

		if (order->ncolumns++ == TREE_MAX_ORDER)
			ereport(ERROR, errcode(ERRCODE_TOO_MANY_COLUMNS),
					errmsg("cannot have more than %d columns in %s", TREE_MAX_ORDER,
						   option),
					errhint("Leave the last ones out; ties go by id."));
		at = skip_space(at);
		name = take_column(&at, column);
		if (name == NULL)
			ereport(
				ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("%s is not a list of columns: \"%s\"", option, text),
				errhint("Write column names only, as in 'rank DESC NULLS LAST, name'. "
						"To sort by an expression, store it in a generated column."));
		column->attnum = tree_column_number(rel, name);
	} while (*at++ == ',');
}

char *
tree_order_text(Relation rel, const TreeOrder *order)
{
	StringInfoData text;

	initStringInfo(&text);
	for (int i = 0; i < order->ncolumns; i++)
	{
		const TreeOrderColumn *column = &order->columns[i];

		appendStringInfo(&text, "%s%s%s", i > 0 ? ", " : "",
						 quote_identifier(tree_column_name(rel, column->attnum)),
						 column->descending ? " DESC" : "");
		if (column->nulls_first != column->descending)
			appendStringInfoString(&text, column->nulls_first ? " NULLS FIRST"
															  : " NULLS LAST");
	}
	return text.data;
}
