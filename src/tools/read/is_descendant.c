/*
 * is_descendant.c
 *	  tree_is_descendant: whether one row lies below another.
 *
 * In a condition on the table's own rows the planner replaces the call (ranges.c).  The
 * two forms must agree.
 */
#include "postgres.h"

#include "tools/query/arguments.h"
#include "tools/read/by_argument.h"
#include "tools/read/by_position.h"
#include "tools/read/top.h"

/*
 * Let the call see a move that its own statement has just made, if the argument is the
 * moved row's new version.  A view's CHECK OPTION passes that.
 */
static void
see_own_move(ToolTable *table, FunctionCallInfo fcinfo)
{
	HeapTuple stored = table->allow_unplaced ? tool_arg_row(table, fcinfo, 0) : NULL;

	if (stored != NULL &&
		tool_compare(table->desc, stored, tool_datum_row(PG_GETARG_DATUM(0)),
					 table->options->parent) != 0)
		(void) tool_see_own_writes(table);
}

PG_FUNCTION_INFO_V1(tree_is_descendant);
Datum
tree_is_descendant(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo, 3);
	HeapTuple item;
	HeapTuple ancestor;
	bool found;
	bool is_below;

	ancestor = PG_ARGISNULL(1) ? NULL : tool_datum_row(PG_GETARG_DATUM(1));
	if (ancestor != NULL && tool_is_top(table, ancestor))
	{
		tool_require_scope_of_top(table, ancestor);
		item = tool_arg_row(table, fcinfo, 0);
		found = item != NULL;
		is_below = found && tool_same_scope(table, item, ancestor);
	}
	else
	{
		see_own_move(table, fcinfo);
		found = tool_arg_row_pair(table, fcinfo, &item, &ancestor);
		is_below =
			found && tool_same_scope(table, item, ancestor) &&
			(tool_same_row(item, ancestor) ? tool_arg_flag(fcinfo, 2)
										   : tool_contains(table, ancestor, item));
	}
	return tool_close_and_return(table, fcinfo, found, BoolGetDatum(is_below));
}
