/*
 * is_descendant.c
 *	  tree_is_descendant: whether one row lies below another.
 */
#include "postgres.h"

#include "tools/query/arguments.h"
#include "tools/read/by_argument.h"
#include "tools/read/by_position.h"

PG_FUNCTION_INFO_V1(tree_is_descendant);
Datum
tree_is_descendant(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo);
	HeapTuple item;
	HeapTuple ancestor;
	bool found = tool_arg_row_pair(table, fcinfo, &item, &ancestor);
	bool is_below =
		found && !tool_same_row(item, ancestor) && tool_contains(table, ancestor, item);

	return tool_close_and_return(table, fcinfo, found, BoolGetDatum(is_below));
}
