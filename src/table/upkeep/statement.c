/*
 * statement.c
 *	  When the changes to a managed table are settled.
 *
 * A statement has no single end: WITH, upserts and foreign key actions each fire
 * statement triggers of their own, and triggers run statements within statements.
 * So we count them, and settle when the last has ended.  By then the foreign key
 * has done its work, and no statement is left that our writes could surprise.
 *
 * Under a deferred foreign key a parent may then be missing.  All pending changes
 * wait until none is, and are settled as if they were one statement (deferred.c).
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/pg_trigger.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "table/renumber/load_table.h"
#include "table/renumber/walk.h"
#include "table/upkeep/deferred.h"
#include "table/upkeep/executor.h"
#include "table/upkeep/settle.h"
#include "table/upkeep/statement.h"
#include "executor/executor.h"

static void
on_transaction_event(XactEvent event, void *unused)
{
	ListCell *cell;

	if (event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE)
	{
		foreach(cell, tree_logs)
			tree_require_settled(lfirst(cell));
	}
	else if (event != XACT_EVENT_PARALLEL_PRE_COMMIT)
	{
		tree_logs = NIL;
		tree_forget_locks(TopSubTransactionId);
	}
}

static void
on_subtransaction_event(SubXactEvent event, SubTransactionId subxact,
						SubTransactionId parent, void *unused)
{
	ListCell *cell;

	if (event != SUBXACT_EVENT_ABORT_SUB)
		return;
	foreach(cell, tree_logs)
		tree_log_rollback(lfirst(cell), subxact);
	tree_forget_locks(subxact);
}

void
tree_statement_init(void)
{
	RegisterXactCallback(on_transaction_event, NULL);
	RegisterSubXactCallback(on_subtransaction_event, NULL);
	tree_executor_init();
	tree_deferred_init();
}

/* Has the table an AFTER statement trigger besides upkeep's and the description? */
static bool
is_watched(Relation rel, const Tree *tree)
{
	const TriggerDesc *triggers = rel->trigdesc;
	int count = 0;

	for (int i = 0; triggers != NULL && i < triggers->numtriggers; i++)
	{
		const Trigger *trigger = &triggers->triggers[i];

		count += !TRIGGER_FOR_ROW(trigger->tgtype) &&
				 TRIGGER_FOR_AFTER(trigger->tgtype) &&
				 (trigger->tgtype &
				  (TRIGGER_TYPE_INSERT | TRIGGER_TYPE_UPDATE | TRIGGER_TYPE_DELETE)) &&
				 trigger->tgfoid != tree->upkeep_function;
	}
	return count > 1;
}

/*
 * At the end of one statement: have those that are still open written and logged
 * all their rows?  They have if they are parts of the query that is finishing, as
 * in an upsert, since a part's rows come before its statement triggers.  But the
 * parts of a WITH end one by one, and a foreign key's action goes behind them all.
 * A tool has nothing under way between its queries.
 */
static bool
others_are_done(const TreeLog *log)
{
	const TreeQuery *running = tree_running_query();
	bool finishing =
		running != NULL && running->finishing &&
		running->depth == tree_trigger_depth() - 1 &&
		(!running->query->plannedstmt->hasModifyingCTE || log->uncollected == 0);
	ListCell *cell;

	foreach(cell, log->open)
	{
		const TreeStatement *statement = lfirst(cell);

		if (statement->operation != TREE_TOOL_STATEMENT &&
			(!finishing || statement->operation == TREE_UPKEEP_STATEMENT ||
			 statement->cascades ||
			 statement->command < running->query->estate->es_output_cid))
			return false;
	}
	return true;
}

/* From version 18, the end of a foreign key's action is reported as the table's owner.
 */
static uint64
settle(Relation rel, TreeLog *log)
{
	return tree_settle(rel, log, PG_VERSION_NUM >= 180000 ? log->caller : GetUserId(),
					   true);
}

/* The user's AFTER statement triggers come next, and should see a settled tree. */
static void
settle_ahead(Relation rel, TreeLog *log)
{
	ListCell *cell;

	if (log->count == log->settled || !is_watched(rel, log->tree) ||
		!others_are_done(log))
		return;
	foreach(cell, log->open)
		tree_release_claim(&((TreeStatement *) lfirst(cell))->claim);
	(void) settle(rel, log);
}

