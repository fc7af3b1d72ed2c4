/*
 * descendants.c
 *	  A row's relatives, and facts about a row.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "funcapi.h"
#include "utils/array.h"
#include "utils/builtins.h"

#include "tools/read/by_position.h"
#include "tools/read/walker.h"

PG_FUNCTION_INFO_V1(tree_children);
Datum
tree_children(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo);
	Tuplestorestate *store = tool_return_rows(table, fcinfo);
	HeapTuple item;

	tool_arg_order(table, fcinfo, 1);
	tool_arg_match(table, fcinfo, 2);
	if (tool_arg_top(table, fcinfo, &item))
	{
		ToolQuery *query = tool_query_children(table, item);

		tool_sql_sibling_order(query);
		tool_query_store(query, store, NULL);
	}
	tool_close(table);
	return (Datum) 0;
}

static void
output_descendants(ToolTable *table, Tuplestorestate *store, HeapTuple item, int levels,
				   bool include_self)
{
	ToolWalk *walk;
	ToolVisit visit;

	if (item != NULL && levels == TOOL_ALL_LEVELS && tool_is_one_range(table))
	{
		ToolQuery *range = tool_query_range(table, item, NULL);

		tool_sql_range_order(range);
		tool_query_store(range, store, include_self ? NULL : item);
		return;
	}
	walk = tool_walk_begin(table, item, levels);
	while (tool_walk_next(walk, &visit))
		if (include_self || visit.row != item)
			tuplestore_puttuple(store, visit.row);
}

PG_FUNCTION_INFO_V1(tree_descendants);
Datum
tree_descendants(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo);
	Tuplestorestate *store = tool_return_rows(table, fcinfo);
	int levels = tool_arg_levels(fcinfo, 1);
	HeapTuple item;

	tool_arg_order(table, fcinfo, 3);
	tool_arg_match(table, fcinfo, 4);
	if (tool_arg_top(table, fcinfo, &item))
		output_descendants(table, store, item, levels, tool_arg_flag(fcinfo, 2));
	tool_close(table);
	return (Datum) 0;
}

/* Begin a function whose arguments are "item" and "match". */
static ToolTable *
open_item_with_match(FunctionCallInfo fcinfo)
{
	ToolTable *table;

	tree_require_signature(fcinfo, 2, JSONBOID);
	table = tool_open_item(fcinfo);
	tool_arg_match(table, fcinfo, 1);
	return table;
}

PG_FUNCTION_INFO_V1(tree_leaves);
Datum
tree_leaves(PG_FUNCTION_ARGS)
{
	ToolTable *table = open_item_with_match(fcinfo);
	Tuplestorestate *store = tool_return_rows(table, fcinfo);
	ToolWalk *walk;
	ToolVisit visit;

	walk = tool_walk_item(table, fcinfo, TOOL_ALL_LEVELS);
	while (tool_walk_next(walk, &visit))
		if (visit.is_leaf && (visit.depth > 0 || PG_ARGISNULL(0)))
			tuplestore_puttuple(store, visit.row);
	tool_close(table);
	return (Datum) 0;
}

PG_FUNCTION_INFO_V1(tree_ancestors);
Datum
tree_ancestors(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo);
	Tuplestorestate *store = tool_return_rows(table, fcinfo);
	int levels = tool_arg_levels(fcinfo, 1);
	int nearest = tool_arg_flag(fcinfo, 2) ? 0 : 1;
	ToolRows lineage = tool_lineage(table, tool_arg_row(table, fcinfo, 0), levels);

	for (int i = lineage.count - 1; i >= nearest; i--)
		tuplestore_puttuple(store, lineage.rows[i].tuple);
	tool_close(table);
	return (Datum) 0;
}

