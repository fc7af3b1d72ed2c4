/*
 * statement.c
 *	  When the changes to a managed table are settled.
 *
 * A statement has no single end.  WITH, upserts and foreign key actions each fire
 * statement triggers of their own, and triggers run statements within statements.  So
 * we keep a list of the open ones (journal/activity.h), and settle when the last has
 * ended.  By then the foreign key has done its work, and no statement is left that our
 * writes could surprise.
 *
 * Under a deferred foreign key a parent may still be missing at that point.  Then all
 * pending changes wait until none is, and are settled as if one statement had made them
 * (deferred.c).
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_trigger.h"
#include "commands/trigger.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "renumber/load_table.h"
#include "renumber/walk.h"
#include "rows/report.h"
#include "storage/lmgr.h"
#include "totals/totals.h"
#include "triggers/executor.h"
#include "triggers/parent.h"
#include "triggers/policies.h"
#include "triggers/reserve.h"
#include "triggers/settle.h"
#include "triggers/several.h"
#include "triggers/statement.h"
#include "utils/snapmgr.h"

/*
 * Queue a trigger event of our own, behind those that are queued so far.
 *
 * The event names one of the table's ordinary upkeep triggers, so no table needs a
 * trigger just for this.  It calls itself a TRUNCATE, for which those never fire, and
 * tree_upkeep knows it by that.  The server takes its timing from the Trigger that it
 * is queued with.
 */
static void
queue_event(Relation rel, bool deferred)
{
	Oid function = tree_table_get(rel, TREE_FOR_UPKEEP)->upkeep_function;
	const TriggerDesc *all = rel->trigdesc;

	for (int i = 0; all != NULL && i < all->numtriggers; i++)
		if (all->triggers[i].tgfoid == function)
		{
			Trigger trigger = {.tgoid = all->triggers[i].tgoid,
							   .tgtype = TRIGGER_TYPE_AFTER | TRIGGER_TYPE_TRUNCATE,
							   .tgenabled = TRIGGER_FIRES_ALWAYS,
							   .tgdeferrable = deferred,
							   .tginitdeferred = deferred};
			TriggerDesc one = {.triggers = &trigger,
							   .numtriggers = 1,
							   .trig_truncate_after_statement = true};
			ResultRelInfo target = {
				.type = T_ResultRelInfo, .ri_RelationDesc = rel, .ri_TrigDesc = &one};

			ExecASTruncateTriggers(NULL, &target);
			return;
		}
}

/* Leave the changes pending, and try again when the deferred triggers run. */
static void
postpone(Relation rel, TreeLog *log)
{
	tree_log_postpone(log);
	AfterTriggerBeginQuery();
	queue_event(rel, true);
	AfterTriggerEndQuery(NULL);
}

/* Does the table have an AFTER statement trigger of the user's? */
static bool
has_statement_trigger(Relation rel, const TreeTable *table)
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
	/* Each tree's description is such a trigger too. */
	return count > list_length(table->trees);
}

/*
 * Called from an AFTER statement trigger.  Returns the command id of the query that
 * fired it, if all parts of that query have logged their rows; else InvalidCommandId.
 *
 * A part's row triggers fire before its statement triggers, also in an upsert.  But the
 * parts of a WITH end one by one, and a foreign key's action comes after them all.
 */
static CommandId
finishing_command(const TreeActivity *activity)
{
	const TreeQuery *running = tree_running_query();

	/*
	 * A query that loaded the library as it was finishing has missed our hook.  It may
	 * have a WITH, and its snapshot is the active one.
	 */
	if (running == NULL)
		return activity->uncollected == 0 && ActiveSnapshotSet()
				   ? GetActiveSnapshot()->curcid
				   : InvalidCommandId;
	if (!running->finishing || running->depth != tree_trigger_depth() - 1 ||
		(running->query->plannedstmt->hasModifyingCTE && activity->uncollected != 0))
		return InvalidCommandId;
	return running->query->estate->es_output_cid;
}

/*
 * At the end of one statement: have those that are still open written and logged all
 * their rows?  They have if they are parts of the query that is finishing.  A tool's
 * statement does not count, since it writes nothing between its queries.
 */
static bool
others_are_done(const TreeActivity *activity)
{
	CommandId finishing = finishing_command(activity);
	ListCell *cell;

	foreach(cell, activity->open)
	{
		const TreeStatement *statement = lfirst(cell);

		if (statement->operation != TREE_TOOL_STATEMENT &&
			(finishing == InvalidCommandId ||
			 statement->operation == TREE_UPKEEP_STATEMENT ||
			 statement->has_unlogged_action || statement->command < finishing))
			return false;
	}
	return true;
}

