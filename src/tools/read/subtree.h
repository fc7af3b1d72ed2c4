/*
 * subtree.h
 *	  Visiting or counting a whole subtree, as a range if possible and else by a walk.
 *
 * The top itself is not visited.  If it is NULL, the visits start at the roots.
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

/* Without "probes", every row of the last level passes for a leaf. */
extern void tool_visit_subtree(ToolTable *table, HeapTuple top, int levels, bool probes,
							   ToolVisitor visitor, void *arg);

/*
 * Visit up to "limit" rows of the subtree, from its start or from after one of its
 * rows.  tool_subtree_is_sorted_range must hold.
 */
extern void tool_visit_range(ToolTable *table, HeapTuple top, HeapTuple after,
							 int64 limit, ToolVisitor visitor, void *arg);

/* Return the number of rows that a walk from this one would visit, itself included. */
extern int64 tool_size(ToolTable *table, HeapTuple row);

#endif
