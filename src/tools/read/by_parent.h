/*
 * by_parent.h
 *	  Reading a row, its children and its ancestors, by the parent column.
 *
 * All of these leave out the rows that "match" or row-level security does.
 */
#ifndef NT_TOOLS_READ_BY_PARENT_H
#define NT_TOOLS_READ_BY_PARENT_H

#include "tools/query/query.h"

/* The query for the row with an id, which is $1, in another row's scope. */
extern ToolQuery *tool_query_by_id(ToolTable *table, HeapTuple scope, ToolValue id);
/* The query for the stored row that has this one's id and scope. */
extern ToolQuery *tool_query_same(ToolTable *table, HeapTuple row);

/*
 * The query for the rows that have this parent, or none, in a row's scope.  More
 * conditions may follow, and then the order.
 */
extern ToolQuery *tool_query_family(ToolTable *table, HeapTuple scope,
									ToolValue parent);
/*
 * The same for a row's children, with its id as $1.  A row whose id is NULL has
 * none.  A NULL row stands above the roots.
 */
extern ToolQuery *tool_query_children(ToolTable *table, HeapTuple parent);
extern void tool_sql_sibling_order(ToolQuery *query);

extern ToolRows tool_children(ToolTable *table, HeapTuple parent);
/* Does no child pass?  *query starts as NULL, and serves later rows of the scope. */
extern bool tool_is_leaf(ToolTable *table, HeapTuple row, ToolQuery **query);
/* The row and up to "levels" of its ancestors, the nearest first. */
extern ToolRows tool_lineage(ToolTable *table, HeapTuple row, int levels);

#endif