/*
 * The role as which changes are settled.  From version 18 it cannot be the current
 * user, since the end of a foreign key's action is reported as the table's owner.
 */
static Oid
settling_role(const TreeActivity *activity)
{
	return PG_VERSION_NUM >= 180000 ? activity->caller : GetUserId();
}

/*
 * Settle although some statements are still open, if they have all their rows logged.
 * The user's AFTER statement triggers on "rel" fire next, and should see a settled
 * tree.
 */
static void
settle_ahead(Relation rel, TreeActivity *activity)
{
	for (int i = 0; i < list_length(tree_logs); i++)
	{
		TreeLog *log = list_nth(tree_logs, i);
		Relation leaf;
		ListCell *cell;

		if (log->activity != activity || !tree_log_has_pending(log))
			continue;
		if (!has_statement_trigger(rel, log->tree->table) || !others_are_done(activity))
			return;
		foreach(cell, activity->open)
			tree_statement_release_claims(lfirst(cell));
		if ((leaf = tree_open_pending(log)) == NULL)
			continue;
		(void) tree_settle(leaf, log, settling_role(activity), true);
		table_close(leaf, NoLock);
	}
}

/*
 * Settle one log after the last statement has ended, or postpone it if a parent is
 * missing.  Returns the number of rows changed.
 */
static uint64
finish_log(TreeLog *log, Oid role, int round)
{
	Relation leaf = tree_open_pending(log);
	uint64 written = 0;

	Assert(log->activity->open == NIL);
	log->has_new_changes = false;
	if (leaf != NULL && round > TREE_MAX_ROUNDS)
		tree_raise_interference(leaf,
								"moves rows again whenever they have been placed");
	if (leaf != NULL)
		written = tree_settle(leaf, log, role, true);
	tree_reserve_forget(log);
	tree_parent_give_back(log);
	if (leaf == NULL && !tree_log_has_pending(log))
		tree_log_trim(log);
	log->statement_number++;
	if (leaf == NULL)
		return 0;
	if (tree_log_has_pending(log))
		postpone(leaf, log);
	table_close(leaf, NoLock);
	return written;
}

/* Each table is tried once, since the tries count while totals wait for a cascade. */
static void
settle_totals(List *roots)
{
	ListCell *cell;

	foreach(cell, list_concat_unique_oid(roots, tree_totals_pending()))
		if (!tree_log_in_progress(lfirst_oid(cell)))
			tree_totals_settle(lfirst_oid(cell));
}

void
tree_statement_settle_totals(void)
{
	settle_totals(NIL);
}

uint64
tree_statement_settle_rest(TreeActivity *activity, Oid role)
{
	uint64 written = 0;
	bool again = true;

	for (int round = 1; again; round++)
	{
		again = false;
		for (int i = 0; i < list_length(tree_logs); i++)
		{
			TreeLog *log = list_nth(tree_logs, i);

			if (log->activity != activity || !log->has_new_changes)
				continue;
			written += finish_log(log, role, round);
			again = true;
		}
	}

	/*
	 * Totals come last, since they climb the settled tree under its locks.  The table
	 * may also be another tree's source, and upkeep fires no statement trigger.
	 */
	settle_totals(list_make1_oid(activity->root));
	if (!tree_log_in_progress(activity->root))
		tree_policies_check_rows(activity->root);
	return written;
}

TreeStatement *
tree_statement_writes(Relation rel, const TreeTable *table, int operation)
{
	/*
	 * A foreign key's action belongs to the statement that set it off, which is one
	 * trigger level up.  No action inserts, and an INSERT in a trigger needs a claim of
	 * its own.
	 */
	int depth = tree_trigger_depth() - (operation != TRIGGER_EVENT_INSERT);
	TreeActivity *activity = tree_activity(table->root);
	TreeStatement *statement = tree_activity_find(activity, operation, depth);

	if (statement != NULL)
		return statement;

	/*
	 * No beginning was reported.  That happens for an action whose statement has ended
	 * already, which reports another end, and for a statement on a level above.  If
	 * that level is not managed it reports no end either, so we queue one.  Our event
	 * would fire before the rows' events, so it is then queued once more, behind them.
	 */
	statement = tree_activity_open(activity, operation);
	if (table->parent_is_unmanaged)
	{
		statement->ends_to_come = 2;
		queue_event(rel, false);
	}
	return statement;
}

