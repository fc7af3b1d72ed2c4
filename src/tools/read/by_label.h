/*
 * by_label.h
 *	  Finding a child by its label.
 */
#ifndef NT_TOOLS_READ_BY_LABEL_H
#define NT_TOOLS_READ_BY_LABEL_H

#include "tools/query/query.h"

/*
 * Append the children that have this label, in order.  A NULL parent means the roots.
 */
extern void tool_find_children(ToolTable *table, HeapTuple parent, AttrNumber label,
							   ToolValue name, ToolRows *found);
/* Does that search by halves?  If not, it runs one query for the label's equality. */
extern bool tool_searches_by_halves(const ToolTable *table, AttrNumber label);

#endif
