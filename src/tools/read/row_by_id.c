/*
 * row_by_id.c
 *	  tree_row: from an id to its row.
 */
#include "postgres.h"

#include "tools/query/arguments.h"
#include "tools/read/by_argument.h"

PG_FUNCTION_INFO_V1(tree_row);
Datum
tree_row(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo, TOOL_ANY_TREE);
	HeapTuple row;
	Datum result;

	tool_want_all(table);
	tool_arg_match(table, fcinfo, 2);
	if (!PG_ARGISNULL(0))
		tool_match_scope_of(table, tool_datum_row(PG_GETARG_DATUM(0)));
	row = tool_arg_row_by_id(table, fcinfo, 1, false);
	result = heap_copy_tuple_as_datum(row, table->desc);
	tool_close(table);
	return result;
}
