/*
 * scan_choice.h
 *	  How a tool's query reads its table.
 */
#ifndef NT_TOOLS_SCAN_CHOICE_H
#define NT_TOOLS_SCAN_CHOICE_H

#include "access/attnum.h"
#include "utils/plancache.h"

typedef struct ToolScanChoice
{
	Oid relid;
	AttrNumber key;	  /* only indexes that have this column may be used */
	bool stops_early; /* prefer one that also gives the query's order? */
} ToolScanChoice;

/* GetCachedPlan for the generic plan, which the current resource owner then holds. */
extern CachedPlan *tool_plan_with_choice(CachedPlanSource *source,
										 const ToolScanChoice *choice);

#endif
