/*
 * step.c
 *	  The transactions of an online attach, and how they wait.
 *
 * A "step" is one transaction of the call.  A request for a strong lock blocks all who
 * queue behind it, so it is given up after lock_wait.  All other waits last as long as
 * it takes.  They hold no snapshot, which would hold back vacuum and other sessions'
 * index builds.
 */
#include "postgres.h"

#include "access/subtrans.h"
#include "access/xact.h"
#include "catalog/attempt.h"
#include "catalog/options.h"
#include "locks/holders.h"
#include "miscadmin.h"
#include "online/step.h"
#include "storage/latch.h"
#include "storage/lmgr.h"
#include "storage/proc.h"
#include "storage/procarray.h"
#include "storage/sinvaladt.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"
#include "utils/timeout.h"
#include "utils/timestamp.h"
#include "utils/wait_event.h"

#define REPORT_MILLISECONDS 10000

void
tree_step_end(void)
{
	while (ActiveSnapshotSet())
		PopActiveSnapshot();
	CommitTransactionCommand();
	StartTransactionCommand();
	XactIsoLevel = XACT_READ_COMMITTED;
}

void
tree_step_sleep(int milliseconds)
{
	(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
					 milliseconds, PG_WAIT_EXTENSION);
	ResetLatch(MyLatch);
	CHECK_FOR_INTERRUPTS();
}

bool
tree_step_report_is_due(TreeOnline *online)
{
	TimestampTz now = GetCurrentTimestamp();

	if (!TimestampDifferenceExceeds(online->reported, now, REPORT_MILLISECONDS))
		return false;
	online->reported = now;
	online->has_reported = true;
	return true;
}

/* Tell the client whom we wait for.  A pid of 0 stands for a prepared transaction. */
static void
name_blocker(Oid relid, int pid, const char *reason)
{
	const char *table = get_rel_name(relid);

	if (table != NULL)
		ereport(NOTICE, errmsg("attaching table \"%s\" waits for %s, which %s", table,
							   pid != 0 ? psprintf("process %d", pid)
										: "a prepared transaction",
							   reason));
}

static int
process_of(VirtualTransactionId transaction)
{
#if PG_VERSION_NUM >= 170000
	const PGPROC *process = ProcNumberGetProc(transaction.procNumber);
#else
	const PGPROC *process = BackendIdGetProc(transaction.backendId);
#endif

	return process != NULL ? process->pid : 0;
}

/* Report each of these transactions that does not end within "grace" milliseconds. */
static void
name_transactions(Oid relid, const VirtualTransactionId *transactions, int count,
				  int grace, const char *reason)
{
	TimestampTz deadline = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), grace);

	for (int i = 0; i < count; i++)
	{
		while (!VirtualXactLock(transactions[i], false) &&
			   GetCurrentTimestamp() < deadline)
			tree_step_sleep(1);
		if (!VirtualXactLock(transactions[i], false))
			name_blocker(relid, process_of(transactions[i]), reason);
	}
	InvalidateCatalogSnapshot();
}

/*
 * Report and return the transactions whose locks on the table conflict with this mode.
 */
static VirtualTransactionId *
name_lockers(Oid relid, LOCKMODE mode, int grace, int *count)
{
	VirtualTransactionId *lockers;
	LOCKTAG tag;

	SET_LOCKTAG_RELATION(tag, MyDatabaseId, relid);
	lockers = GetLockConflicts(&tag, mode, count);
	name_transactions(relid, lockers, *count, grace, "has a lock on the table");
	return lockers;
}

static void
await(const VirtualTransactionId *transactions, int count)
{
	for (int i = 0; i < count; i++)
		(void) VirtualXactLock(transactions[i], true);
}

void
tree_step_await_lockers(Oid relid, LOCKMODE mode, int grace)
{
	int count;
	VirtualTransactionId *lockers = name_lockers(relid, mode, grace, &count);

	await(lockers, count);
}

void
tree_step_await_snapshots(TreeOnline *online, Oid relid)
{
	int count;
	VirtualTransactionId *readers = GetCurrentVirtualXIDs(
		InvalidTransactionId, true, false,
		PROC_IS_AUTOVACUUM | PROC_IN_VACUUM | PROC_IN_SAFE_IC, &count);

	name_transactions(relid, readers, count, online->lock_wait, "has an old snapshot");
	await(readers, count);
}

void
tree_step_await_holders(Relation rel, TupleTableSlot *slot)
{
	List *running = NIL;
	TreeHolders holders = tree_read_holders(slot, &running);
	ListCell *cell;

	if (TransactionIdIsValid(holders.writer))
		running = list_make1_oid(holders.writer);
	else if (TransactionIdIsValid(holders.updater) && !holders.committed)
		running = list_make1_oid(holders.updater);
	foreach(cell, running)
		name_blocker(RelationGetRelid(rel),
					 BackendXidGetPid(SubTransGetTopmostTransaction(lfirst_oid(cell))),
					 "has locked a row");
	ExecClearTuple(slot);
	foreach(cell, running)
		XactLockTableWait(lfirst_oid(cell), NULL, NULL, XLTW_None);
}

