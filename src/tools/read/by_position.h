/*
 * by_position.h
 *	  Depths, ancestry and subtrees, read from the tree columns.
 */
#ifndef NT_TOOLS_READ_BY_POSITION_H
#define NT_TOOLS_READ_BY_POSITION_H

#include "tools/query/query.h"

/* Return a stored row's depth, which is 1 for a root. */
extern int tool_depth(ToolTable *table, HeapTuple row);
/* Is the row the ancestor, or below it? */
extern bool tool_contains(ToolTable *table, HeapTuple ancestor, HeapTuple row);

/* Are the rows that a walk would visit exactly those of a range of positions? */
extern bool tool_subtree_is_range(const ToolTable *table);

/* Does tool_sql_range_order sort any rows of a scope as a walk would meet them? */
extern bool tool_has_stored_order(const ToolTable *table);
/* Do both tool_subtree_is_range and tool_has_stored_order hold? */
extern bool tool_subtree_is_sorted_range(const ToolTable *table);
/*
 * Start the query for the range of "top", or for the whole scope if that is NULL.  If
 * "after" is not NULL, only the rows that follow it are read.  More conditions may be
 * added, and then tool_sql_range_order.
 */
extern ToolQuery *tool_query_range(ToolTable *table, HeapTuple top, HeapTuple after);
extern void tool_sql_range_order(ToolQuery *query);
/* Pass on up to "limit" rows of that range in order, or all if it is 0. */
extern void tool_read_range(ToolTable *table, HeapTuple top, HeapTuple after,
							int64 limit, ToolRowCallback callback, void *arg);
/* Count the rows in the range of a row. */
extern int64 tool_count_range(ToolTable *table, HeapTuple top);

#endif