void
tree_statement_fired(Relation rel, int operation)
{
	tree_log_open(tree_log(rel), operation);
}

/*
 * A foreign key's action shares the statement triggers of the query that set it off,
 * one level up.  If their end has been reported, it reports another, but no beginning.
 */
TreeStatement *
tree_statement_writes(TreeLog *log, int operation)
{
	TreeStatement *statement = tree_log_find(log, operation, tree_trigger_depth() - 1);

	log->uncollected++;
	return statement != NULL ? statement : tree_log_open(log, operation);
}

bool
tree_statement_is_action(Relation rel, const Tree *tree)
{
	const TreeQuery *running = tree_running_query();

	return running != NULL &&
		   (running->query->estate->es_top_eflags & EXEC_FLAG_SKIP_TRIGGERS) &&
		   is_watched(rel, tree);
}

uint64
tree_statement_finished(Relation rel, int operation)
{
	TreeLog *log = tree_log(rel);
	uint64 written = 0;

	tree_log_close(log, operation);
	if (log->open != NIL)
	{
		settle_ahead(rel, log);
		return 0;
	}
	log->uncollected = 0;
	if (log->count > log->settled)
		written = settle(rel, log);
	else
		tree_log_trim(log);
	log->statement++;
	if (log->count > log->settled)
		tree_defer(rel, log);
	return written;
}

void
tree_statement_begin(Relation rel)
{
	tree_statement_fired(rel, TREE_TOOL_STATEMENT);
}

uint64
tree_statement_end(Relation rel)
{
	return tree_statement_finished(rel, TREE_TOOL_STATEMENT);
}

uint64
tree_renumber_forest(TreeForest *forest)
{
	Relation rel = forest->rel;
	MemoryContext caller = MemoryContextSwitchTo(forest->context);
	TreeWriter *writer = tree_writer_open(rel, forest->tree, &forest->shape, true);
	TreeLog *log = tree_log(rel);
	uint64 written;

	Assert(forest->reader == NULL && log->count == log->settled);
	LockRelation(rel, RowExclusiveLock);
	tree_log_open(log, TREE_UPKEEP_STATEMENT);
	log->rewriting = GetCurrentSubTransactionId();
	tree_walk(forest, writer);
	written = tree_writer_close(writer);
	log->rewriting = InvalidSubTransactionId;
	MemoryContextSwitchTo(caller);
	tree_forest_free(forest);
	(void) tree_statement_finished(rel, TREE_UPKEEP_STATEMENT);
	return written;
}

uint64
tree_renumber_table(Relation rel, Tree *tree, bool close_gaps)
{
	TreeForest *forest = tree_whole_load(rel, tree, &tree->options.shape);

	forest->renumber = close_gaps;
	return tree_renumber_forest(forest);
}

bool
tree_statement_in_progress(Relation rel)
{
	ListCell *cell;

	foreach(cell, tree_logs)
	{
		const TreeLog *log = lfirst(cell);

		if (log->relid == RelationGetRelid(rel))
			return log->open != NIL || log->count > log->settled;
	}
	return false;
}

void
tree_statement_require_none(Relation rel, const char *function)
{
	TreeLog *log = tree_log(rel);

	if (log->open != NIL)
		ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
				errmsg("cannot call %s while a statement is changing table \"%s\"",
					   function, RelationGetRelationName(rel)),
				errhint("Call it in a statement of its own."));
	if (log->count > log->settled)
		(void) tree_settle(rel, log, GetUserId(), false);
}

void
tree_statement_place(Relation rel, ItemPointer row, TreePlace place, ItemPointer target)
{
	TreeChange *change =
		tree_log_add(rel, tree_get_for_upkeep(rel), CHANGE_PLACED, row);

	change->place = place;
	if (place == TREE_PLACE_BEFORE || place == TREE_PLACE_AFTER)
		change->target = *target;
}

void
tree_statement_rebuild(Relation rel, ItemPointer row)
{
	tree_log_add(rel, tree_get_for_upkeep(rel), CHANGE_REBUILD, row);
}