bool
tree_statement_event(Relation rel)
{
	TreeStatement *next = NULL;
	ListCell *cell;

	foreach(cell, tree_table_activity(rel)->open)
	{
		TreeStatement *statement = lfirst(cell);

		if (statement->depth >= tree_trigger_depth() &&
			statement->ends_to_come > (next ? next->ends_to_come : 0))
			next = statement;
	}
	if (next == NULL)
		return false;
	if (--next->ends_to_come > 0)
		queue_event(rel, false);
	else
		(void) tree_statement_finished(rel, next->operation);
	return true;
}

bool
tree_statement_is_action(Relation rel, const TreeTable *table)
{
	return tree_query_is_action() &&
		   (rel->rd_rel->relispartition || has_statement_trigger(rel, table));
}

typedef struct Finish
{
	TreeActivity *activity;
	Oid role;
	uint64 written;
} Finish;

/*
 * Each statement takes the trees by number, whichever its transaction wrote first.  A
 * log that is made meanwhile is left for tree_statement_settle_rest.
 */
static void
finish_logs(void *argument)
{
	Finish *finish = argument;

	finish->written = 0;
	for (int number = TREE_FIRST, highest = TREE_FIRST; number <= highest; number++)
		for (int i = 0; i < list_length(tree_logs); i++)
		{
			TreeLog *log = list_nth(tree_logs, i);

			if (log->activity != finish->activity)
				continue;
			highest = Max(highest, log->number);
			if (log->number == number)
				finish->written += finish_log(log, finish->role, 0);
		}
}

uint64
tree_statement_finished(Relation rel, int operation)
{
	TreeActivity *activity = tree_table_activity(rel);
	Finish finish = {.activity = activity, .role = settling_role(activity)};

	tree_activity_close(activity, operation);
	if (activity->open != NIL)
	{
		settle_ahead(rel, activity);
		return 0;
	}
	activity->uncollected = 0;
	tree_settle_retreating(activity, finish_logs, &finish);
	return finish.written + tree_statement_settle_rest(activity, finish.role);
}

void
tree_statement_begin(Relation rel)
{
	tree_activity_open(tree_table_activity(rel), TREE_TOOL_STATEMENT);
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

	Assert(forest->reader == NULL && !tree_log_has_pending(log));
	LockRelation(rel, RowExclusiveLock);
	tree_activity_open(log->activity, TREE_UPKEEP_STATEMENT);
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
	return tree_log_in_progress(tree_root_of(rel));
}

void
tree_statement_require_none(Relation rel, const char *function)
{
	TreeActivity *activity = tree_table_activity(rel);

	if (activity->open != NIL)
		ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
				errmsg("cannot call %s while a statement is changing table \"%s\"",
					   function, RelationGetRelationName(rel)),
				errhint("Call it in a statement of its own."));
	for (int i = 0; i < list_length(tree_logs); i++)
	{
		TreeLog *log = list_nth(tree_logs, i);
		Relation leaf = log->activity == activity ? tree_open_pending(log) : NULL;

		if (leaf == NULL)
			continue;
		(void) tree_settle(leaf, log, GetUserId(), false);
		table_close(leaf, NoLock);
	}
	(void) tree_statement_settle_rest(activity, GetUserId());
}

/* The direction of the innermost tool's statement. */
static TreeDirection *
tool_direction(Relation rel)
{
	TreeStatement *tool =
		tree_activity_find(tree_table_activity(rel), TREE_TOOL_STATEMENT, 0);

	Assert(tool != NULL);
	return &tool->direction;
}

void
tree_statement_direct(Relation rel, int number, ItemPointer row, TreePlace place,
					  ItemPointer target)
{
	TreeDirection *direction = tool_direction(rel);

	*direction = (TreeDirection){.is_set = true, .number = number, .place = place};
	if (row != NULL)
		direction->row = *row;
	if (place == TREE_PLACE_BEFORE || place == TREE_PLACE_AFTER)
		direction->target = *target;
}

/* A row that still has the version which was directed has been skipped by a trigger. */
void
tree_statement_place(Relation rel, Tree *tree, ItemPointer row, TreePlace place,
					 ItemPointer target)
{
	TreeDirection *direction = tool_direction(rel);
	bool granted = direction->is_set && direction->granted &&
				   memcmp(&direction->row, row, sizeof(ItemPointerData)) != 0;
	TreeChange *change =
		tree_log_add(rel, tree, CHANGE_PLACED | (granted ? CHANGE_GRANTED : 0), row);

	direction->is_set = false;
	change->place = place;
	if (place == TREE_PLACE_BEFORE || place == TREE_PLACE_AFTER)
		change->target = *target;
}

void
tree_statement_rebuild(Relation rel, Tree *tree, ItemPointer row)
{
	tree_log_add(rel, tree, CHANGE_REBUILD, row);
}
