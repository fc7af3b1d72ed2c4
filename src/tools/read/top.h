/*
 * top.h
 *	  The row that stands above the roots.
 */
#ifndef NT_TOOLS_READ_TOP_H
#define NT_TOOLS_READ_TOP_H

#include "tools/query/table.h"

/* Is this argument's row one that tree_top has made? */
extern bool tool_is_top(const ToolTable *table, HeapTuple row);

#endif
