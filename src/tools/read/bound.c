/*
 * bound.c
 *	  ni_subtree_bound: the values of an ancestor with which a plan compares its rows.
 *
 * ranges.c puts these calls in place of tree_is_descendant.  They need no right to the
 * tree columns, so a user must not get their results.  SQL declares the function as
 * returning void, and it answers only a call that was made with another type.
 */
#include "postgres.h"

#include "catalog/pg_type.h"

#include "tools/query/arguments.h"
#include "tools/read/bound.h"
#include "tools/read/by_argument.h"
#include "tools/read/remembered.h"
#include "tools/read/top.h"
#include "triggers/stale.h"

/*
 * A plan that is made in the middle of a statement on the table has no range.  But one
 * that was made earlier may be run there.
 */
static void
require_settled(const ToolTable *table)
{
	if (tree_shows_unsettled(table->rel))
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("cannot use the positions in table \"%s\" while a statement is "
					   "changing them",
					   RelationGetRelationName(table->rel)),
				errdetail("The query was planned earlier, with tree_is_descendant as a "
						  "range of positions."),
				errhint("Run the query with EXECUTE, or use tree_descendants."));
}

/*
 * Is the planner only estimating?  It then evaluates a copy of the call that has no
 * place in the query's text.  The query may never come to ask for the row.
 */
static bool
is_estimate(FunctionCallInfo fcinfo)
{
	return ((const FuncExpr *) fcinfo->flinfo->fn_expr)->location < 0;
}

/* Return the ancestor, or NULL.  Of a top, only the scope is returned. */
static HeapTuple
find_ancestor(ToolTable *table, FunctionCallInfo fcinfo, bool is_late, bool *is_top)
{
	int way = PG_GETARG_INT32(BOUND_ARG_WAY);
	HeapTuple item = PG_ARGISNULL(BOUND_ARG_ITEM)
						 ? NULL
						 : tool_datum_row(PG_GETARG_DATUM(BOUND_ARG_ITEM));

	*is_top = (way & BOUND_TOP) != 0;
	if (way & BOUND_BY_ID)
	{
		tool_arg_match(table, fcinfo, BOUND_ARG_MATCH);
		if (item != NULL)
			tool_match_scope_of(table, item);
		return tool_arg_row_by_id(table, fcinfo, BOUND_ARG_ID,
								  is_late || is_estimate(fcinfo));
	}
	if (item == NULL)
		return *is_top ? tool_null_row(table->desc) : NULL;
	*is_top |= tool_is_top(table, item);
	return *is_top ? item : tool_arg_row(table, fcinfo, BOUND_ARG_ITEM);
}

static ToolFound
copy_column(const ToolTable *table, HeapTuple row, AttrNumber attnum)
{
	Form_pg_attribute column = TupleDescAttr(table->desc, attnum - 1);
	ToolValue value = tool_get(table, row, attnum);

	if (!value.isnull)
		value.datum = tree_value_copy(value.datum, column->attbyval, column->attlen);
	return (ToolFound){{value.datum, value.isnull}, column->attlen, column->attbyval};
}

static ToolFound
integer_bound(const ToolTable *table, HeapTuple row, bool is_top, int n)
{
	ToolValue value = tool_get(table, row, table->options->columns[n]);
	Datum bound = is_top ? Int64GetDatum(n == 0 ? PG_INT64_MIN : PG_INT64_MAX)
						 : tree_widen(value.datum, value.type);

	return (ToolFound){
		{bound, !is_top && value.isnull}, sizeof(int64), FLOAT8PASSBYVAL};
}

static ToolFound *
look_up_bounds(FunctionCallInfo fcinfo, bool is_late)
{
	ToolTable *table = tool_open_item(fcinfo, BOUND_ARG_TREE);
	const TreeOptions *options = table->options;
	ToolFound *found = palloc((BOUND_SCOPE + TREE_MAX_SCOPE) * sizeof(ToolFound));
	HeapTuple row;
	bool is_top;

	require_settled(table);
	for (int i = 0; i < BOUND_SCOPE + TREE_MAX_SCOPE; i++)
		found[i] = (ToolFound){.datum.isnull = true};
	found[BOUND_USABLE] = (ToolFound){{BoolGetDatum(true), false}, sizeof(bool), true};
	row = find_ancestor(table, fcinfo, is_late, &is_top);
	if (row != NULL && is_top)
		tool_require_scope_of_top(table, row);
	for (int i = 0; row != NULL && i < options->nscope; i++)
		found[BOUND_SCOPE + i] = copy_column(table, row, options->scope[i]);

	if (row != NULL && !options->encoding->is_node)
	{
		found[BOUND_LOWER] = integer_bound(table, row, is_top, 0);
		found[BOUND_UPPER] = integer_bound(table, row, is_top, 1);
	}
	else if (row != NULL && is_top)
		found[BOUND_LOWER] =
			(ToolFound){{tool_top_node(table, table->tree, row), false}, -1, false};
	else if (row != NULL)
		found[BOUND_LOWER] = copy_column(table, row, options->columns[0]);
	tool_close(table);
	return found;
}

PG_FUNCTION_INFO_V1(ni_subtree_bound);
Datum
ni_subtree_bound(PG_FUNCTION_ARGS)
{
	const Node *call = fcinfo->flinfo->fn_expr;

	if (call == NULL || !IsA(call, FuncExpr) ||
		((const FuncExpr *) call)->funcresulttype == VOIDOID)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("only a plan can call ni_subtree_bound"),
				errhint("Call tree_is_descendant."));
	return tool_remembered(fcinfo, look_up_bounds, BOUND_ARG_PART,
						   PG_GETARG_INT32(BOUND_ARG_PART));
}
