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
 * wait until none is, and are settled as if they were one statement.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "commands/trigger.h"
#include "miscadmin.h"
#include "table/upkeep/changes.h"
#include "table/access/lock.h"
#include "table/access/report.h"
#include "table/upkeep/statement.h"
#include "table/renumber/walk.h"
#include "utils/fmgrprotos.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

/* Triggers may answer our writes with changes of their own, but not for ever. */
#define MAX_ROUNDS 100

#define OWN_STATEMENT (-1)

static int
trigger_depth(void)
{
	LOCAL_FCINFO(call, 0);

	InitFunctionCallInfoData(*call, NULL, 0, InvalidOid, NULL, NULL);
	return DatumGetInt32(pg_trigger_depth(call));
}

static void
open_statement(TreeLog *log, int operation)
{
	MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
	TreeStatement *statement = palloc(sizeof(TreeStatement));

	*statement = (TreeStatement){.subxact = GetCurrentSubTransactionId(),
								 .operation = operation,
								 .depth = trigger_depth()};
	log->begun++;
	if (log->open == NIL)
		log->caller = GetUserId();
	log->open = lappend(log->open, statement);
	MemoryContextSwitchTo(caller);
}

/* The index of the latest such statement that is no shallower, or -1. */
static int
find_statement(const TreeLog *log, int operation, int depth)
{
	for (int i = list_length(log->open) - 1; i >= 0; i--)
	{
		const TreeStatement *statement = list_nth(log->open, i);

		if (statement->operation == operation && statement->depth >= depth)
			return i;
	}
	return -1;
}

static void
close_statement(TreeLog *log, int operation)
{
	int index = find_statement(log, operation, trigger_depth());

	if (index < 0)
		return;
	tree_release_claim(&((TreeStatement *) list_nth(log->open, index))->claim);
	tree_log_forget(log, index);
}

/* Apply the pending changes; false if they must wait for a parent. */
static bool
settle_round(Relation rel, TreeLog *log, bool may_wait, uint64 *written)
{
	Tree *tree = tree_get_for_write(rel);
	TreeForest *forest = tree_forest_create(rel, tree);
	MemoryContext caller = MemoryContextSwitchTo(forest->context);
	TreeWriter *writer = NULL;
	TreeReader reader;

	/* What waits is settled by whoever commits, which must not run this role's code. */
	may_wait &= tree->deferrable && !InSecurityRestrictedOperation();
	tree_reader_open(&reader, rel, tree, false);
	forest->reader = &reader;
	if (!may_wait || tree_changes_are_whole(&reader, log))
	{
		List *orphans = tree_changes_load(forest, log);

		if (orphans != NIL && !may_wait)
			tree_raise_orphans(rel, tree, orphans, NIL);
		else if (orphans != NIL)
			log->whole = log->settled;
		else
			writer = tree_writer_open(rel, tree, &forest->shape, true);
	}
	if (writer != NULL)
	{
		tree_log_advance(log);
		log->statement++;
		tree_walk(forest, writer);
		*written += tree_writer_close(writer);
	}
	tree_reader_close(&reader);
	MemoryContextSwitchTo(caller);
	tree_forest_free(forest);
	return writer != NULL;
}

/* A statement is open meanwhile, so those that triggers run only add to the log. */
static uint64
settle(Relation rel, TreeLog *log, bool may_wait)
{
	uint64 written = 0;
	int rounds = 0;

	if (log->filenode != rel->rd_rel->relfilenode)
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("table \"%s\" was rewritten while a parent in its tree was missing",
				   RelationGetRelationName(rel)),
			errhint("Truncate or rewrite the table in a transaction of its own."));

	open_statement(log, OWN_STATEMENT);
	log->rewriting = GetCurrentSubTransactionId();
	while (log->count > log->settled && settle_round(rel, log, may_wait, &written))
		if (++rounds > MAX_ROUNDS)
			tree_raise_interference(rel,
									"moves rows again whenever they have been placed");
	log->rewriting = InvalidSubTransactionId;
	close_statement(log, OWN_STATEMENT);

	if (log->count > log->settled)
		tree_log_postpone(log);
	else
		tree_log_trim(log);
	return written;
}

/* From version 18, the end of a foreign key's action is reported as the table's owner.
 */
