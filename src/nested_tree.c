/*
 * nested_tree.c
 *	  The module's start-up, and every hook and transaction callback that it installs.
 *
 * All are installed when the library is loaded, so their order among other extensions'
 * hooks does not depend on what the session has done.  Only the callbacks that
 * invalidate a cache are registered elsewhere, each beside its cache.
 *
 * The library needs no preloading.  A query that has one of our operators loads it at
 * the latest when the planner estimates that condition, which is before the planner
 * makes the table's paths.  So the planner's hook is in time for the first query.  The
 * planner also loads it by opening a B-tree of nodes (ni_btree_options).  Any other
 * write may load it only when a trigger fires, and has then missed the executor's
 * hooks.
 */
#include "postgres.h"

#include "access/xact.h"
#include "executor/executor.h"
#include "fmgr.h"
#include "optimizer/paths.h"
#include "tcop/utility.h"

#include "journal/log.h"
#include "planner/ranges.h"
#include "planner/scope.h"
#include "schema/tags.h"
#include "tools/query/plan.h"
#include "tools/query/scan_choice.h"
#include "totals/totals.h"
#include "triggers/deferred.h"
#include "triggers/executor.h"
#include "triggers/total_truncate.h"
#include "triggers/watch.h"

PG_MODULE_MAGIC;

PGDLLEXPORT void _PG_init(void);

#if PG_VERSION_NUM >= 180000
#define RUN_PARAMETERS QueryDesc *query, ScanDirection direction, uint64 count
#define RUN_ARGUMENTS query, direction, count
#else
#define RUN_PARAMETERS                                                                 \
	QueryDesc *query, ScanDirection direction, uint64 count, bool once
#define RUN_ARGUMENTS query, direction, count, once
#endif

static set_rel_pathlist_hook_type next_pathlist_hook;
static ExecutorRun_hook_type next_run;
static ExecutorFinish_hook_type next_finish;
static ProcessUtility_hook_type next_utility;

/*
 * A tool's query gets the scans that the tool wants, and any other query is offered our
 * range scans.  Hooks that were installed before ours then see the result.
 */
static void
set_table_paths(PlannerInfo *root, RelOptInfo *rel, Index relid, RangeTblEntry *table)
{
	if (!tool_choose_scans(root, rel, table))
		ni_add_range_paths(root, rel, table);
	if (next_pathlist_hook != NULL)
		next_pathlist_hook(root, rel, relid, table);
}

/* The executor's two hooks keep track of which query is running, for our triggers. */
static void
executor_run(RUN_PARAMETERS)
{
	TreeQuery outer = tree_executor_enter(query, false);

	PG_TRY();
	{
		tree_watch_query(query);
		next_run(RUN_ARGUMENTS);
	}
	PG_FINALLY();
	{
		tree_executor_leave(&outer);
	}
	PG_END_TRY();
}

static void
executor_finish(QueryDesc *query)
{
	TreeQuery outer = tree_executor_enter(query, true);

	PG_TRY();
	{
		tree_watch_finish(query);
		next_finish(query);
	}
	PG_FINALLY();
	{
		tree_executor_leave(&outer);
	}
	PG_END_TRY();
}

/* SET CONSTRAINTS ... IMMEDIATE also settles what has waited for a missing row. */
static void
process_utility(PlannedStmt *statement, const char *text, bool read_only_tree,
				ProcessUtilityContext context, ParamListInfo params,
				QueryEnvironment *environment, DestReceiver *receiver,
				QueryCompletion *completion)
{
	/* Look now: a procedure that commits may free the statement. */
	const Node *command = statement->utilityStmt;
	bool checks_constraints = IsA(command, ConstraintsSetStmt) &&
							  !((const ConstraintsSetStmt *) command)->deferred;

	next_utility(statement, text, read_only_tree, context, params, environment,
				 receiver, completion);
	if (checks_constraints)
		tree_deferred_settle_all();
}

static void
on_transaction_event(XactEvent event, void *unused)
{
	if (event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE)
	{
		tree_totals_settle_at_commit();
		tree_deferred_require_settled();
	}
	else if (event != XACT_EVENT_PARALLEL_PRE_COMMIT)
	{
		/* The transaction has ended, and nothing here may fail. */
		tree_activities_forget();
		tree_journals_forget();
		tree_truncations_forget();
		tree_collect_rollback(TopSubTransactionId);
		tree_forget_locks(TopSubTransactionId);
		tool_drop_excess_plans();
	}
}

static void
on_subtransaction_event(SubXactEvent event, SubTransactionId subxact,
						SubTransactionId parent, void *unused)
{
	if (event != SUBXACT_EVENT_ABORT_SUB)
		return;
	/* Statements go first, since a log is trimmed only if none is open. */
	tree_activities_rollback(subxact);
	tree_journals_rollback(subxact);
	tree_collect_rollback(subxact);
	tree_forget_locks(subxact);
}

void
_PG_init(void)
{
	ni_register_range_scans();
	ni_scope_of_column = tree_tagged_scope;

	next_pathlist_hook = set_rel_pathlist_hook;
	set_rel_pathlist_hook = set_table_paths;
	next_run = ExecutorRun_hook ? ExecutorRun_hook : standard_ExecutorRun;
	ExecutorRun_hook = executor_run;
	next_finish = ExecutorFinish_hook ? ExecutorFinish_hook : standard_ExecutorFinish;
	ExecutorFinish_hook = executor_finish;
	next_utility = ProcessUtility_hook ? ProcessUtility_hook : standard_ProcessUtility;
	ProcessUtility_hook = process_utility;

	RegisterXactCallback(on_transaction_event, NULL);
	RegisterSubXactCallback(on_subtransaction_event, NULL);
}
