/*
 * scanned.h
 *	  Going by a row that a query has read, in place of looking it up.
 */
#ifndef NT_TOOLS_READ_SCANNED_H
#define NT_TOOLS_READ_SCANNED_H

#include "tools/query/table.h"

/* Would a tool that looked up a scanned row be sure to find just that row? */
extern bool tool_rows_suffice(const ToolTable *table);

#endif