PG_FUNCTION_INFO_V1(tree_siblings);
Datum
tree_siblings(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo);
	Tuplestorestate *store = tool_return_rows(table, fcinfo);
	HeapTuple item = tool_arg_row(table, fcinfo, 0);

	if (item != NULL)
	{
		ToolQuery *query = tool_query_family(
			table, item, tool_get(table, item, table->options->parent));

		tool_sql_sibling_order(query);
		tool_query_store(query, store, tool_arg_flag(fcinfo, 1) ? NULL : item);
	}
	tool_close(table);
	return (Datum) 0;
}

/* End a function whose result is NULL unless its rows were found. */
static Datum
finish(ToolTable *table, FunctionCallInfo fcinfo, bool found, Datum result)
{
	tool_close(table);
	fcinfo->isnull = !found;
	return result;
}

PG_FUNCTION_INFO_V1(tree_depth);
Datum
tree_depth(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo);
	HeapTuple item = tool_arg_row(table, fcinfo, 0);
	int depth = item != NULL ? tool_depth(table, item) : 0;

	return finish(table, fcinfo, item != NULL, Int32GetDatum(depth));
}

PG_FUNCTION_INFO_V1(tree_is_leaf);
Datum
tree_is_leaf(PG_FUNCTION_ARGS)
{
	ToolTable *table = open_item_with_match(fcinfo);
	ToolQuery *query = NULL;
	HeapTuple item;
	bool is_leaf;

	item = tool_arg_row(table, fcinfo, 0);
	is_leaf = item != NULL && tool_is_leaf(table, item, &query);
	return finish(table, fcinfo, item != NULL, BoolGetDatum(is_leaf));
}

PG_FUNCTION_INFO_V1(tree_size);
Datum
tree_size(PG_FUNCTION_ARGS)
{
	ToolTable *table = open_item_with_match(fcinfo);
	HeapTuple item;
	int64 size;

	item = tool_arg_row(table, fcinfo, 0);
	size = item != NULL ? tool_size(table, item) : 0;
	return finish(table, fcinfo, item != NULL, Int64GetDatum(size));
}

/* Both rows come from one snapshot, even if looking for the second changes it. */
static bool
read_pair(ToolTable *table, FunctionCallInfo fcinfo, HeapTuple *a, HeapTuple *b)
{
	bool had_own_snapshot;

	*a = tool_arg_row(table, fcinfo, 0);
	had_own_snapshot = table->own_snapshot;
	*b = tool_arg_row(table, fcinfo, 1);
	if (table->own_snapshot != had_own_snapshot)
		*a = tool_arg_row(table, fcinfo, 0);
	return *a != NULL && *b != NULL;
}

PG_FUNCTION_INFO_V1(tree_is_descendant);
Datum
tree_is_descendant(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo);
	HeapTuple item;
	HeapTuple ancestor;
	bool found = read_pair(table, fcinfo, &item, &ancestor);
	bool is_below =
		found && !tool_same_row(item, ancestor) && tool_contains(table, ancestor, item);

	return finish(table, fcinfo, found, BoolGetDatum(is_below));
}

PG_FUNCTION_INFO_V1(tree_common_ancestor);
Datum
tree_common_ancestor(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo);
	HeapTuple common = NULL;
	HeapTuple a;
	HeapTuple b;

	tool_want_all(table);
	if (read_pair(table, fcinfo, &a, &b))
	{
		ToolRows left = tool_lineage(table, a, TOOL_ALL_LEVELS);
		ToolRows right = tool_lineage(table, b, TOOL_ALL_LEVELS);

		for (int i = left.count - 1, j = right.count - 1;
			 i >= 0 && j >= 0 && tool_same_row(left.rows[i].tuple, right.rows[j].tuple);
			 i--, j--)
			common = left.rows[i].tuple;
	}
	return finish(table, fcinfo, common != NULL,
				  common != NULL ? heap_copy_tuple_as_datum(common, table->desc) : 0);
}

PG_FUNCTION_INFO_V1(tree_path);
Datum
tree_path(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo);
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
	return finish(table, fcinfo, lineage.count > 0,
				  makeArrayResult(path, CurrentMemoryContext));
}
