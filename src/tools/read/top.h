/*
 * top.h
 *	  The row that stands above the roots.
 */
#ifndef NT_TOOLS_READ_TOP_H
#define NT_TOOLS_READ_TOP_H

#include "tools/query/table.h"

/* Is this argument's row one that tree_top has made? */
extern bool tool_is_top(const ToolTable *table, HeapTuple row);
/* Raise 22023 if it lacks a part of the scope, in a call that has no "match". */
extern void tool_require_scope_of_top(const ToolTable *table, HeapTuple top);
/* Return the node above the roots of this row's scope, in one of the table's trees. */
extern Datum tool_top_node(const ToolTable *table, const Tree *tree, HeapTuple item);

#endif
