/*
 * row_by_id.c
 *	  tree_row: from an id to its row.
 */
#include "postgres.h"

#include "tools/query/arguments.h"
#include "tools/read/by_argument.h"

/* Restrict the search to the item's scope, except in the columns that match names. */
static void
match_scope_of(ToolTable *table, HeapTuple item)
{
	ToolValues *match = &table->match;

	if (match->row == NULL)
		match->row = tool_null_row(table->desc);
	for (int i = 0; i < table->options->nscope; i++)
	{
		int attnum = table->options->scope[i];
		ToolValue value = tool_get(table, item, attnum);

		if (bms_is_member(attnum, match->columns))
			continue;
		match->columns = bms_add_member(match->columns, attnum);
		match->row = heap_modify_tuple_by_cols(match->row, table->desc, 1, &attnum,
											   &value.datum, &value.isnull);
	}
}

PG_FUNCTION_INFO_V1(tree_row);
Datum
tree_row(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo);
	HeapTuple row;
	Datum result;

	tool_want_all(table);
	tool_arg_match(table, fcinfo, 2);
	if (!PG_ARGISNULL(0))
		match_scope_of(table, tool_datum_row(PG_GETARG_DATUM(0)));
	row = tool_arg_row_by_id(table, fcinfo, 1, false);
	result = heap_copy_tuple_as_datum(row, table->desc);
	tool_close(table);
	return result;
}
