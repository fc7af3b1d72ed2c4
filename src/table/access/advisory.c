/*
 * advisory.c
 *	  The locks of upkeep that are not on rows.
 */
#include "postgres.h"

#include "access/subtrans.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "storage/procarray.h"
#include "table/access/advisory.h"
#include "table/access/hash.h"
#include "utils/memutils.h"

/* The last field of our advisory lock tags; those made from SQL have 1 or 2. */
typedef enum LockKind
{
	LOCK_ALL_TOPS = 0x4E01,
	LOCK_SCOPE,
	LOCK_CLAIM,
	LOCK_QUEUE,
	LOCK_GATE,
	LOCK_ALL_SCOPES,
	LOCK_MANY_SCOPES, /* one for the whole database */
	LOCK_ROLE		  /* plus a TreeRole */
} LockKind;

/* These conflict with each other, and neither with itself. */
#define PINNER_MODE ShareLock
#define MOVER_MODE RowExclusiveLock

/* A lock that is kept until commit. */
typedef struct Kept
{
	SubTransactionId subxact;
	Tree *tree;
	TreeRow *row; /* whose gate it is; NULL for a scope */
} Kept;

/* Over all tables, in the order in which they were taken. */
static List *turns;
static List *pins;

static LOCKTAG
make_tag(Oid relid, int kind, uint32 number)
{
	LOCKTAG tag;

	SET_LOCKTAG_ADVISORY(tag, MyDatabaseId, relid, number, kind);
	return tag;
}

/* The hash takes the table's field too, so it must begin with the table. */
static LOCKTAG
make_hashed_tag(int kind, uint64 hash)
{
	return make_tag((Oid) (hash >> 32), kind, (uint32) hash);
}

static LOCKTAG
make_scope_tag(const Tree *tree, const TreeRow *row)
{
	if (tree->options.nscope == 0)
		return make_tag(tree->relid, LOCK_SCOPE, 0);
	return make_hashed_tag(LOCK_SCOPE, tree_hash_scope(tree->relid, tree, row));
}

/*
 * The lock belongs to the subtransaction, as the rows that it guards do.  A cursor's
 * locks go when it fails, though what it wrote before a savepoint stays.
 */
static bool
take(const LOCKTAG *tag, LOCKMODE mode, bool wait)
{
	ResourceOwner caller = CurrentResourceOwner;
	LockAcquireResult result;

	CurrentResourceOwner = CurTransactionResourceOwner;
	result = LockAcquire(tag, mode, false, !wait);
	CurrentResourceOwner = caller;
	return result != LOCKACQUIRE_NOT_AVAIL;
}

static void
give_up(const LOCKTAG *tag, LOCKMODE mode)
{
	ResourceOwner caller = CurrentResourceOwner;

	CurrentResourceOwner = CurTransactionResourceOwner;
	LockRelease(tag, mode, false);
	CurrentResourceOwner = caller;
}

static void
acquire(Oid relid, int kind, uint32 number, LOCKMODE mode)
{
	LOCKTAG tag = make_tag(relid, kind, number);

	(void) take(&tag, mode, true);
}

/* Take a lock and let go of it.  False if it would have to wait, and must not. */
static bool
pass_through(const LOCKTAG *tag, LOCKMODE mode, bool wait)
{
	if (!take(tag, mode, wait))
		return false;
	give_up(tag, mode);
	return true;
}

static bool
is_held(const LOCKTAG *tag, LOCKMODE mode)
{
#if PG_VERSION_NUM >= 170000
	return LockHeldByMe(tag, mode, false);
#else
	return LockHeldByMe(tag, mode);
#endif
}

static List *
keep(List *list, Tree *tree, const TreeRow *row)
{
	MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
	Kept *kept = palloc(sizeof(Kept));

	*kept = (Kept){GetCurrentSubTransactionId(), tree,
				   row ? tree_row_copy_link(tree, row) : NULL};
	list = lappend(list, kept);
	MemoryContextSwitchTo(caller);
	return list;
}

/* Lock a scope, once no other transaction has all of the table's. */
static void
enter_scope(const Tree *tree, const LOCKTAG *scope, LOCKMODE mode)
{
	LOCKTAG all = make_tag(tree->relid, LOCK_ALL_SCOPES, 0);

	for (;;)
	{
		(void) take(scope, mode, true);
		if (pass_through(&all, ShareLock, false))
			return;
		give_up(scope, mode);
		(void) pass_through(&all, ShareLock, true);
	}
}

void
tree_lock_scope(Tree *tree, const TreeRow *row)
{
	LOCKTAG scope = make_scope_tag(tree, row);

	if (!TREE_LOCKING || is_held(&scope, ExclusiveLock))
		return;
	if (list_length(turns) < max_locks_per_xact || tree->options.nscope == 0)
	{
		enter_scope(tree, &scope, ExclusiveLock);
		turns = keep(turns, tree, NULL);
		return;
	}

	/* Keep newcomers out of all scopes, and wait only for whoever is in this one. */
	acquire(InvalidOid, LOCK_MANY_SCOPES, 0, ExclusiveLock);
	acquire(tree->relid, LOCK_ALL_SCOPES, 0, ExclusiveLock);
	(void) pass_through(&scope, ExclusiveLock, true);
}

bool
tree_may_keep_gate(void)
{
	return list_length(pins) < max_locks_per_xact / 4;
}

