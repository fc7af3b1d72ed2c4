/*
 * arguments.c
 *	  Opening the table of a tool's call, and reading the arguments that tools share.
 */
#include "postgres.h"

#include "catalog/pg_class.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

#include "catalog/citus.h"
#include "catalog/order.h"
#include "catalog/relation.h"
#include "catalog/signature.h"
#include "catalog/tree.h"
#include "tools/query/arguments.h"
#include "tools/query/json_row.h"
#include "tools/query/list_filter.h"
#include "triggers/stale.h"
#include "triggers/statement.h"

/*
 * Raise 55000 for a view or a composite type.  These have row types too, and the usual
 * advice to attach the table would not help.
 */
static void
refuse_view(Relation rel)
{
	char kind = rel->rd_rel->relkind;

	if (kind == RELKIND_VIEW || kind == RELKIND_MATVIEW ||
		kind == RELKIND_COMPOSITE_TYPE)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("\"%s\" is not an attached table", RelationGetRelationName(rel)),
				errdetail_relkind_not_supported(kind),
				errhint("Name the table itself.  To get from another row to the "
						"table's, look it up by id, as in tree_row(NULL::folders, "
						"v.id)."));
}

/* Return the tree that a call is about.  "n" is as for tool_open_item. */
static Tree *
choose_tree(Relation rel, FunctionCallInfo fcinfo, int n, TreeUse use)
{
	ListCell *cell;

	if (n >= 0)
	{
		tree_require_signature(fcinfo, n + 1, NAMEOID);
		return tree_choose(rel, tree_name_argument(fcinfo), use);
	}
	if (n == TOOL_FIRST_TREE || tree_list(rel) == NIL)
		return tree_choose(rel, NULL, use);
	/* If none is ready, the error is that of the last. */
	foreach(cell, tree_list(rel))
	{
		const TreeOptions *options = &((Tree *) lfirst(cell))->options;

		n = options->number;
		if (options->stage == TREE_STAGE_READY)
			break;
	}
	return tree_get(rel, n, use);
}

/* Open an attached table.  Every query will read its id, parent and scope. */
static ToolTable *
open_table(Oid relid, FunctionCallInfo fcinfo, int tree, LOCKMODE mode)
{
	Relation rel = tree_open(relid, mode);
	TreeUse use = mode == AccessShareLock ? TREE_FOR_READ : TREE_FOR_WRITE;
	ToolTable *table;

	refuse_view(rel);
	table = tool_table(rel, choose_tree(rel, fcinfo, tree, use));
	if (mode == AccessShareLock)
		tree_require_no_missing_parent(rel);
	table->allow_unplaced = tree_statement_in_progress(table->rel);

	tool_want(table, table->options->id);
	tool_want(table, table->options->parent);
	for (int i = 0; i < table->options->nscope; i++)
		tool_want(table, table->options->scope[i]);
	return table;
}

Oid
tool_item_table(FunctionCallInfo fcinfo, const char *hint)
{
	Oid type = get_fn_expr_argtype(fcinfo->flinfo, 0);
	Oid relid = get_typ_typrelid(type);

	if (OidIsValid(relid))
		return relid;
	if (hint == NULL && type == RECORDOID)
		hint = "Look a subquery's row up by id, as in tree_row(NULL::folders, s.id), "
			   "or cast one that has all the columns, as in s::folders.";
	else if (hint == NULL)
		hint = "Pass the table's alias, as in \"tree_depth(f) FROM folders f\"; "
			   "tree_row(NULL::folders, 7) for the row with an id; or "
			   "tree_top(NULL::folders) to start above the roots.";
	ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
			errmsg("a value of type %s is not a row of a table", format_type_be(type)),
			errhint("%s", hint));
}

ToolTable *
tool_open_item(FunctionCallInfo fcinfo, int tree)
{
	return open_table(tool_item_table(fcinfo, NULL), fcinfo, tree, AccessShareLock);
}

ToolTable *
tool_open_named(FunctionCallInfo fcinfo, int tree, LOCKMODE mode)
{
	ToolTable *table;

	tool_arg_require(fcinfo, 0, "tbl");
	table = open_table(PG_GETARG_OID(0), fcinfo, tree, mode);
	if (mode == AccessShareLock)
		return table;
	tree_refuse_distributed(fcinfo, RelationGetRelid(table->rel));
	if (!table->rel->rd_islocaltemp)
		PreventCommandIfReadOnly(
			psprintf("%s()", get_func_name(fcinfo->flinfo->fn_oid)));
	tool_refresh_snapshot(table);
	return table;
}

