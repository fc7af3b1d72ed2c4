/*
 * executor.c
 *	  Which writing query is running, and whether a trigger fires for upkeep.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "journal/log.h"
#include "renumber/update.h"
#include "rows/generated.h"
#include "triggers/executor.h"

PG_FUNCTION_INFO_V1(tree_is_upkeep);

#if PG_VERSION_NUM >= 180000
#define RUN_PARAMETERS QueryDesc *query, ScanDirection direction, uint64 count
#define RUN_ARGUMENTS query, direction, count
#else
#define RUN_PARAMETERS                                                                 \
	QueryDesc *query, ScanDirection direction, uint64 count, bool once
#define RUN_ARGUMENTS query, direction, count, once
#endif

static ExecutorRun_hook_type next_run;
static ExecutorFinish_hook_type next_finish;

static TreeQuery running;
/* The memory of the innermost query that is running, whether it writes or not. */
static MemoryContext running_memory;

/* A WITH that nothing reads may be the first to write, as the query finishes. */
static bool
is_followed(const QueryDesc *query)
{
	return query->plannedstmt->hasModifyingCTE ||
		   (tree_logs != NIL && query->operation != CMD_SELECT);
}

static void
run(RUN_PARAMETERS)
{
	TreeQuery outer = running;
	MemoryContext outer_memory = running_memory;
	ListCell *cell;

	foreach(cell, query->estate->es_opened_result_relations)
		tree_narrow_generated(lfirst(cell), query->estate);
	if (is_followed(query))
		running = (TreeQuery){query, tree_trigger_depth(), false};
	running_memory = query->estate->es_query_cxt;
	PG_TRY();
	{
		next_run(RUN_ARGUMENTS);
	}
	PG_FINALLY();
	{
		running = outer;
		running_memory = outer_memory;
	}
	PG_END_TRY();
}

static void
finish(QueryDesc *query)
{
	TreeQuery outer = running;
	MemoryContext outer_memory = running_memory;

	if (is_followed(query))
		running = (TreeQuery){query, tree_trigger_depth(), true};
	running_memory = query->estate->es_query_cxt;
	PG_TRY();
	{
		next_finish(query);
	}
	PG_FINALLY();
	{
		running = outer;
		running_memory = outer_memory;
	}
	PG_END_TRY();
}

void
tree_executor_init(void)
{
	next_run = ExecutorRun_hook ? ExecutorRun_hook : standard_ExecutorRun;
	next_finish = ExecutorFinish_hook ? ExecutorFinish_hook : standard_ExecutorFinish;
	ExecutorRun_hook = run;
	ExecutorFinish_hook = finish;
}

bool
tree_is_running_query_memory(MemoryContext context)
{
	return context == running_memory;
}

const TreeQuery *
tree_running_query(void)
{
	return running.query != NULL ? &running : NULL;
}

/*
 * Is the caller in a trigger's WHEN, and not among the values that the query
 * computes?  The executor evaluates WHEN in its per-tuple context, with OLD and NEW
 * as the inner and outer rows.  A procedural function has a context of its own, and
 * is taken to be in WHEN once the query has evaluated one.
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
 * WHEN runs at the trigger depth of upkeep's update, and the body one deeper.  That
 * is also where WHEN runs for the body's own writes.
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
