/*
 * scan_choice.h
 *	  How a tool's query reads its table.
 */
#ifndef NT_TOOLS_QUERY_SCAN_CHOICE_H
#define NT_TOOLS_QUERY_SCAN_CHOICE_H

#include "access/attnum.h"
#include "nodes/pathnodes.h"
#include "utils/plancache.h"

/* The alias by which a tool's query names its table. */
#define TOOL_ALIAS "t"

typedef struct ToolScanChoice
{
	Oid relid;
	AttrNumber key;	  /* only indexes that have this column may be used */
	bool stops_early; /* prefer one that also gives the query's order? */
} ToolScanChoice;

/* GetCachedPlan for the generic plan, which the current resource owner then holds. */
extern CachedPlan *tool_plan_with_choice(CachedPlanSource *source,
										 const ToolScanChoice *choice);

/*
 * If rel is the table of a query that the function above is planning, choose its scans
 * and return true.  This is the tools' part of set_rel_pathlist_hook.
 */
extern bool tool_choose_scans(PlannerInfo *root, RelOptInfo *rel, RangeTblEntry *entry);

#endif
