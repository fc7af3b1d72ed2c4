/*
 * by_position.h
 *	  What the tree columns answer faster than a walk does.
 */
#ifndef NT_TOOLS_READ_BY_POSITION_H
#define NT_TOOLS_READ_BY_POSITION_H

#include "tools/query/query.h"

extern int tool_depth(ToolTable *table, HeapTuple row);
/* Is the row the ancestor, or below it? */
extern bool tool_contains(ToolTable *table, HeapTuple ancestor, HeapTuple row);

/* Are the rows that a walk would visit exactly those of a range of positions? */
extern bool tool_subtree_is_range(const ToolTable *table);
/* Add the conditions for that range, which includes the row itself. */
extern void tool_where_in_subtree(ToolQuery *query, HeapTuple row);

/* Does tool_sql_range_order sort any rows of a scope as a walk would meet them? */
extern bool tool_has_stored_order(const ToolTable *table);
/* Is a walk's every subtree one range of the position index, and in its order? */
extern bool tool_is_one_range(const ToolTable *table);
/*
 * If so, the query for a subtree, or for a scope if "top" is NULL; and only for what
 * follows "after", unless that is NULL.  More conditions may follow, then the order.
 */
extern ToolQuery *tool_query_range(ToolTable *table, HeapTuple top, HeapTuple after);
extern void tool_sql_range_order(ToolQuery *query);

#endif
