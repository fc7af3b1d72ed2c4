/*
 * ancestors.c
 *	  The functions that look up from a row.
 *
 * They are tree_ancestors, tree_path, tree_depth and tree_common_ancestor.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/array.h"

#include "node/node.h"
#include "tools/query/arguments.h"
#include "tools/read/by_argument.h"
#include "tools/read/by_parent.h"
#include "tools/read/by_position.h"
#include "tools/read/lineages.h"
#include "tools/read/scanned.h"

PG_FUNCTION_INFO_V1(tree_ancestors);
Datum
tree_ancestors(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo, 3);
	Tuplestorestate *store = tool_return_rows(table, fcinfo);
	int levels = tool_arg_levels(fcinfo, 1);
	int nearest = tool_arg_flag(fcinfo, 2) ? 0 : 1;
	ToolRows lineage =
		tool_shared_lineage(table, fcinfo, tool_arg_row(table, fcinfo, 0), levels);

	for (int i = lineage.count - 1; i >= nearest; i--)
		tuplestore_puttuple(store, lineage.rows[i].tuple);
	tool_close(table);
	return (Datum) 0;
}

/*
 * Return the stored row for an item that has the keys, the position and the label of a
 * scanned row.  It has no id if an outer join has found no row.
 */
static HeapTuple
scanned_row(ToolTable *table, FunctionCallInfo fcinfo)
{
	HeapTuple row = PG_ARGISNULL(0) ? NULL : tool_datum_row(PG_GETARG_DATUM(0));

	if (row == NULL || !tool_has_id(table, row))
		return NULL;
	if (!tool_rows_suffice(table))
		return tool_arg_row(table, fcinfo, 0);
	tool_require_placed(table, row);
	return row;
}

static Datum
return_path(FunctionCallInfo fcinfo, bool is_scanned)
{
	ToolTable *table = tool_open_item(fcinfo, 2);
	ToolPrinter *labels = tool_printer(table->desc, tool_arg_label(table, fcinfo, 1));
	HeapTuple item =
		is_scanned ? scanned_row(table, fcinfo) : tool_arg_row(table, fcinfo, 0);
	ToolRows lineage = tool_shared_lineage(table, fcinfo, item, TOOL_ALL_LEVELS);
	Datum *path = palloc(lineage.count * sizeof(Datum));
	bool *isnull = palloc(lineage.count * sizeof(bool));
	int first = 1;

	for (int i = 0; i < lineage.count; i++)
	{
		text *label = tool_print(labels, lineage.rows[lineage.count - 1 - i].tuple);

		path[i] = PointerGetDatum(label);
		isnull[i] = label == NULL;
	}
	return tool_close_and_return(
		table, fcinfo, lineage.count > 0,
		PointerGetDatum(construct_md_array(path, isnull, 1, &lineage.count, &first,
										   TEXTOID, -1, false, TYPALIGN_INT)));
}

PG_FUNCTION_INFO_V1(tree_path);
Datum
tree_path(PG_FUNCTION_ARGS)
{
	return return_path(fcinfo, false);
}

/* The planner calls this for a table's alias; see scanned.c. */
PG_FUNCTION_INFO_V1(ni_scanned_path);
Datum
ni_scanned_path(PG_FUNCTION_ARGS)
{
	return return_path(fcinfo, true);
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

/* Return the row whose node is the longest common start of two rows' nodes, or NULL. */
static HeapTuple
common_by_node(ToolTable *table, HeapTuple a, HeapTuple b)
{
	int column = table->options->columns[0];
	NiPath left = DatumGetNiPath(tool_get(table, a, column).datum);
	NiPath right = DatumGetNiPath(tool_get(table, b, column).datum);
	HeapTuple common = NULL;
	bool isnull = false;
	NiPath start;
	Datum node;

	if (!ni_path_same_forest(left, right) ||
		ni_path_is_top(start = ni_path_common_ancestor(left, right)))
		return NULL;
	node = ni_node_from_path(start);
	tool_read_range(
		table, heap_modify_tuple_by_cols(a, table->desc, 1, &column, &node, &isnull),
		NULL, 1, tool_keep_row, &common);
	return common;
}

/* Climb from the deeper row until the two meet.  A hidden row on the way ends it. */
static HeapTuple
common_by_parents(ToolTable *table, HeapTuple a, HeapTuple b)
{
	HeapTuple rows[] = {a, b};
	int depths[] = {tool_depth(table, a), tool_depth(table, b)};
	ToolQuery *query = NULL;

	while (!tool_same_row(rows[0], rows[1]))
	{
		int deeper = depths[1] > depths[0];

		if (--depths[deeper] <= 0 ||
			(rows[deeper] = tool_read_parent(table, rows[deeper], &query)) == NULL)
			return NULL;
	}
	return rows[0];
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
		common = table->options->encoding->is_node && tool_subtree_is_range(table)
					 ? common_by_node(table, a, b)
					 : common_by_parents(table, a, b);
	return tool_close_and_return(
		table, fcinfo, common != NULL,
		common != NULL ? heap_copy_tuple_as_datum(common, table->desc) : 0);
}
