/*
 * subtree.h
 *	  Every row below another, depth first, by the cheapest way that there is.
 *
 * A NULL top stands above the roots.  The top is not visited.
 */
#ifndef NT_TOOLS_READ_SUBTREE_H
#define NT_TOOLS_READ_SUBTREE_H

#include "tools/query/table.h"

#define TOOL_ALL_ROWS PG_INT64_MAX

/*
 * The row is valid during the call, which runs in the caller's memory context.  Its
 * depth is 1 for a child of the top, and at most one more than the row's before it.
 * It is a leaf if no child passes match, however far the visits go.
 */
typedef void (*ToolVisitor)(HeapTuple row, int depth, bool is_leaf, void *arg);

extern void tool_visit_subtree(ToolTable *table, HeapTuple top, int levels,
							   ToolVisitor visitor, void *arg);

/*
 * Where tool_is_one_range holds: up to "limit" rows of the subtree, from its start
 * or from after one of them.
 */
extern void tool_visit_range(ToolTable *table, HeapTuple top, HeapTuple after,
							 int64 limit, ToolVisitor visitor, void *arg);

/* The number of rows that a walk from this one would visit. */
extern int64 tool_size(ToolTable *table, HeapTuple row);

#endif
