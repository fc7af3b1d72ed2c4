/*
 * request.c
 *	  From the arguments of tree_attach to a table's options.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "catalog/beside.h"
#include "catalog/call.h"
#include "catalog/options.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_type_d.h"
#include "catalog/roster.h"
#include "commands/request.h"
#include "parser/scansup.h"
#include "schema/tags.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/jsonb.h"
#include "utils/lsyscache.h"

enum
{
	ARG_TABLE,
	ARG_ENCODING,
	ARG_ID,
	ARG_PARENT,
	ARG_ORDER_BY,
	ARG_INITIAL_ORDER,
	ARG_SCOPE,
	ARG_MAX_DEPTH,
	ARG_MAX_CHILDREN,
	ARG_GAPLESS,
	ARG_COLUMNS,
	ARG_ADOPT
};

/* Raise 22023. */
static void
refuse(const char *message, const char *hint)
{
	ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("%s", message),
			errhint("%s", hint));
}

static const char *
text_argument(FunctionCallInfo fcinfo, int argument)
{
	return PG_ARGISNULL(argument) ? NULL : text_to_cstring(PG_GETARG_TEXT_PP(argument));
}

bool
tree_request_flag(FunctionCallInfo fcinfo, int argument)
{
	return !PG_ARGISNULL(argument) && PG_GETARG_BOOL(argument);
}

TreeIndexChoice
tree_request_index(FunctionCallInfo fcinfo, int argument)
{
	if (PG_ARGISNULL(argument))
		return TREE_INDEX_AS_BEFORE;
	return PG_GETARG_BOOL(argument) ? TREE_INDEX_UNIQUE : TREE_INDEX_PLAIN;
}

int32
tree_request_limit(FunctionCallInfo fcinfo, int argument, const char *name)
{
	if (PG_ARGISNULL(argument))
		return 0;
	if (PG_GETARG_INT32(argument) < 1)
		refuse(psprintf("%s must be positive", name), "Roots have depth 1.");
	return PG_GETARG_INT32(argument);
}

void
tree_request_scope(Relation rel, ArrayType *array, TreeOptions *options)
{
	Datum *names;
	bool *isnull;

	deconstruct_array(array, NAMEOID, NAMEDATALEN, false, TYPALIGN_CHAR, &names,
					  &isnull, &options->nscope);
	if (options->nscope > TREE_MAX_SCOPE)
		ereport(ERROR, errcode(ERRCODE_TOO_MANY_COLUMNS),
				errmsg("cannot have more than %d columns in scope", TREE_MAX_SCOPE),
				errhint("Give each scope a key of its own, and use that."));
	for (int i = 0; i < options->nscope; i++)
	{
		if (isnull[i])
			refuse("scope cannot hold a null",
				   "List column names, as in '{tenant_id}'.");
		options->scope[i] = tree_column_number(rel, NameStr(*DatumGetName(names[i])));
	}
}

int
tree_request_number(FunctionCallInfo fcinfo, Relation rel)
{
	List *roster;

	if (!PG_ARGISNULL(ARG_PARENT))
		return tree_roster_number(rel, NameStr(*PG_GETARG_NAME(ARG_PARENT)));
	roster = tree_roster(rel);
	return roster != NIL ? ((TreeEntrant *) linitial(roster))->number : TREE_FIRST;
}

/*
 * The id is the one column of the primary key besides the scope, or else the id that
 * the table is attached with.  A later tree has no other choice.
 */
static AttrNumber
default_id(Relation rel, const TreeOptions *options)
{
	Oid constraint;
	Bitmapset *key = get_primary_key_attnos(RelationGetRelid(rel), true, &constraint);
	const Tree *attached = tree_list(rel) != NIL ? linitial(tree_list(rel)) : NULL;
	int member;

	if (attached != NULL && options->number != TREE_FIRST)
		return attached->options.id;
	for (int i = 0; i < options->nscope; i++)
		key =
			bms_del_member(key, options->scope[i] - FirstLowInvalidHeapAttributeNumber);
	if (bms_get_singleton_member(key, &member))
		return (AttrNumber) (member + FirstLowInvalidHeapAttributeNumber);
	if (attached == NULL)
		refuse(
			psprintf("table \"%s\" has no primary key of one column besides the scope",
					 RelationGetRelationName(rel)),
			"Name the id column with id => '...', and any others of the key in \"scope\".");
	return attached->options.id;
}

/* The columns by which the table references itself, and what each references. */
static void
find_references(Relation rel, const TreeOptions *options, List **from, List **to)
{
	ListCell *cell;

	*from = *to = NIL;
	foreach(cell, RelationGetFKeyList(rel))
	{
		ForeignKeyCacheInfo *key = lfirst(cell);

		for (int i = 0; key->confrelid == key->conrelid && i < key->nkeys; i++)
		{
			if (key->conkey[i] == key->confkey[i] ||
				tree_is_in_scope(options, key->confkey[i]))
				continue;
			*from = lappend_int(*from, key->conkey[i]);
			*to = lappend_int(*to, key->confkey[i]);
		}
	}
}