static uint64
settle_as_caller(Relation rel, TreeLog *log)
{
	uint64 written;
	Oid user;
	int context;

	GetUserIdAndSecContext(&user, &context);
	if (PG_VERSION_NUM < 180000 || user == log->caller)
		return settle(rel, log, true);
	SetUserIdAndSecContext(log->caller, context | SECURITY_LOCAL_USERID_CHANGE);
	written = settle(rel, log, true);
	SetUserIdAndSecContext(user, context);
	return written;
}

/*
 * The missing parent may have been committed by another transaction, in which case
 * the foreign key is content and no statement of ours has noticed.
 */
static void
settle_before_commit(void)
{
	int next = 0;

	while (next < list_length(tree_logs))
	{
		TreeLog *log = list_nth(tree_logs, next++);
		Relation rel;

		if (log->count == log->settled ||
			(rel = try_table_open(log->relid, RowExclusiveLock)) == NULL)
			continue;
		if (log->restricted)
			ereport(
				ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg(
					"cannot leave the tree in table \"%s\" unsettled within a security-restricted operation",
					RelationGetRelationName(rel)),
				errhint("Make the change in a statement of its own."));
		PushActiveSnapshot(GetTransactionSnapshot());
		settle(rel, log, false);
		PopActiveSnapshot();
		table_close(rel, NoLock);
		AfterTriggerFireDeferred();
		next = 0;
	}
}

static void
on_transaction_event(XactEvent event, void *unused)
{
	if (event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE)
		settle_before_commit();
	else if (event != XACT_EVENT_PARALLEL_PRE_COMMIT)
	{
		tree_logs = NIL;
		tree_forget_locks(TopSubTransactionId);
	}
}

static Size
space_in_use(MemoryContext context)
{
	MemoryContextCounters counters = {0};

	context->methods->stats(context, NULL, NULL, &counters, false);
	return counters.totalspace - counters.freespace;
}

/*
 * The server keeps a committed subtransaction's memory context, 8 kB, unless
 * nothing was ever allocated in it.  Firing a statement trigger allocates there
 * and frees again, so ours would cost that much for each released savepoint.
 */
static void
release_unused_context(MemoryContext context)
{
	static Size empty;

	if (empty == 0)
	{
		MemoryContext fresh = AllocSetContextCreate(
			TopMemoryContext, "nested_tree probe", ALLOCSET_DEFAULT_SIZES);

		empty = space_in_use(fresh);
		MemoryContextDelete(fresh);
	}
	if (IsA(context, AllocSetContext) && context->firstchild == NULL &&
		context->reset_cbs == NULL && space_in_use(context) == empty)
		MemoryContextReset(context);
}

static void
on_subtransaction_event(SubXactEvent event, SubTransactionId subxact,
						SubTransactionId parent, void *unused)
{
	ListCell *cell;

	if (event == SUBXACT_EVENT_COMMIT_SUB && tree_logs != NIL)
		release_unused_context(CurTransactionContext);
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
}

void
tree_statement_fired(Relation rel, int operation)
{
	open_statement(tree_log(rel), operation);
}

/*
 * A foreign key's action shares the statement triggers of the query that set it off,
 * one level up.  If their end has been reported, it reports another, but no beginning.
 */
TreeLog *
tree_statement_writes(Relation rel, int operation)
{
	TreeLog *log = tree_log(rel);

	if (find_statement(log, operation, trigger_depth() - 1) < 0)
		open_statement(log, operation);
	return log;
}

uint64
tree_statement_finished(Relation rel, int operation)
{
	TreeLog *log = tree_log(rel);
	uint64 written = 0;

	close_statement(log, operation);
	if (log->open != NIL)
		return 0;
	if (log->count > log->settled)
		written = settle_as_caller(rel, log);
	else
		tree_log_trim(log);
	log->statement++;
	return written;
}

void
tree_statement_begin(Relation rel)
{
	tree_statement_fired(rel, OWN_STATEMENT);
}

uint64
tree_statement_end(Relation rel)
{
	return tree_statement_finished(rel, OWN_STATEMENT);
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
		settle(rel, log, false);
}

void
tree_statement_place(Relation rel, ItemPointer row, TreePlace place, ItemPointer target)
{
	TreeChange *change = tree_log_add(tree_log(rel), rel, CHANGE_PLACED, row);

	change->place = place;
	if (place == TREE_PLACE_BEFORE || place == TREE_PLACE_AFTER)
		change->target = *target;
}

void
tree_statement_rebuild(Relation rel, ItemPointer row)
{
	tree_log_add(tree_log(rel), rel, CHANGE_REBUILD, row);
}
