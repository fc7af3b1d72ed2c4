/*
 * by_parent.h
 *	  Reading a row, its children and its ancestors, by the parent column.
 *
 * Row-level security applies to all of these, and "match" to those that read children.
 */
#ifndef NT_TOOLS_READ_BY_PARENT_H
#define NT_TOOLS_READ_BY_PARENT_H

#include "tools/query/query.h"

/* Start the query for the row with an id, which is $1, in another row's scope. */
extern ToolQuery *tool_query_by_id(ToolTable *table, HeapTuple scope, ToolValue id);
/* Start the query for the stored row that has this one's id and scope. */
extern ToolQuery *tool_query_stored_row(ToolTable *table, HeapTuple row);

/*
 * Start the query for the rows that have this parent, or none, in a row's scope.  More
 * conditions may follow, and then the order.
 */
extern ToolQuery *tool_query_family(ToolTable *table, HeapTuple scope,
									ToolValue parent);
/*
 * The same for a row's children, with its id as $1.  A row whose id is NULL has none.
 * If the row itself is NULL, the query is for the roots.
 */
extern ToolQuery *tool_query_children(ToolTable *table, HeapTuple parent);
/* Append ORDER BY for siblings: by table->order, or else by their positions. */
extern void tool_sql_sibling_order(ToolQuery *query);
/* Append that, run the query, and return its rows. */
extern ToolRows tool_query_siblings(ToolQuery *query);
/* Instead run it for only the first or the last row in stored order, or NULL. */
extern HeapTuple tool_query_sibling_at_end(ToolQuery *query, bool last);

/*
 * The rest of this file runs such queries, or makes the lookups that stand for them.
 * Where there is a "query", it starts as NULL, and is kept for later rows of the scope.
 */

/* Pass on the rows of tool_query_family or tool_query_children, in sibling order. */
extern void tool_read_family(ToolTable *table, HeapTuple scope, ToolValue parent,
							 ToolRowCallback callback, void *arg);
extern void tool_read_children(ToolTable *table, HeapTuple parent,
							   ToolRowCallback callback, void *arg);
/* Return the row with an id in another row's scope, or NULL. */
extern HeapTuple tool_read_by_id(ToolTable *table, HeapTuple scope, ToolValue id,
								 ToolQuery **query);
/* Return a row's parent, or NULL. */
extern HeapTuple tool_read_parent(ToolTable *table, HeapTuple row, ToolQuery **query);

/* Has the row no child that passes "match"? */
extern bool tool_is_leaf(ToolTable *table, HeapTuple row, ToolQuery **query);
/* Return the row and up to "levels" of its ancestors, the nearest first. */
extern ToolRows tool_lineage(ToolTable *table, HeapTuple row, int levels);
/* The same, with a function that gives the parent of a row that has one, or NULL. */
typedef HeapTuple (*ToolParentOf)(ToolTable *table, HeapTuple row, void *arg);
extern ToolRows tool_climb(ToolTable *table, HeapTuple row, int levels,
						   ToolParentOf parent_of, void *arg);

#endif