/* A hint for a parent column that references another column than the id. */
static const char *
suggest_id(Relation rel, int parent, int id)
{
	const char *name = tree_column_name(rel, (AttrNumber) id);

	return psprintf(
		"Column \"%s\" references \"%s\". If that is the id, pass id => %s.",
		tree_column_name(rel, (AttrNumber) parent), name, quote_literal_cstr(name));
}

/* Raise 22023 for a table where both parent_id and other columns may be the parent. */
pg_noreturn static void
report_two_parents(FunctionCallInfo fcinfo, Relation rel, const List *candidates)
{
	StringInfoData calls;
	ListCell *cell;

	initStringInfo(&calls);
	appendStringInfoString(&calls, tree_call_again(fcinfo, ARG_PARENT, "parent_id"));
	foreach(cell, candidates)
		appendStringInfo(
			&calls, "\n%s",
			tree_call_again(fcinfo, ARG_PARENT,
							tree_column_name(rel, (AttrNumber) lfirst_int(cell))));
	ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("cannot tell which column of table \"%s\" is the parent",
				   RelationGetRelationName(rel)),
			errdetail("Column \"%s\" references the id, and \"parent_id\" does not.",
					  tree_column_name(rel, (AttrNumber) linitial_int(candidates))),
			errhint("Run one of these:\n%s", calls.data));
}

/*
 * The parent is parent_id or the one column that references the id, unless those
 * differ. Otherwise an attached table keeps the parent that it has, since the foreign
 * key that showed it may be gone.  "from" and "to" are the result of find_references.
 */
static AttrNumber
default_parent(FunctionCallInfo fcinfo, Relation rel, const TreeRequest *request,
			   List *from, List *to)
{
	AttrNumber usual = get_attnum(RelationGetRelid(rel), "parent_id");
	const Tree *attached = tree_lookup(rel, request->options.number);
	List *candidates = NIL;

	for (int i = 0; i < list_length(from); i++)
		if (list_nth_int(to, i) == request->options.id)
			candidates = list_append_unique_int(candidates, list_nth_int(from, i));
	if (usual <= 0 && list_length(candidates) == 1)
		return (AttrNumber) linitial_int(candidates);
	if (usual > 0 && (candidates == NIL || list_member_int(candidates, usual)))
		return usual;
	if (attached != NULL)
		return attached->options.parent;
	if (usual > 0)
		report_two_parents(fcinfo, rel, candidates);
	if (candidates != NIL)
		refuse(psprintf("several columns of table \"%s\" reference its id",
						RelationGetRelationName(rel)),
			   "Name the parent column with parent => '...'.");
	ereport(ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
			errmsg("table \"%s\" has no column \"parent_id\", and none that references "
				   "its id",
				   RelationGetRelationName(rel)),
			errhint("%s", from == NIL
							  ? "Name the parent column with parent => '...'."
							  : suggest_id(rel, linitial_int(from), linitial_int(to))));
}

static void
read_id_and_parent(FunctionCallInfo fcinfo, Relation rel, TreeRequest *request)
{
	TreeOptions *options = &request->options;
	const TreeEntrant *entrant;
	List *from;
	List *to;

	find_references(rel, options, &from, &to);
	if (PG_ARGISNULL(ARG_ID))
		options->id = default_id(rel, options);
	else
		options->id = tree_column_number(rel, NameStr(*PG_GETARG_NAME(ARG_ID)));
	if (PG_ARGISNULL(ARG_PARENT))
		options->parent = default_parent(fcinfo, rel, request, from, to);
	else
		options->parent = tree_column_number(rel, NameStr(*PG_GETARG_NAME(ARG_PARENT)));

	/* A parent that is only guessed adds no tree, but may be that of a later one. */
	entrant =
		tree_entrant_named(tree_roster(rel), tree_column_name(rel, options->parent));
	if (entrant != NULL)
		options->number = entrant->number;

	for (int i = 0; i < list_length(from); i++)
		if (list_nth_int(from, i) == options->parent &&
			list_nth_int(to, i) != options->id)
			request->other_reading =
				suggest_id(rel, options->parent, list_nth_int(to, i));
}

