/*
 * lineages.h
 *	  Reading each ancestor once, in a query that asks for those of many rows.
 */
#ifndef NT_TOOLS_READ_LINEAGES_H
#define NT_TOOLS_READ_LINEAGES_H

#include "tools/query/query.h"

/*
 * Do as tool_lineage does, for a function that has no other use for its fn_extra.  The
 * ancestors must not be freed, and last until the same function is called again.
 */
extern ToolRows tool_shared_lineage(ToolTable *table, FunctionCallInfo fcinfo,
									HeapTuple row, int levels);

#endif
