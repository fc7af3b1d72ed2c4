/*
 * statement.c
 *	  When the changes to a managed table are settled.
 *
 * A statement has no single end: WITH, upserts and foreign key actions each fire
 * statement triggers of their own, and triggers run statements within statements.
 * So we count them, and settle when the last has ended.  By then the foreign key
 * has done its work, and no statement is left that our writes could surprise.
 *
 * A statement on a partitioned table may write any leaf, so all levels share one
 * count, and each leaf has a log of its own.
 *
 * Under a deferred foreign key a parent may then be missing.  All pending changes
 * wait until none is, and are settled as if they were one statement (deferred.c).
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_trigger.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "renumber/load_table.h"
#include "renumber/walk.h"
#include "rows/report.h"
#include "storage/lmgr.h"
#include "totals/totals.h"
#include "triggers/deferred.h"
#include "triggers/executor.h"
#include "triggers/settle.h"
#include "triggers/statement.h"
#include "utils/snapmgr.h"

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
	tree_totals_init();
}

/* Has the table an AFTER statement trigger besides upkeep's and the descriptions? */
static bool
is_watched(Relation rel, const TreeTable *table)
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
				 trigger->tgfoid != table->upkeep_function;
	}
	return count > list_length(table->trees);
}

/*
 * From an AFTER statement trigger: the command of the query that fired it, if all the
 * parts of that query have logged their rows; else InvalidCommandId.  A part's rows
 * come before its statement triggers, as in an upsert.  But the parts of a WITH end one
 * by one, and a foreign key's action goes behind them all.
 *
 * A query that loads the library as it finishes has missed the hook.  It may have a
 * WITH, and its snapshot is the active one.
 */
static CommandId
finishing_command(const TreeLog *root)
{
	const TreeQuery *running = tree_running_query();

	if (running == NULL)
		return root->uncollected == 0 && ActiveSnapshotSet()
				   ? GetActiveSnapshot()->curcid
				   : InvalidCommandId;
	if (!running->finishing || running->depth != tree_trigger_depth() - 1 ||
		(running->query->plannedstmt->hasModifyingCTE && root->uncollected != 0))
		return InvalidCommandId;
	return running->query->estate->es_output_cid;
}

/*
 * At the end of one statement: have those that are still open written and logged
 * all their rows?  They have if they are parts of the query that is finishing.  A tool
 * has nothing under way between its queries.
 */
static bool
others_are_done(const TreeLog *log)
{
	CommandId finishing = finishing_command(log->root);
	ListCell *cell;

	foreach(cell, log->root->open)
	{
		const TreeStatement *statement = lfirst(cell);

		if (statement->operation != TREE_TOOL_STATEMENT &&
			(finishing == InvalidCommandId ||
			 statement->operation == TREE_UPKEEP_STATEMENT || statement->cascades ||
			 statement->command < finishing))
			return false;
	}
	return true;
}

/*
 * From version 18, the end of a foreign key's action is reported as the table's
 * owner.
 */
static Oid
settling_role(const TreeLog *root)
{
	return PG_VERSION_NUM >= 180000 ? root->caller : GetUserId();
}

/*
 * The user's AFTER statement triggers on "rel" come next, and should see a
 * settled tree.
 */
static void
settle_ahead(Relation rel, TreeLog *root)
{
	for (int i = 0; i < list_length(tree_logs); i++)
	{
		TreeLog *log = list_nth(tree_logs, i);
		Relation leaf;
		ListCell *cell;

		if (log->root != root || log->count == log->settled)
			continue;
		if (!is_watched(rel, log->tree->table) || !others_are_done(log))
			return;
		foreach(cell, root->open)
			tree_release_claim(&((TreeStatement *) lfirst(cell))->claim);
		if ((leaf = tree_open_pending(log)) == NULL)
			continue;
		(void) tree_settle(leaf, log, settling_role(root), true);
		table_close(leaf, NoLock);
	}
}

/* The last statement has ended.  What lacks a parent is left for later. */
static uint64
finish_log(TreeLog *log, Oid role, int round)
{
	Relation leaf = tree_open_pending(log);
	uint64 written = 0;

	log->has_news = false;
	if (leaf != NULL && round > TREE_MAX_ROUNDS)
		tree_raise_interference(leaf,
								"moves rows again whenever they have been placed");
	if (leaf != NULL)
		written = tree_settle(leaf, log, role, true);
	else if (log->count == log->settled)
		tree_log_trim(log);
	log->statement++;
	if (leaf == NULL)
		return 0;
	if (log->count > log->settled)
		tree_defer(leaf, log);
	table_close(leaf, NoLock);
	return written;
}

static bool
is_in_progress(Oid root)
{
	ListCell *cell;

	foreach(cell, tree_logs)
	{
		const TreeLog *log = lfirst(cell);

		if (log->root->relid == root && (log->open != NIL || log->count > log->settled))
			return true;
	}
	return false;
}