/* Read the argument "columns", which gives tree columns other names. */
static void
read_column_names(Jsonb *names, TreeRequest *request)
{
	static const char hint[] = "Map the encoding's column names to others, as in "
							   "'{\"set_start\": \"lft\", \"set_end\": \"rgt\"}'.";
	const TreeEncoding *encoding = request->options.encoding;
	uint32 used = 0;

	if (!JB_ROOT_IS_OBJECT(names))
		refuse("columns is not a JSON object", hint);
	for (int i = 0; i < encoding->ncolumns; i++)
	{
		const char *usual = encoding->columns[i].name;
		JsonbValue *value = getKeyJsonValueFromContainer(&names->root, usual,
														 (int) strlen(usual), NULL);
		char *name;

		if (value == NULL)
			continue;
		if (value->type != jbvString || value->val.string.len == 0)
			refuse(psprintf("columns gives no name for \"%s\"", usual), hint);
		name = pnstrdup(value->val.string.val, value->val.string.len);
		truncate_identifier(name, value->val.string.len, false);
		request->column_names[i] = name;
		used++;
	}
	if (used != JB_ROOT_COUNT(names))
		refuse(psprintf("columns has a key that is no column of encoding \"%s\"",
						encoding->name),
			   hint);
}

/* Name the tree columns, and find those that exist. */
static void
read_columns(FunctionCallInfo fcinfo, Relation rel, TreeRequest *request)
{
	const TreeEncoding *encoding = request->options.encoding;

	for (int i = 0; i < encoding->ncolumns; i++)
		request->column_names[i] = tree_usual_column_name(rel, &request->options, i);
	if (!PG_ARGISNULL(ARG_COLUMNS))
		read_column_names(PG_GETARG_JSONB_P(ARG_COLUMNS), request);
	for (int i = 0; i < encoding->ncolumns; i++)
		request->options.columns[i] = (AttrNumber) Max(
			get_attnum(RelationGetRelid(rel), request->column_names[i]), 0);
}

/* Raise why the table cannot have this further tree, if it cannot. */
static void
require_room_beside(Relation rel, const TreeOptions *options, const TreeTable *table)
{
	ListCell *cell;

	foreach(cell, table->trees)
		tree_require_ready(rel, lfirst(cell));
	tree_raise_problem(
		tree_beside_problem(rel, &(Tree){.options = *options}, table->trees));
}

void
tree_request_read(FunctionCallInfo fcinfo, int unique_index, Relation rel,
				  TreeRequest *request)
{
	TreeOptions *options = &request->options;
	const TreeTable *attached = tree_table_lookup(rel);
	const char *encoding = text_argument(fcinfo, ARG_ENCODING);
	const char *order_by = text_argument(fcinfo, ARG_ORDER_BY);

	if (rel->rd_rel->relispartition &&
		(attached == NULL || !attached->parent_is_unmanaged ||
		 attached->root != attached->relid))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot attach partition \"%s\" alone",
					   RelationGetRelationName(rel)),
				errhint("Attach the whole table, %s.",
						tree_relation_name(tree_top_level(RelationGetRelid(rel)))));
	memset(request, 0, sizeof(TreeRequest));
	options->number = tree_request_number(fcinfo, rel);
	options->encoding =
		encoding ? tree_encoding_by_name(encoding) : tree_default_encoding;
	if (options->encoding == NULL)
		refuse(psprintf("there is no encoding \"%s\"", encoding),
			   "Choose 'interval', 'pmptt' or 'nested_set'.");
	options->shape.max_depth = tree_request_limit(fcinfo, ARG_MAX_DEPTH, "max_depth");
	options->shape.max_children =
		tree_request_limit(fcinfo, ARG_MAX_CHILDREN, "max_children");
	options->shape.gapless = tree_request_flag(fcinfo, ARG_GAPLESS);
	options->shape.sorted = (order_by != NULL);
	options->encoding->check_shape(&options->shape, true);

	if (!PG_ARGISNULL(ARG_SCOPE))
		tree_request_scope(rel, PG_GETARG_ARRAYTYPE_P(ARG_SCOPE), options);
	tree_raise_problem(tree_partition_key_problem(rel, options));
	read_id_and_parent(fcinfo, rel, request);
	if (order_by != NULL)
		tree_order_parse(rel, "order_by", order_by, &options->order);
	read_columns(fcinfo, rel, request);

	request->initial_order = text_argument(fcinfo, ARG_INITIAL_ORDER);
	if (request->initial_order != NULL && order_by != NULL)
		refuse("initial_order cannot be used with order_by",
			   "Leave it out: order_by decides the order from the start.");
	request->adopt = tree_request_flag(fcinfo, ARG_ADOPT);
	request->index = tree_request_index(fcinfo, unique_index);
	if (attached != NULL && tree_lookup(rel, options->number) == NULL)
		require_room_beside(rel, options, attached);
	options->tagged =
		tree_tags_choose(rel, options, get_func_namespace(fcinfo->flinfo->fn_oid));
}