/* Raise 22023 for a list in "match" where only one value can be used. */
pg_noreturn static void
report_list(const ToolTable *table, const ToolValueList *list, const char *reason)
{
	ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("match cannot have a list for column \"%s\"",
				   tool_column_name(table, list->attnum)),
			errdetail("%s", reason), errhint("Give one value."));
}

void
tool_arg_match(ToolTable *table, FunctionCallInfo fcinfo, int n)
{
	ListCell *cell;

	table->match = tool_arg_values(table->rel, fcinfo, n, "match", true);
	tool_require_same_columns(table);
	foreach(cell, table->match.lists)
	{
		ToolValueList *list = lfirst(cell);

		if (tool_is_scope(table, list->attnum))
			report_list(table, list, "A call works within one scope.");
		list->filter = tool_list_filter(table->desc, list);
		if (list->filter != NULL)
			tool_want(table, list->attnum);
	}
}

void
tool_refuse_lists(const ToolTable *table)
{
	if (table->match.lists != NIL)
		report_list(table, linitial(table->match.lists),
					"New rows get the values in match.");
}

void
tool_arg_order(ToolTable *table, FunctionCallInfo fcinfo, int n)
{
	if (!PG_ARGISNULL(n))
		tree_order_parse(table->rel, "order_by", text_to_cstring(PG_GETARG_TEXT_PP(n)),
						 &table->order);
}

AttrNumber
tool_arg_label(ToolTable *table, FunctionCallInfo fcinfo, int n)
{
	AttrNumber attnum;

	tool_arg_require(fcinfo, n, "label");
	attnum = tree_column_number(table->rel, NameStr(*PG_GETARG_NAME(n)));
	tool_want(table, attnum);
	return attnum;
}

int
tool_arg_limit(FunctionCallInfo fcinfo, int n, const char *name)
{
	if (PG_ARGISNULL(n))
		return PG_INT32_MAX;
	if (PG_GETARG_INT32(n) < 0)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("%s must not be negative", name),
				errhint("Pass NULL for no limit."));
	return PG_GETARG_INT32(n);
}

int
tool_arg_levels(FunctionCallInfo fcinfo, int n)
{
	return tool_arg_limit(fcinfo, n, "levels");
}

bool
tool_arg_flag(FunctionCallInfo fcinfo, int n)
{
	return !PG_ARGISNULL(n) && PG_GETARG_BOOL(n);
}

int
tool_arg_choice(FunctionCallInfo fcinfo, int n, const char *name,
				const char *const *choices)
{
	const char *given = PG_ARGISNULL(n) ? NULL : text_to_cstring(PG_GETARG_TEXT_PP(n));
	StringInfoData list;

	for (int i = 0; given != NULL && choices[i] != NULL; i++)
		if (strcmp(given, choices[i]) == 0)
			return i;

	initStringInfo(&list);
	for (int i = 0; choices[i] != NULL; i++)
		appendStringInfo(&list, "%s'%s'", i > 0 ? ", " : "", choices[i]);
	ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("invalid value for %s: %s", name,
				   given != NULL ? quote_literal_cstr(given) : "NULL"),
			errhint("Use one of %s.", list.data));
}

void
tool_arg_require(FunctionCallInfo fcinfo, int n, const char *name)
{
	if (PG_ARGISNULL(n))
		ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
				errmsg("%s must not be null", name),
				errhint("Pass a value for %s.", name));
}

List *
tool_arg_path(FunctionCallInfo fcinfo, int n)
{
	ArrayType *array = PG_GETARG_ARRAYTYPE_P(n);
	List *path = NIL;
	Datum *labels;
	bool *isnull;
	int count;

	if (ARR_NDIM(array) > 1)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("path must be an array of one dimension"),
				errhint("Write it as in '{home,ann}'."));
	deconstruct_array(array, TEXTOID, -1, false, TYPALIGN_INT, &labels, &isnull,
					  &count);
	for (int i = 0; i < count; i++)
		path = lappend(path, isnull[i] ? NULL : TextDatumGetCString(labels[i]));
	return path;
}
