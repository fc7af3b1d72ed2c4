/*
 * command_locks.c
 *	  Taking all the table locks of a command together, before it does any work.
 *
 * A command needs a tree, its partitions, its sources and its side table.  Applications
 * reach those in any order, so no order of ours rules out a deadlock.  We therefore
 *wait without limit only for the first lock, when we hold none.  A later one is waited
 *for briefly, and not at all if its holder is waiting too, perhaps for us.  If we do
 *not get it, we release all, and start again with that table first.
 *
 * The brief wait is shorter than deadlock_timeout, so a transaction that begins to wait
 * for us meanwhile is let in before it looks for a deadlock.
 */
#include "postgres.h"

#include "access/relation.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "storage/proc.h"
#include "storage/procarray.h"
#include "storage/sinvaladt.h"
#include "table/catalog/attempt.h"
#include "table/catalog/command_locks.h"
#include "table/catalog/tree.h"
#include "utils/guc.h"
#include "utils/hsearch.h"

/*
 * A busy table could turn a command away for ever.  So the brief wait doubles whenever
 * it runs out, and after this many attempts the command waits as any DDL does.
 */
#define MAX_POLITE_ATTEMPTS 100

/* The first brief wait is this part of deadlock_timeout. */
#define PATIENCE_DIVISOR 8

typedef struct PlannedLock
{
	Oid relid;
	LOCKMODE mode;
} PlannedLock;

struct TreeLockPlan
{
	HTAB *by_table;
	List *order; /* of PlannedLock */
};

typedef struct Command
{
	FunctionCallInfo fcinfo;
	const char *function;
	TreeLockPlanner planner;
	TreeLockPlan *plan;
	PlannedLock
		*awaited; /* the lock that ended an attempt, or is being waited for briefly */
	int patience; /* in milliseconds; 0 is without limit */
	bool is_locked;
} Command;

