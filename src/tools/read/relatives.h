/*
 * relatives.h
 *	  Reading a row, its children and its ancestors, by the parent column.
 *
 * All of these leave out the rows that "match" or row-level security does.
 */
#ifndef NT_TOOLS_RELATIVES_H
#define NT_TOOLS_RELATIVES_H

#include "tools/query/query.h"

/* The query for the stored row that has this one's id and scope. */
extern ToolQuery *tool_query_same(ToolTable *table, HeapTuple row);

/*
 * The stored row of which an argument is a copy, perhaps a stale one.  NULL if
 * there is none, or if the argument is NULL.
 */
extern HeapTuple tool_arg_row(ToolTable *table, FunctionCallInfo fcinfo, int n);

/*
 * The query for the rows that have this parent, or none, in a row's scope.  More
 * conditions may follow, and then the order.
 */
extern ToolQuery *tool_query_family(ToolTable *table, HeapTuple scope,
									ToolValue parent);
/* The same for a row's children; a NULL row stands above the roots. */
extern ToolQuery *tool_query_children(ToolTable *table, HeapTuple parent);
/* The whole query for the children of each id in $1, an array, in order. */
extern ToolQuery *tool_query_families(ToolTable *table, HeapTuple scope, ToolValue ids);
extern void tool_sql_sibling_order(ToolQuery *query);

extern ToolRows tool_children(ToolTable *table, HeapTuple parent);
/* The row and up to "levels" of its ancestors, the nearest first. */
extern ToolRows tool_lineage(ToolTable *table, HeapTuple row, int levels);

#endif
