/*
 * executor.c
 *	  Which writing query is running, and whether a trigger fires for upkeep.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "journal/activity.h"
#include "renumber/update.h"
#include "rows/generated.h"
#include "tcop/pquery.h"
#include "triggers/executor.h"
#include "utils/memutils.h"

PG_FUNCTION_INFO_V1(tree_is_upkeep);

static TreeQuery running;

/*
 * Should this query be tracked as a writing one?  A WITH is tracked even before the
 * first write of a managed table, since a part that nothing reads runs as it finishes.
 */
static bool
is_followed(const QueryDesc *query)
{
	return query->plannedstmt->hasModifyingCTE ||
		   (tree_activities != NIL && query->operation != CMD_SELECT);
}

TreeQuery
tree_executor_enter(QueryDesc *query, bool finishing)
{
	TreeQuery outer = running;
	ListCell *cell;

	if (!finishing)
		foreach(cell, query->estate->es_opened_result_relations)
			tree_narrow_generated(lfirst(cell), query->estate);
	if (is_followed(query))
		running = (TreeQuery){
			.query = query, .depth = tree_trigger_depth(), .finishing = finishing};
	running.memory = query->estate->es_query_cxt;
	running.plan = query->plannedstmt;
	return outer;
}

void
tree_executor_leave(const TreeQuery *outer)
{
	running = *outer;
}

bool
tree_is_running_query_memory(MemoryContext context)
{
	return context == running.memory;
}

const TreeQuery *
tree_running_query(void)
{
	return running.query != NULL ? &running : NULL;
}

/* The server runs an action's query with this flag, to delay its AFTER triggers. */
bool
tree_query_is_action(void)
{
	return running.query != NULL &&
		   (running.query->estate->es_top_eflags & EXEC_FLAG_SKIP_TRIGGERS);
}

/*
 * The running statement, or NULL.  A COPY and the statement that loads the library have
 * missed our hook, and are usually the portal's.
 */
static const PlannedStmt *
running_plan(void)
{
	if (running.plan == NULL && ActivePortal != NULL &&
		list_length(ActivePortal->stmts) == 1)
		return linitial(ActivePortal->stmts);
	return running.plan;
}

/* Is this a query that writes, with no WITH that does too, and no upsert? */
static bool
is_plain_write(const PlannedStmt *plan)
{
	return plan != NULL && !plan->hasModifyingCTE && plan->planTree != NULL &&
		   IsA(plan->planTree, ModifyTable) &&
		   ((const ModifyTable *) plan->planTree)->onConflictAction !=
			   ONCONFLICT_UPDATE;
}

bool
tree_query_only(CmdType operation)
{
	const PlannedStmt *plan = running_plan();

	if (plan != NULL && plan->utilityStmt != NULL)
		return operation == CMD_INSERT && IsA(plan->utilityStmt, CopyStmt) &&
			   ((const CopyStmt *) plan->utilityStmt)->is_from;
	return is_plain_write(plan) && plan->commandType == operation;
}

/* An upsert does not count, as it may go on to wait for a row that it has not named. */
bool
tree_query_writes_one_row(void)
{
	const PlannedStmt *plan = running_plan();
	const Plan *source;

	if (!is_plain_write(plan))
		return false;
	source = outerPlan(plan->planTree);
	return source->plan_rows <= 1 &&
		   (plan->commandType == CMD_UPDATE
				? innerPlan(source) == NULL
				: IsA(source, Result) && outerPlan(source) == NULL);
}

/*
 * Is the caller in a trigger's WHEN, rather than in a value that the query computes?
 *
 * The executor evaluates WHEN in its per-tuple context, with OLD and NEW as the inner
 * and outer rows.  A procedural function runs in a context of its own, so it is taken
 * to be in WHEN once the query has evaluated any WHEN.
 */
static bool
in_when_clause(const EState *estate)
{
	const ExprContext *when = estate->es_per_tuple_exprcontext;

	if (when == NULL)
		return false;
	if (MemoryContextGetParent(CurrentMemoryContext) == estate->es_query_cxt)
		return CurrentMemoryContext == when->ecxt_per_tuple_memory;
	return when->ecxt_innertuple != NULL || when->ecxt_outertuple != NULL;
}

/*
 * The SQL function: is the calling trigger firing for one of upkeep's updates?
 *
 * Such a trigger's WHEN runs at the trigger depth of the update, and its body one
 * deeper.  But WHEN also runs at that deeper level, for the body's own writes.
 */
Datum
tree_is_upkeep(PG_FUNCTION_ARGS)
{
	int depth = tree_trigger_depth();
	int upkeep = tree_updating_depth();

	if (upkeep < 0 || depth > upkeep + 1)
		PG_RETURN_BOOL(false);
	PG_RETURN_BOOL(depth == upkeep || running.query == NULL || running.depth != depth ||
				   !in_when_clause(running.query->estate));
}
