/*
 * settle.c
 *	  Applying a table's pending changes.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "renumber/walk.h"
#include "rows/report.h"
#include "triggers/changes.h"
#include "triggers/cycles.h"
#include "triggers/reserve.h"
#include "triggers/settle.h"
#include "triggers/unfinished.h"
#include "triggers/unindexed.h"

/* Make an empty forest with a reader, and switch to the forest's memory context. */
static TreeForest *
open_forest(Relation rel, TreeLog *log)
{
	Tree *tree = tree_get(rel, log->number, TREE_FOR_UPKEEP);
	TreeForest *forest = tree_forest_create(rel, tree);

	tree_log_require_readable(log, rel, tree);
	MemoryContextSwitchTo(forest->context);
	forest->reader = palloc(sizeof(TreeReader));
	tree_reader_open(forest->reader, rel, tree, false);
	tree_unindexed_install(forest->reader, log);
	return forest;
}

static void
close_forest(TreeForest *forest, MemoryContext caller)
{
	tree_reader_close(forest->reader);
	MemoryContextSwitchTo(caller);
	tree_forest_free(forest);
}

/*
 * Apply the changes that are pending now, and add the rows changed to *written.
 * Returns false if the changes must wait for a parent.
 */
static bool
settle_round(Relation rel, TreeLog *log, bool may_wait, uint64 *written)
{
	MemoryContext caller = CurrentMemoryContext;
	TreeForest *forest = open_forest(rel, log);
	Tree *tree = forest->tree;
	bool unfinished = tree->options.stage != TREE_STAGE_READY;
	TreeWriter *writer = NULL;

	Assert(log->rewriting == GetCurrentSubTransactionId());

	/*
	 * A security-restricted operation may leave no work for later, just as it may queue
	 * no deferred trigger.
	 */
	may_wait &= tree->deferrable && !InSecurityRestrictedOperation();
	if (!may_wait || tree_changes_have_parents(forest->reader, log))
	{
		List *orphans;

		if (unfinished)
			tree_refuse_cycles(forest->reader, log);
		orphans = tree_changes_load(forest, tree_log_pending(log));
		if (orphans != NIL && !may_wait)
			tree_raise_orphans(rel, tree, orphans, NIL);
		else if (orphans != NIL)
			log->checked = log->journal.settled;
		else
			writer = tree_writer_open(rel, tree, &forest->shape, true);
	}
	if (writer != NULL)
	{
		/* What the user's triggers change during the walk is for the next round. */
		tree_log_advance(log);
		log->statement_number++;
		if (unfinished)
			*written += tree_settle_unfinished(forest);
		else
		{
			tree_reserve_subtrees(forest, log);
			tree_walk(forest, writer);
			tree_withdraw();
		}
		*written += tree_writer_close(writer);
	}
	close_forest(forest, caller);
	return writer != NULL;
}

/*
 * Upkeep opens a statement of its own.  So the statements that the user's triggers run
 * meanwhile only add to the log, and settling never nests.
 */
uint64
tree_settle(Relation rel, TreeLog *log, Oid role, bool may_wait)
{
	uint64 written = 0;
	int rounds = 0;
	Oid user;
	int context;

	Assert(log->relid == RelationGetRelid(rel));
	Assert(log->rewriting == InvalidSubTransactionId);
	GetUserIdAndSecContext(&user, &context);
	if (role != user)
		SetUserIdAndSecContext(role, context | SECURITY_LOCAL_USERID_CHANGE);

	tree_activity_open(log->activity, TREE_UPKEEP_STATEMENT);
	log->rewriting = GetCurrentSubTransactionId();
	while (tree_log_has_pending(log) && settle_round(rel, log, may_wait, &written))
		if (++rounds > TREE_MAX_ROUNDS)
			tree_raise_interference(rel,
									"moves rows again whenever they have been placed");
	Assert(may_wait || !tree_log_has_pending(log));
	log->rewriting = InvalidSubTransactionId;
	log->has_new_changes = false;
	tree_activity_close(log->activity, TREE_UPKEEP_STATEMENT);

	if (role != user)
		SetUserIdAndSecContext(user, context);
	if (!tree_log_has_pending(log))
		tree_log_trim(log);
	return written;
}

Relation
tree_open_pending(const TreeLog *log)
{
	return tree_log_has_pending(log) ? try_table_open(log->relid, RowExclusiveLock)
									 : NULL;
}

void
tree_require_parents(Relation rel, TreeLog *log)
{
	MemoryContext caller = CurrentMemoryContext;
	TreeForest *forest = open_forest(rel, log);
	List *orphans = tree_changes_load(forest, tree_log_pending(log));

	if (orphans != NIL)
		tree_raise_orphans(rel, forest->tree, orphans, NIL);
	close_forest(forest, caller);
}
