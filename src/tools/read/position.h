/*
 * position.h
 *	  What the tree columns answer faster than a walk does.
 */
#ifndef NT_TOOLS_POSITION_H
#define NT_TOOLS_POSITION_H

#include "tools/query/query.h"

extern int tool_depth(ToolTable *table, HeapTuple row);
/* Is the row the ancestor, or below it? */
extern bool tool_contains(ToolTable *table, HeapTuple ancestor, HeapTuple row);
/* The number of rows that a walk from this one would visit. */
extern int64 tool_size(ToolTable *table, HeapTuple row);
/* A query for all the rows of that walk, in its order; NULL if there is none. */
extern ToolQuery *tool_query_subtree(ToolTable *table, HeapTuple row);

/* A search key between two values of the column that sorts siblings. */
extern ToolValue tool_midpoint(const ToolTable *table, ToolValue low, ToolValue high);

#endif
