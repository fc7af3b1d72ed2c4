/*
 * search.h
 *	  Finding a child by its label.
 */
#ifndef NT_TOOLS_SEARCH_H
#define NT_TOOLS_SEARCH_H

#include "tools/query/query.h"

/* Append the children that have this label, in order.  A NULL parent is the top. */
extern void tool_search(ToolTable *table, HeapTuple parent, AttrNumber label,
						ToolValue name, ToolRows *found);

#endif
