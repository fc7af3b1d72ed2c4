/*
 * ancestors.c
 *	  The functions that look up from a row.
 *
 * They are tree_ancestors, tree_path, tree_depth and tree_common_ancestor.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/array.h"

#include "tools/query/arguments.h"
#include "tools/read/by_argument.h"
#include "tools/read/by_parent.h"
#include "tools/read/by_position.h"

PG_FUNCTION_INFO_V1(tree_ancestors);
Datum
tree_ancestors(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo, 3);
	Tuplestorestate *store = tool_return_rows(table, fcinfo);
	int levels = tool_arg_levels(fcinfo, 1);
	int nearest = tool_arg_flag(fcinfo, 2) ? 0 : 1;
	ToolRows lineage = tool_lineage(table, tool_arg_row(table, fcinfo, 0), levels);

	for (int i = lineage.count - 1; i >= nearest; i--)
		tuplestore_puttuple(store, lineage.rows[i].tuple);
	tool_close(table);
	return (Datum) 0;
}

PG_FUNCTION_INFO_V1(tree_path);
Datum
tree_path(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo, 2);
	ToolPrinter *labels = tool_printer(table->desc, tool_arg_label(table, fcinfo, 1));
	ToolRows lineage =
		tool_lineage(table, tool_arg_row(table, fcinfo, 0), TOOL_ALL_LEVELS);
	ArrayBuildState *path = initArrayResult(TEXTOID, CurrentMemoryContext, false);

	for (int i = lineage.count - 1; i >= 0; i--)
	{
		text *label = tool_print(labels, lineage.rows[i].tuple);

		accumArrayResult(path, PointerGetDatum(label), label == NULL, TEXTOID,
						 CurrentMemoryContext);
	}
	return tool_close_and_return(table, fcinfo, lineage.count > 0,
								 makeArrayResult(path, CurrentMemoryContext));
}

PG_FUNCTION_INFO_V1(tree_depth);
Datum
tree_depth(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo, 1);
	HeapTuple item = tool_arg_row(table, fcinfo, 0);
	int depth = item != NULL ? tool_depth(table, item) : 0;

	return tool_close_and_return(table, fcinfo, item != NULL, Int32GetDatum(depth));
}

PG_FUNCTION_INFO_V1(tree_common_ancestor);
Datum
tree_common_ancestor(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo, 2);
	HeapTuple common = NULL;
	HeapTuple a;
	HeapTuple b;

	tool_want_all(table);
	if (tool_arg_row_pair(table, fcinfo, &a, &b) && tool_same_scope(table, a, b))
	{
		ToolRows left = tool_lineage(table, a, TOOL_ALL_LEVELS);
		ToolRows right = tool_lineage(table, b, TOOL_ALL_LEVELS);

		for (int i = left.count - 1, j = right.count - 1;
			 i >= 0 && j >= 0 && tool_same_row(left.rows[i].tuple, right.rows[j].tuple);
			 i--, j--)
			common = left.rows[i].tuple;
	}
	return tool_close_and_return(
		table, fcinfo, common != NULL,
		common != NULL ? heap_copy_tuple_as_datum(common, table->desc) : 0);
}
