/*
 * command_locks.c
 *	  Taking all the table locks of a command together, before it does any work.
 *
 * A command needs a tree, its partitions, its sources and its side table.  Applications
 * reach those in any order, so no order of ours rules out a deadlock.  We therefore
 * wait without limit only for the first lock, when we hold none.  A later one is waited
 * for briefly, and not once its holder is waiting too, perhaps for us.  If we do not
 * get it, we release all, and start again with that table first.
 *
 * The brief wait is shorter than deadlock_timeout, so a transaction that begins to wait
 * for us meanwhile is let in before it looks for a deadlock.
 *
 * Two kinds of load could turn a command away for ever.  One is long transactions that
 * overlap on two tables, so the brief wait doubles whenever it runs out.  The other is
 * writers who cross two tables in both orders without a pause.  Whichever table we
 * lock, one of them then waits for it and holds the other, so in the end we wait as any
 * DDL does, and leave it to the server to choose a victim.
 */
#include "postgres.h"

#include "access/relation.h"
#include "catalog/attempt.h"
#include "catalog/rule_store.h"
#include "miscadmin.h"
#include "schema/command_locks.h"
#include "storage/lmgr.h"
#include "storage/proc.h"
#include "storage/procarray.h"
#include "storage/sinvaladt.h"
#include "utils/guc.h"
#include "utils/hsearch.h"

/* After this many attempts, a command waits for each lock without limit. */
#define MAX_POLITE_ATTEMPTS 200

/* At first, no piece of a brief wait is longer than this part of deadlock_timeout. */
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
	TreeLockLister lister;
	void *argument;
	TreeLockPlan *plan;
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

/*
 * Add a lock to a plan, or strengthen it.  The highest mode covers the others, because
 * each mode that commands take conflicts with all that a lower one does.
 */
static PlannedLock *
enter(TreeLockPlan *plan, Oid relid, LOCKMODE mode)
{
	bool found;
	PlannedLock *lock = hash_search(plan->by_table, &relid, HASH_ENTER, &found);

	Assert(mode != NoLock && mode != ShareLock);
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

/*
 * The owner of a tree can store a rule that names any table as its side table.  So we
 * take more than a reader's lock there only if the caller owns that table too.
 */
void
tree_plan_table(TreeLockPlan *plan, Relation rel, LOCKMODE mode, LOCKMODE side_mode)
{
	List *above = tree_levels_above(RelationGetRelid(rel));
	ListCell *cell;

	for (int i = list_length(above) - 1; i >= 0; i--)
		tree_plan_lock(plan, list_nth_oid(above, i), AccessShareLock);
	if (mode == AccessShareLock)
		tree_plan_lock(plan, RelationGetRelid(rel), mode);
	else
		tree_plan_levels(plan, RelationGetRelid(rel), mode);
	foreach(cell, tree_rules_stored(rel))
	{
		const TreeRule *rule = lfirst(cell);

		if (rule->kind != RULE_TOTAL)
			continue;
		tree_plan_lock(plan, rule->side,
					   tree_is_owner(rule->side) ? side_mode : AccessShareLock);
		if (OidIsValid(rule->source))
			tree_plan_lock(plan, rule->source, AccessShareLock);
	}
}

/* Are all the wanted locks among those that are held, at least as strongly? */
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

/*
 * Is a holder of a conflicting lock itself waiting for a lock?  This reads other
 * processes' state without a lock.  A stale answer only costs an attempt.
 */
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

typedef struct TimedWait
{
	const PlannedLock *lock;
	int milliseconds;
} TimedWait;

/* An action for tree_attempt: wait for a lock, or raise an error on a timeout. */
static bool
wait_until_timeout(void *argument)
{
	const TimedWait *wait = argument;
	int level = NewGUCNestLevel();

	(void) set_config_option("lock_timeout", psprintf("%d", wait->milliseconds),
							 PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0,
							 false);
	LockRelationOid(wait->lock->relid, wait->lock->mode);
	/* The time may have run out just as the lock was granted. */
	CHECK_FOR_INTERRUPTS();
	AtEOXact_GUC(true, level);
	return true;
}

/*
 * Wait briefly for a lock, and return false if the command must release its locks and
 * start again.  The wait is cut into growing pieces, so that we soon notice a holder
 * who has come to wait for us.
 */
static bool
lock_briefly(Command *command, const PlannedLock *lock)
{
	TimedWait wait = {lock, 1};

	if (ConditionalLockRelationOid(lock->relid, lock->mode))
		return true;
	while (!has_waiting_holder(lock))
	{
		ErrorData *error;

		if (wait.milliseconds > command->patience)
		{
			command->patience = Min(command->patience, PG_INT32_MAX / 4) * 2;
			return false;
		}
		if ((error = tree_attempt(wait_until_timeout, &wait)) == NULL)
			return true;
		/* The caller's own lock_timeout ends the command, as usual. */
		if ((error->sqlerrcode != ERRCODE_LOCK_NOT_AVAILABLE &&
			 error->sqlerrcode != ERRCODE_T_R_DEADLOCK_DETECTED) ||
			(LockTimeout > 0 && wait.milliseconds >= LockTimeout))
			ReThrowError(error);
		FreeErrorData(error);
		wait.milliseconds *= 2;
	}
	return false;
}

/*
 * An action for tree_attempt: take the planned locks, plan again under them, and return
 * whether they cover the new plan.  The first attempt has no plan yet, and only makes
 * one.  The locks that the planner takes are released with a failed attempt, so none of
 * them is upgraded later.
 */
static bool
attempt_locks(void *argument)
{
	Command *command = argument;
	TreeLockPlan *needed;
	ListCell *cell;

	foreach(cell, command->plan->order)
	{
		PlannedLock *lock = lfirst(cell);

		if (foreach_current_index(cell) == 0 || command->patience == 0)
			LockRelationOid(lock->relid, lock->mode);
		else if (!lock_briefly(command, lock))
		{
			put_first(command->plan, lock);
			return false;
		}
	}

	needed = new_plan();
	command->lister(needed, command->argument);
	command->is_locked = covers(command->plan, needed);
	command->plan = needed;
	return command->is_locked;
}

void
tree_take_locks(TreeLockLister lister, void *argument)
{
	Command command = {.lister = lister,
					   .argument = argument,
					   .plan = new_plan(),
					   .patience = Max(DeadlockTimeout / PATIENCE_DIVISOR, 1)};

	for (int attempts = 1; !command.is_locked; attempts++)
	{
		ErrorData *error = tree_attempt(attempt_locks, &command);

		if (error != NULL)
			ReThrowError(error);
		if (attempts == MAX_POLITE_ATTEMPTS)
			command.patience = 0;
	}
}

/* A call of one of our SQL functions. */
typedef struct Call
{
	FunctionCallInfo fcinfo;
	const char *function;
	TreeLockPlanner planner;
} Call;

static void
plan_call(TreeLockPlan *plan, void *argument)
{
	const Call *call = argument;
	Relation rel = tree_open_owned(call->fcinfo, call->function, AccessShareLock);

	call->planner(plan, rel, call->fcinfo);
	tree_plan_lock(plan, RelationGetRelid(rel), AccessShareLock);
	relation_close(rel, AccessShareLock);
}

Relation
tree_open_for_command(FunctionCallInfo fcinfo, const char *function,
					  TreeLockPlanner planner)
{
	tree_take_locks(plan_call, &(Call){fcinfo, function, planner});
	return tree_open(PG_GETARG_OID(0), NoLock);
}
