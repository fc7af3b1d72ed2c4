/*
 * request.c
 *	  From the arguments of tree_attach to a table's options.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_type_d.h"
#include "parser/scansup.h"
#include "table/commands/request.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/jsonb.h"
#include "utils/lsyscache.h"

enum
{
	ARG_TABLE,
	ARG_SECOND, /* encoding, or in the overload unique_index */
	ARG_ID,
	ARG_PARENT,
	ARG_ORDER_BY,
	ARG_INITIAL_ORDER,
	ARG_SCOPE,
	ARG_MAX_DEPTH,
	ARG_MAX_CHILDREN,
	ARG_GAPLESS,
	ARG_COLUMNS,
	ARG_ADOPT,
	ARG_REWRITE,
	ARG_LAST /* in the overload, encoding */
};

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

static bool
flag_argument(FunctionCallInfo fcinfo, int argument)
{
	return !PG_ARGISNULL(argument) && PG_GETARG_BOOL(argument);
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

static void
read_scope(Relation rel, ArrayType *array, TreeOptions *options)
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

static AttrNumber
default_id(Relation rel, const TreeOptions *options)
{
	Oid constraint;
	Bitmapset *key = get_primary_key_attnos(RelationGetRelid(rel), true, &constraint);
	int member;

	for (int i = 0; i < options->nscope; i++)
		key =
			bms_del_member(key, options->scope[i] - FirstLowInvalidHeapAttributeNumber);
	if (!bms_get_singleton_member(key, &member))
		refuse(
			psprintf("table \"%s\" has no primary key of one column besides the scope",
					 RelationGetRelationName(rel)),
			"Name the id column with id => '...', and any others of the key in \"scope\".");
	return (AttrNumber) (member + FirstLowInvalidHeapAttributeNumber);
}

static AttrNumber
default_parent(Relation rel, const TreeOptions *options)
{
	AttrNumber usual = get_attnum(RelationGetRelid(rel), "parent_id");
	List *candidates = NIL;
	ListCell *cell;

	foreach(cell, RelationGetFKeyList(rel))
	{
		ForeignKeyCacheInfo *key = lfirst(cell);

		for (int i = 0; key->confrelid == key->conrelid && i < key->nkeys; i++)
			if (key->confkey[i] == options->id)
				candidates = list_append_unique_int(candidates, key->conkey[i]);
	}
	if (list_length(candidates) == 1)
		return (AttrNumber) linitial_int(candidates);
	if (candidates != NIL && !list_member_int(candidates, usual))
		refuse(psprintf("several columns of table \"%s\" reference its id",
						RelationGetRelationName(rel)),
			   "Name the parent column with parent => '...'.");
	if (usual <= 0)
		ereport(
			ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
			errmsg("table \"%s\" has no column \"parent_id\", and none that references "
				   "its id",
				   RelationGetRelationName(rel)),
			errhint("Name the parent column with parent => '...'."));
	return usual;
}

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

static void
read_columns(FunctionCallInfo fcinfo, Relation rel, TreeRequest *request)
{
	const TreeEncoding *encoding = request->options.encoding;

	for (int i = 0; i < encoding->ncolumns; i++)
		request->column_names[i] = encoding->columns[i].name;
	if (!PG_ARGISNULL(ARG_COLUMNS))
		read_column_names(PG_GETARG_JSONB_P(ARG_COLUMNS), request);
	for (int i = 0; i < encoding->ncolumns; i++)
		request->options.columns[i] = (AttrNumber) Max(
			get_attnum(RelationGetRelid(rel), request->column_names[i]), 0);
}

void
tree_request_read(FunctionCallInfo fcinfo, Relation rel, TreeRequest *request)
{
	TreeOptions *options = &request->options;
	bool overload = PG_NARGS() > ARG_LAST;
	const char *encoding = text_argument(fcinfo, overload ? ARG_LAST : ARG_SECOND);
	const char *order_by = text_argument(fcinfo, ARG_ORDER_BY);

	/* Padding too, so that options can be compared whole. */
	memset(request, 0, sizeof(TreeRequest));
	options->encoding =
		encoding ? tree_encoding_by_name(encoding) : &tree_interval_encoding;
	if (options->encoding == NULL)
		refuse(psprintf("there is no encoding \"%s\"", encoding),
			   "Choose 'interval', 'pmptt' or 'nested_set'.");
	options->shape.max_depth = tree_request_limit(fcinfo, ARG_MAX_DEPTH, "max_depth");
	options->shape.max_children =
		tree_request_limit(fcinfo, ARG_MAX_CHILDREN, "max_children");
	options->shape.gapless = flag_argument(fcinfo, ARG_GAPLESS);
	options->shape.sorted = (order_by != NULL);
	options->encoding->check_shape(&options->shape, true);

	if (!PG_ARGISNULL(ARG_SCOPE))
		read_scope(rel, PG_GETARG_ARRAYTYPE_P(ARG_SCOPE), options);
	if (PG_ARGISNULL(ARG_ID))
		options->id = default_id(rel, options);
	else
		options->id = tree_column_number(rel, NameStr(*PG_GETARG_NAME(ARG_ID)));
	if (PG_ARGISNULL(ARG_PARENT))
		options->parent = default_parent(rel, options);
	else
		options->parent = tree_column_number(rel, NameStr(*PG_GETARG_NAME(ARG_PARENT)));
	if (order_by != NULL)
		tree_order_parse(rel, "order_by", order_by, &options->order);
	read_columns(fcinfo, rel, request);

	request->initial_order = text_argument(fcinfo, ARG_INITIAL_ORDER);
	if (request->initial_order != NULL && order_by != NULL)
		refuse("initial_order cannot be used with order_by",
			   "Leave it out: order_by decides the order from the start.");
	request->adopt = flag_argument(fcinfo, ARG_ADOPT);
	request->rewrite = flag_argument(fcinfo, ARG_REWRITE);
	request->unique_index =
		!overload || PG_ARGISNULL(ARG_SECOND) || PG_GETARG_BOOL(ARG_SECOND);
}