void
tree_pin_top(Tree *tree, const TreeRow *row)
{
	LOCKTAG scope = make_scope_tag(tree, row);

	if (!TREE_LOCKING || is_held(&scope, RowShareLock))
		return;
	if (tree_may_keep_gate())
	{
		enter_scope(tree, &scope, RowShareLock);
		pins = keep(pins, tree, NULL);
	}
	else
		acquire(tree->relid, LOCK_ALL_TOPS, 0, RowShareLock);
}

void
tree_lock_top(Tree *tree, const TreeRow *row)
{
	tree_lock_scope(tree, row);
	if (TREE_LOCKING)
		acquire(tree->relid, LOCK_ALL_TOPS, 0, ExclusiveLock);
}

TreeGate
tree_gate(Tree *tree, const TreeRow *row)
{
	uint64 hash = tree->relid;

	for (int i = 0; i < TREE_KEY_SCOPE + tree->options.nscope; i++)
		if (i != TREE_KEY_PARENT && !tree_row_is_null(row, i))
			hash = tree_hash_image(hash, tree_row_keys(tree, row)[i],
								   tree->keys[i].by_value, tree->keys[i].length);
	return (TreeGate){make_hashed_tag(LOCK_GATE, hash),
					  make_hashed_tag(LOCK_QUEUE, hash), false};
}

void
tree_gate_queue(TreeGate *gate)
{
	(void) pass_through(&gate->queue, PINNER_MODE, true);
}

/* A mover may have failed to close the queue, so in the end we do wait at the gate. */
void
tree_gate_share(TreeGate *gate)
{
	for (int attempt = 0; attempt < 3; attempt++)
	{
		if (take(&gate->gate, PINNER_MODE, false))
			return;
		tree_gate_queue(gate);
	}
	(void) take(&gate->gate, PINNER_MODE, true);
}

void
tree_gate_unshare(TreeGate *gate)
{
	give_up(&gate->gate, PINNER_MODE);
}

void
tree_gate_close(TreeGate *gate)
{
	gate->closed = gate->closed || take(&gate->queue, MOVER_MODE, false);
}

void
tree_gate_open(TreeGate *gate)
{
	if (gate->closed)
		give_up(&gate->queue, MOVER_MODE);
	gate->closed = false;
}

void
tree_gate_enter(TreeGate *gate)
{
	if (take(&gate->gate, MOVER_MODE, false))
		return;
	tree_gate_close(gate);
	(void) take(&gate->gate, MOVER_MODE, true);
}

void
tree_gate_leave(TreeGate *gate)
{
	give_up(&gate->gate, MOVER_MODE);
	tree_gate_open(gate);
}

void
tree_keep_gate(Tree *tree, const TreeRow *row)
{
	Assert(tree_may_keep_gate());
	pins = keep(pins, tree, row);
}

/* By the keys, and not by the lock: another row's gate may have the same tag. */
bool
tree_keeps_gate(Tree *tree, const TreeRow *row)
{
	ListCell *cell;

	foreach(cell, pins)
	{
		const Kept *pin = lfirst(cell);

		if (pin->row != NULL && pin->tree->relid == tree->relid &&
			tree_reads_alike(pin->tree, tree) &&
			tree_compare_links(tree, pin->row, TREE_KEY_ID, row, TREE_KEY_ID) == 0)
			return true;
	}
	return false;
}

void
tree_announce(const Tree *tree, TreeRole role)
{
	acquire(tree->relid, LOCK_ROLE + role, GetTopTransactionId(), ExclusiveLock);
}

/*
 * A transaction ends before it lets go of its locks, so the order of the tests
 * matters.
 */
bool
tree_may_have_role(const Tree *tree, TransactionId xid, TreeRole role)
{
	LOCKTAG tag =
		make_tag(tree->relid, LOCK_ROLE + role, SubTransGetTopmostTransaction(xid));

	return !pass_through(&tag, ShareLock, false) || !TransactionIdIsInProgress(xid);
}

/* One that we hold already is that of a row further up the stack, not yet stored. */
bool
tree_try_claim(TreeClaim *claim, Tree *tree, const TreeRow *scope,
			   const TreePosition *position)
{
	LockAcquireResult result;

	if (!TREE_LOCKING)
		return true;
	tree_release_claim(claim);
	claim->tag = make_hashed_tag(
		LOCK_CLAIM, tree_hash_image(tree_hash_scope(tree->relid, tree, scope),
									position->node, false, -1));
	result = LockAcquire(&claim->tag, ExclusiveLock, false, true);
	if (result != LOCKACQUIRE_NOT_AVAIL)
		claim->owner = CurrentResourceOwner;
	return result == LOCKACQUIRE_OK;
}

void
tree_release_claim(TreeClaim *claim)
{
	ResourceOwner caller = CurrentResourceOwner;

	if (claim->owner == NULL)
		return;
	CurrentResourceOwner = claim->owner;
	LockRelease(&claim->tag, ExclusiveLock, false);
	CurrentResourceOwner = caller;
	claim->owner = NULL;
}

static List *
forget_since(List *list, SubTransactionId subxact)
{
	while (list != NIL && ((Kept *) llast(list))->subxact >= subxact)
	{
		Kept *kept = llast(list);

		if (kept->row != NULL)
			pfree(kept->row);
		pfree(kept);
		list = list_delete_last(list);
	}
	return list;
}

void
tree_forget_locks(SubTransactionId subxact)
{
	turns = forget_since(turns, subxact);
	pins = forget_since(pins, subxact);
}
