/*
 * plan.h
 *	  Kept plans for the tools' queries.
 */
#ifndef NT_TOOLS_QUERY_PLAN_H
#define NT_TOOLS_QUERY_PLAN_H

#include "nodes/params.h"
#include "tcop/dest.h"

#include "tools/query/scan_choice.h"

/*
 * A query gives its table the alias TOOL_ALIAS.  A column qualified by TOOL_UNCHECKED
 * also belongs to that table, but the caller needs no privilege on it.  plan.c says
 * which columns may be read so, and why.
 */
#define TOOL_UNCHECKED "unchecked"

typedef struct ToolPlan ToolPlan;

/*
 * Return the plan for a query.  It is valid until the transaction ends.  The caller has
 * locked the table, which will be read through an index on the key column.  If the
 * caller will stop early, an index that gives the query's order is preferred to any
 * other.
 */
extern ToolPlan *tool_plan_get(Oid relid, AttrNumber key, bool stops_early,
							   const char *sql, ParamListInfo params);

/* Run a SELECT with the active snapshot.  A limit of 0 is none. */
extern void tool_plan_read(ToolPlan *plan, ParamListInfo params, int64 limit,
						   DestReceiver *receiver);
/* Run a statement that writes or locks rows, with a snapshot of its own. */
extern void tool_plan_write(ToolPlan *plan, ParamListInfo params, int64 limit,
							DestReceiver *receiver);

/* Call this when a transaction commits or aborts, to bound the session's memory. */
extern void tool_drop_excess_plans(void);

#endif