/*
 * Lock a table, however long that takes, in a mode that no reader or writer queues
 * behind.  Autovacuum gives way to such a request.
 */
static void
lock_patiently(TreeOnline *online, Oid relid, LOCKMODE mode)
{
	int count;

	if (ConditionalLockRelationOid(relid, mode))
		return;
	(void) name_lockers(relid, mode, online->lock_wait, &count);
	LockRelationOid(relid, mode);
}

typedef struct TimedLocking
{
	int milliseconds;
	void (*lock)(void *);
	void *arg;
} TimedLocking;

/* Take locks under one timer.  lock_timeout would start anew with each wait. */
static bool
lock_in_time(void *argument)
{
	TimedLocking *locking = argument;

	PG_TRY();
	{
		enable_timeout_after(LOCK_TIMEOUT, locking->milliseconds);
		locking->lock(locking->arg);
	}
	PG_CATCH();
	{
		disable_timeout(LOCK_TIMEOUT, true);
		PG_RE_THROW();
	}
	PG_END_TRY();
	disable_timeout(LOCK_TIMEOUT, true);
	/* The time may have run out just as the last lock was granted. */
	CHECK_FOR_INTERRUPTS();
	return true;
}

bool
tree_step_briefly(TreeOnline *online, void (*lock)(void *), void *arg)
{
	TimedLocking locking = {online->lock_wait, lock, arg};
	ErrorData *error = tree_attempt(lock_in_time, &locking);

	if (error == NULL)
		return true;
	if (error->sqlerrcode != ERRCODE_LOCK_NOT_AVAILABLE &&
		error->sqlerrcode != ERRCODE_T_R_DEADLOCK_DETECTED)
		ReThrowError(error);
	FreeErrorData(error);
	return false;
}

typedef struct TableLocks
{
	List *tables;
	LOCKMODE mode;
	Oid last; /* that was asked for */
} TableLocks;

static void
lock_tables(void *arg)
{
	TableLocks *locks = arg;
	ListCell *cell;

	foreach(cell, locks->tables)
	{
		locks->last = lfirst_oid(cell);
		LockRelationOid(locks->last, locks->mode);
	}
}

/*
 * Lock a table and its partitions in a mode that blocks writers, trying for lock_wait
 * at a time.  After a failure, wait for the transactions that were in the way before
 * trying again.
 */
static void
lock_out_writers(TreeOnline *online, Oid relid, LOCKMODE mode)
{
	for (;;)
	{
		TableLocks locks = {.mode = mode, .last = relid};
		ListCell *cell;

		lock_patiently(online, relid, ShareUpdateExclusiveLock);
		locks.tables = tree_levels(relid, NoLock);
		foreach(cell, locks.tables)
			lock_patiently(online, lfirst_oid(cell), ShareUpdateExclusiveLock);
		if (tree_step_briefly(online, lock_tables, &locks))
			return;
		tree_step_end();
		tree_step_await_lockers(locks.last, mode, 0);
		tree_step_sleep(online->lock_wait);
	}
}

Relation
tree_step_begin(TreeOnline *online, Oid relid, LOCKMODE mode)
{
	Relation rel;

	Assert(!ActiveSnapshotSet());
	Assert(!IsolationUsesXactSnapshot());
	if (mode > ShareUpdateExclusiveLock)
		lock_out_writers(online, relid, mode);
	else
		lock_patiently(online, relid, mode);
	PushActiveSnapshot(GetTransactionSnapshot());
	rel = tree_open(relid, NoLock);
	tree_require_owner(relid);
	return rel;
}

void
tree_step_raise_changed(Relation rel)
{
	ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("table \"%s\" was altered while it was being attached",
				   RelationGetRelationName(rel)),
			errhint("Call tree_attach_concurrently again."));
}

Tree *
tree_step_require_options(Relation rel, const TreeOptions *options)
{
	Tree *tree = tree_lookup(rel, options->number);

	if (tree == NULL || !tree_options_equal(&tree->options, options) ||
		tree->options.stage != options->stage)
		tree_step_raise_changed(rel);
	return tree;
}

void
tree_step_require_columns(Relation rel, const TreeOptions *options)
{
	List *columns = list_make2_int(options->id, options->parent);
	ListCell *cell;

	if (options->columns[0] != InvalidAttrNumber)
		columns = lappend_int(columns, options->columns[0]);
	for (int i = 0; i < options->nscope; i++)
		columns = lappend_int(columns, options->scope[i]);
	for (int i = 0; i < options->order.ncolumns; i++)
		columns = lappend_int(columns, options->order.columns[i].attnum);
	foreach(cell, columns)
		if (TupleDescAttr(RelationGetDescr(rel), lfirst_int(cell) - 1)->attisdropped)
			tree_step_raise_changed(rel);
}