static TreeLockPlan *
new_plan(void)
{
	TreeLockPlan *plan = palloc0(sizeof(TreeLockPlan));
	HASHCTL control = {.keysize = sizeof(Oid),
					   .entrysize = sizeof(PlannedLock),
					   .hcxt = CurrentMemoryContext};

	plan->by_table = hash_create("nested_tree locks", 16, &control,
								 HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	return plan;
}

/* Of the modes that commands take, each conflicts with all that a lower one does. */
static PlannedLock *
enter(TreeLockPlan *plan, Oid relid, LOCKMODE mode)
{
	bool found;
	PlannedLock *lock = hash_search(plan->by_table, &relid, HASH_ENTER, &found);

	if (!found)
		plan->order = lappend(plan->order, lock);
	if (!found || mode > lock->mode)
		lock->mode = mode;
	return lock;
}

static void
put_first(TreeLockPlan *plan, PlannedLock *lock)
{
	plan->order = lcons(lock, list_delete_ptr(plan->order, lock));
}

void
tree_plan_lock(TreeLockPlan *plan, Oid relid, LOCKMODE mode)
{
	(void) enter(plan, relid, mode);
}

void
tree_plan_levels(TreeLockPlan *plan, Oid relid, LOCKMODE mode)
{
	ListCell *cell;

	foreach(cell, tree_stored_levels(relid, NoLock))
		tree_plan_lock(plan, lfirst_oid(cell), mode);
}

void
tree_plan_source(TreeLockPlan *plan, Oid relid, LOCKMODE mode)
{
	put_first(plan, enter(plan, relid, mode));
}

static bool
covers(const TreeLockPlan *held, const TreeLockPlan *wanted)
{
	ListCell *cell;

	foreach(cell, wanted->order)
	{
		const PlannedLock *lock = lfirst(cell);
		const PlannedLock *have =
			hash_search(held->by_table, &lock->relid, HASH_FIND, NULL);

		if (have == NULL || have->mode < lock->mode)
			return false;
	}
	return true;
}

/* This reads other processes without a lock.  A stale answer only costs an attempt. */
static bool
has_waiting_holder(const PlannedLock *lock)
{
	VirtualTransactionId *holders;
	LOCKTAG tag;
	int count;

	SET_LOCKTAG_RELATION(tag, MyDatabaseId, lock->relid);
	holders = GetLockConflicts(&tag, lock->mode, &count);
	for (int i = 0; i < count; i++)
	{
#if PG_VERSION_NUM >= 170000
		const PGPROC *process = ProcNumberGetProc(holders[i].procNumber);
#else
		const PGPROC *process = BackendIdGetProc(holders[i].backendId);
#endif

		if (process != NULL && process->waitLock != NULL)
			return true;
	}
	return false;
}

/* Returns false, or raises an error, if the command must step back. */
static bool
lock_briefly(Command *command, PlannedLock *lock)
{
	int level;

	if (ConditionalLockRelationOid(lock->relid, lock->mode))
		return true;
	command->awaited = lock;
	if (has_waiting_holder(lock))
		return false;

	/* A lock_timeout of the caller's that is shorter ends the command, as usual. */
	level = NewGUCNestLevel();
	if (LockTimeout > 0 && LockTimeout <= command->patience)
		command->awaited = NULL;
	else
		(void) set_config_option("lock_timeout", psprintf("%d", command->patience),
								 PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0,
								 false);
	LockRelationOid(lock->relid, lock->mode);
	/* The time may have run out just as the lock was granted. */
	CHECK_FOR_INTERRUPTS();
	AtEOXact_GUC(true, level);
	command->awaited = NULL;
	return true;
}

/*
 * The first attempt has no plan yet, and only makes one.  The locks that the planner
 * takes go with the attempt, so none of them is upgraded later.
 */
static bool
attempt_locks(void *argument)
{
	Command *command = argument;
	TreeLockPlan *needed;
	Relation rel;
	ListCell *cell;

	foreach(cell, command->plan->order)
	{
		PlannedLock *lock = lfirst(cell);

		if (foreach_current_index(cell) == 0 || command->patience == 0)
			LockRelationOid(lock->relid, lock->mode);
		else if (!lock_briefly(command, lock))
			return false;
	}

	needed = new_plan();
	rel = tree_open_owned(command->fcinfo, command->function, AccessShareLock);
	command->planner(needed, rel, command->fcinfo);
	tree_plan_lock(needed, RelationGetRelid(rel), AccessShareLock);
	relation_close(rel, AccessShareLock);
	command->is_locked = covers(command->plan, needed);
	command->plan = needed;
	return command->is_locked;
}

static bool
asks_to_step_back(const Command *command, const ErrorData *error)
{
	return command->awaited != NULL &&
		   (error->sqlerrcode == ERRCODE_LOCK_NOT_AVAILABLE ||
			error->sqlerrcode == ERRCODE_T_R_DEADLOCK_DETECTED);
}

Relation
tree_open_for_command(FunctionCallInfo fcinfo, const char *function,
					  TreeLockPlanner planner)
{
	Command command = {.fcinfo = fcinfo,
					   .function = function,
					   .planner = planner,
					   .plan = new_plan(),
					   .patience = Max(DeadlockTimeout / PATIENCE_DIVISOR, 1)};

	for (int attempts = 1; !command.is_locked; attempts++)
	{
		ErrorData *error = tree_attempt(attempt_locks, &command);

		if (error != NULL && !asks_to_step_back(&command, error))
			ReThrowError(error);
		if (command.awaited != NULL)
			put_first(command.plan, command.awaited);
		command.awaited = NULL;
		if (attempts == MAX_POLITE_ATTEMPTS)
			command.patience = 0;
		else if (error != NULL && command.patience <= PG_INT32_MAX / 2)
			command.patience *= 2;
	}
	return tree_open(PG_GETARG_OID(0), NoLock);
}
