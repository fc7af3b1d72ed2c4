/*
 * descendants.c
 *	  The functions that look down or sideways from a row.
 *
 * They are tree_children, tree_descendants, tree_leaves, tree_siblings, tree_is_leaf
 * and tree_size.
 */
#include "postgres.h"

#include "tools/query/arguments.h"
#include "tools/read/by_argument.h"
#include "tools/read/by_parent.h"
#include "tools/read/by_position.h"
#include "tools/read/subtree.h"
#include "tools/read/walker.h"

PG_FUNCTION_INFO_V1(tree_children);
Datum
tree_children(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo, 3);
	Tuplestorestate *store = tool_return_rows(table, fcinfo);
	HeapTuple item;

	tool_arg_order(table, fcinfo, 1);
	tool_arg_match(table, fcinfo, 2);
	if (tool_arg_start(table, fcinfo, &item))
		tool_read_children(table, item, tool_store_row, &(ToolOutput){store, NULL});
	tool_close(table);
	return (Datum) 0;
}

/* Read the subtree as one range of the position index if possible, and else walk it. */
static void
output_descendants(ToolTable *table, Tuplestorestate *store, HeapTuple item, int levels,
				   bool include_self)
{
	ToolWalk *walk;
	ToolVisit visit;

	if (levels == TOOL_ALL_LEVELS && tool_subtree_is_sorted_range(table))
	{
		tool_read_range(table, item, include_self ? NULL : item, 0, tool_store_row,
						&(ToolOutput){store, NULL});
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
	ToolTable *table = tool_open_item(fcinfo, 5);
	Tuplestorestate *store = tool_return_rows(table, fcinfo);
	int levels = tool_arg_levels(fcinfo, 1);
	HeapTuple item;

	tool_arg_order(table, fcinfo, 3);
	tool_arg_match(table, fcinfo, 4);
	if (tool_arg_start(table, fcinfo, &item))
		output_descendants(table, store, item, levels, tool_arg_flag(fcinfo, 2));
	tool_close(table);
	return (Datum) 0;
}

/* Begin a function whose arguments are "item", "match" and "tree". */
static ToolTable *
open_item_with_match(FunctionCallInfo fcinfo)
{
	ToolTable *table = tool_open_item(fcinfo, 2);

	tool_arg_match(table, fcinfo, 1);
	return table;
}

/* A ToolVisitor. */
static void
output_leaf(HeapTuple row, int depth, bool is_leaf, void *store)
{
	if (is_leaf)
		tuplestore_puttuple(store, row);
}

PG_FUNCTION_INFO_V1(tree_leaves);
Datum
tree_leaves(PG_FUNCTION_ARGS)
{
	ToolTable *table = open_item_with_match(fcinfo);
	Tuplestorestate *store = tool_return_rows(table, fcinfo);
	HeapTuple item;

	if (tool_arg_start(table, fcinfo, &item))
		tool_visit_subtree(table, item, TOOL_ALL_LEVELS, false, output_leaf, store);
	tool_close(table);
	return (Datum) 0;
}

PG_FUNCTION_INFO_V1(tree_siblings);
Datum
tree_siblings(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo, 4);
	Tuplestorestate *store = tool_return_rows(table, fcinfo);
	HeapTuple item;

	tool_arg_order(table, fcinfo, 2);
	tool_arg_match(table, fcinfo, 3);
	item = tool_arg_row(table, fcinfo, 0);
	if (item != NULL)
		tool_read_family(table, item, tool_get(table, item, table->options->parent),
						 tool_store_row,
						 &(ToolOutput){store, tool_arg_flag(fcinfo, 1) ? NULL : item});
	tool_close(table);
	return (Datum) 0;
}

PG_FUNCTION_INFO_V1(tree_is_leaf);
Datum
tree_is_leaf(PG_FUNCTION_ARGS)
{
	ToolTable *table = open_item_with_match(fcinfo);
	ToolQuery *query = NULL;
	HeapTuple item = tool_arg_row(table, fcinfo, 0);
	bool is_leaf = item != NULL && tool_is_leaf(table, item, &query);

	return tool_close_and_return(table, fcinfo, item != NULL, BoolGetDatum(is_leaf));
}

PG_FUNCTION_INFO_V1(tree_size);
Datum
tree_size(PG_FUNCTION_ARGS)
{
	ToolTable *table = open_item_with_match(fcinfo);
	HeapTuple item = tool_arg_row(table, fcinfo, 0);
	int64 size = item != NULL ? tool_size(table, item) : 0;

	return tool_close_and_return(table, fcinfo, item != NULL, Int64GetDatum(size));
}