void
tree_statement_settle_totals(void)
{
	ListCell *cell;

	foreach(cell, tree_totals_pending())
		if (!is_in_progress(lfirst_oid(cell)))
			tree_totals_settle(lfirst_oid(cell));
}

/* Totals come last, since they climb the settled tree under its locks. */
uint64
tree_statement_settle_news(TreeLog *root, Oid role)
{
	uint64 written = 0;
	bool again = true;

	for (int round = 1; again; round++)
	{
		again = false;
		for (int i = 0; i < list_length(tree_logs); i++)
		{
			TreeLog *log = list_nth(tree_logs, i);

			if (log->root != root || !log->has_news)
				continue;
			written += finish_log(log, role, round);
			again = true;
		}
	}
	if (!is_in_progress(root->relid))
		tree_totals_settle(root->relid);
	/* Upkeep fires no statement trigger, and the table may be another tree's source. */
	tree_statement_settle_totals();
	return written;
}

void
tree_statement_fired(Relation rel, int operation)
{
	tree_log_open(tree_table_log(rel), operation);
}

/*
 * A foreign key's action shares the statement triggers of the query that set it off,
 * one level up.  If their end has been reported, it reports another, but no beginning.
 */
TreeStatement *
tree_statement_writes(Relation rel, const TreeTable *table, TreeLog *log, int operation)
{
	/* No action inserts, and an INSERT in a trigger needs a claim of its own. */
	int depth = tree_trigger_depth() - (operation != TRIGGER_EVENT_INSERT);
	TreeStatement *statement = tree_log_find(log, operation, depth);

	log->root->uncollected++;
	if (statement != NULL)
		return statement;
	statement = tree_log_open(log, operation);
	if (table->parent_is_unmanaged)
	{
		statement->own_ends = 2;
		tree_queue_end(rel);
	}
	return statement;
}

/*
 * A statement on a table that is not ours reports no end to its managed partition, so
 * we queue one.  That comes before the rows' events, and is queued again behind them.
 */
void
tree_statement_event(Relation rel)
{
	TreeStatement *next = NULL;
	ListCell *cell;

	foreach(cell, tree_table_log(rel)->root->open)
	{
		TreeStatement *statement = lfirst(cell);

		if (statement->depth >= tree_trigger_depth() &&
			statement->own_ends > (next ? next->own_ends : 0))
			next = statement;
	}
	if (next == NULL)
		tree_deferred_fire(rel);
	else if (--next->own_ends > 0)
		tree_queue_end(rel);
	else
		(void) tree_statement_finished(rel, next->operation);
}

bool
tree_statement_is_action(Relation rel, const TreeTable *table)
{
	const TreeQuery *running = tree_running_query();

	return running != NULL &&
		   (running->query->estate->es_top_eflags & EXEC_FLAG_SKIP_TRIGGERS) &&
		   (rel->rd_rel->relispartition || is_watched(rel, table));
}

uint64
tree_statement_finished(Relation rel, int operation)
{
	TreeLog *root = tree_table_log(rel)->root;
	Oid role = settling_role(root);
	uint64 written = 0;

	tree_log_close(root, operation);
	if (root->open != NIL)
	{
		settle_ahead(rel, root);
		return 0;
	}
	root->uncollected = 0;
	for (int i = 0; i < list_length(tree_logs); i++)
		if (((TreeLog *) list_nth(tree_logs, i))->root == root)
			written += finish_log(list_nth(tree_logs, i), role, 0);
	return written + tree_statement_settle_news(root, role);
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
	TreeLog *log = tree_log(rel, forest->tree->options.number);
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
	return is_in_progress(tree_root_of(rel));
}

void
tree_statement_require_none(Relation rel, const char *function)
{
	TreeLog *log = tree_table_log(rel);

	if (log->root->open != NIL)
		ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
				errmsg("cannot call %s while a statement is changing table \"%s\"",
					   function, RelationGetRelationName(rel)),
				errhint("Call it in a statement of its own."));
	for (int i = 0; i < list_length(tree_logs); i++)
	{
		TreeLog *member = list_nth(tree_logs, i);
		Relation leaf = member->root == log->root ? tree_open_pending(member) : NULL;

		if (leaf == NULL)
			continue;
		(void) tree_settle(leaf, member, GetUserId(), false);
		table_close(leaf, NoLock);
	}
	(void) tree_statement_settle_news(log->root, GetUserId());
}

void
tree_statement_place(Relation rel, Tree *tree, ItemPointer row, TreePlace place,
					 ItemPointer target)
{
	TreeChange *change = tree_log_add(rel, tree, CHANGE_PLACED, row);

	change->place = place;
	if (place == TREE_PLACE_BEFORE || place == TREE_PLACE_AFTER)
		change->target = *target;
}

void
tree_statement_rebuild(Relation rel, Tree *tree, ItemPointer row)
{
	tree_log_add(rel, tree, CHANGE_REBUILD, row);
}
