/*
 * advisory.c
 *	  The locks of upkeep that are not on rows.
 */
#include "postgres.h"

#include "access/subtrans.h"
#include "access/xact.h"
#include "locks/advisory.h"
#include "locks/hash.h"
#include "locks/retreat.h"
#include "miscadmin.h"
#include "storage/procarray.h"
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
	LOCK_TICKET,
	LOCK_ROLE /* plus a TreeRole */
} LockKind;

/* A lock that is kept until commit. */
typedef struct Kept
{
	SubTransactionId subxact;
	Tree *tree;
	TreeRow *row; /* whose gate it is; NULL for a scope */
} Kept;

/* The scopes and the pins that we keep, in all tables, in the order of their taking. */
static List *turns;
static List *pins;

/*
 * The tree in which we are announced as a reserver, or 0, and in which subtransaction.
 */
static uint64 reserved_tree;
static SubTransactionId reserved_in;
static uint64 withdrawals;

/* The last turn that was taken to move a row, until something relies on it. */
static struct
{
	LOCKTAG tag;
	LOCKMODE mode;			  /* NoLock if there is no such turn */
	SubTransactionId subxact; /* that took it */
	bool offered;			  /* does the next withdrawal give it up? */
} unused_turn;

/*
 * Has the transaction had a role that others wait for with a ticket?  They go on
 * waiting even after a rollback to a savepoint has ended the role.
 */
static bool may_be_awaited;

/* A tree as one number: its relation in the low half, and its number in the high. */
static uint64
identity(const Tree *tree)
{
	return (uint64) tree->options.number << 32 | tree->relid;
}

/* The last field holds the kind, with the tree's number added to its high byte. */
static LOCKTAG
make_tag(uint64 tree, int kind, uint32 number)
{
	LOCKTAG tag;

	SET_LOCKTAG_ADVISORY(tag, MyDatabaseId, (Oid) tree, number,
						 ((tree >> 32) << BITS_PER_BYTE) + kind);
	return tag;
}

/* The hash fills the relation's field too, so it must be seeded with the tree. */
static LOCKTAG
make_hashed_tag(int kind, uint64 hash)
{
	return make_tag((Oid) (hash >> 32), kind, (uint32) hash);
}

static LOCKTAG
make_scope_tag(const Tree *tree, const TreeRow *row)
{
	if (tree->options.nscope == 0)
		return make_tag(identity(tree), LOCK_SCOPE, 0);
	return make_hashed_tag(LOCK_SCOPE, tree_hash_scope(identity(tree), tree, row));
}

/*
 * Take a lock; false if it is busy and we are not to wait.  A wait withdraws first,
 * or is a retreat.
 *
 * The lock belongs to the subtransaction, as the rows that it guards do.  It must not
 * belong to a cursor, whose locks go when it fails, though what it wrote before a
 * savepoint stays.
 */
static bool
take(const LOCKTAG *tag, LOCKMODE mode, bool wait)
{
	ResourceOwner caller = CurrentResourceOwner;
	LockAcquireResult result;

	if (wait && (reserved_tree != 0 || unused_turn.offered || tree_must_retreat()))
	{
		if (take(tag, mode, false))
			return true;
		if (tree_must_retreat())
			tree_retreat((TreeObstacle){.tag = *tag, .mode = mode});
		tree_withdraw();
	}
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
acquire(uint64 tree, int kind, uint32 number, LOCKMODE mode)
{
	LOCKTAG tag = make_tag(tree, kind, number);

	(void) take(&tag, mode, true);
}

/* Take a lock and let go of it.  False if it is busy and we are not to wait. */
static bool
pass_through(const LOCKTAG *tag, LOCKMODE mode, bool wait)
{
	if (!take(tag, mode, wait))
		return false;
	give_up(tag, mode);
	return true;
}

void
tree_await_lock(const LOCKTAG *tag, LOCKMODE mode)
{
	(void) pass_through(tag, mode, true);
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

/* Append a record of a lock that the current subtransaction has taken. */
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

static List *
forget_last(List *list)
{
	Kept *kept = llast(list);

	if (kept->row != NULL)
		pfree(kept->row);
	pfree(kept);
	return list_delete_last(list);
}

/* Lock a scope, once no other transaction has all of the table's. */
static void
enter_scope(const Tree *tree, const LOCKTAG *scope, LOCKMODE mode)
{
	LOCKTAG all = make_tag(identity(tree), LOCK_ALL_SCOPES, 0);

	for (;;)
	{
		(void) take(scope, mode, true);
		if (pass_through(&all, ShareLock, false))
			return;
		give_up(scope, mode);
		(void) pass_through(&all, ShareLock, true);
	}
}

bool
tree_lock_scope(Tree *tree, const TreeRow *row)
{
	LOCKTAG scope = make_scope_tag(tree, row);

	if (!TREE_LOCKING || is_held(&scope, ExclusiveLock))
		return false;
	if (list_length(turns) < max_locks_per_xact || tree->options.nscope == 0)
	{
		enter_scope(tree, &scope, ExclusiveLock);
		turns = keep(turns, tree, NULL);
		return true;
	}

	/* Keep newcomers out of all scopes, and wait only for whoever is in this one. */
	acquire(InvalidOid, LOCK_MANY_SCOPES, 0, ExclusiveLock);
	acquire(identity(tree), LOCK_ALL_SCOPES, 0, ExclusiveLock);
	(void) pass_through(&scope, ExclusiveLock, true);
	return false;
}

void
tree_await_scope(Tree *tree, const TreeRow *row)
{
	LOCKTAG scope = make_scope_tag(tree, row);

	(void) pass_through(&scope, ShareLock, true);
}

bool
tree_may_keep_gate(bool needed)
{
	return list_length(pins) < (needed ? max_locks_per_xact : max_locks_per_xact / 4);
}

/* A transaction with no gate to spare pins the tops of all scopes at once. */
void
tree_pin_top(Tree *tree, const TreeRow *row)
{
	LOCKTAG scope = make_scope_tag(tree, row);

	if (!TREE_LOCKING || is_held(&scope, RowShareLock))
		return;
	if (tree_may_keep_gate(false))
	{
		enter_scope(tree, &scope, RowShareLock);
		pins = keep(pins, tree, NULL);
	}
	else
		acquire(identity(tree), LOCK_ALL_TOPS, 0, RowShareLock);
}

void
tree_lock_top(Tree *tree, const TreeRow *row)
{
	tree_lock_scope(tree, row);
	if (TREE_LOCKING)
		acquire(identity(tree), LOCK_ALL_TOPS, 0, ExclusiveLock);
}

bool
tree_try_lock_top(Tree *tree, const TreeRow *row)
{
	LOCKTAG scope = make_scope_tag(tree, row);
	LOCKTAG all = make_tag(identity(tree), LOCK_ALL_SCOPES, 0);
	LOCKTAG tops = make_tag(identity(tree), LOCK_ALL_TOPS, 0);

	if (!is_held(&scope, ExclusiveLock) && !is_held(&all, ExclusiveLock))
	{
		if (list_length(turns) >= max_locks_per_xact ||
			!take(&scope, ExclusiveLock, false))
			return false;
		if (!pass_through(&all, ShareLock, false) ||
			!pass_through(&tops, ExclusiveLock, false))
		{
			give_up(&scope, ExclusiveLock);
			return false;
		}
		turns = keep(turns, tree, NULL);
	}
	return take(&tops, ExclusiveLock, false);
}

TreeGate
tree_gate(Tree *tree, const TreeRow *row)
{
	uint64 hash = identity(tree);

	for (int i = 0; i < TREE_KEY_SCOPE + tree->options.nscope; i++)
		if (i != TREE_KEY_PARENT && !tree_row_is_null(row, i))
			hash = tree_hash_image(hash, tree_row_keys(tree, row)[i],
								   tree->keys[i].by_value, tree->keys[i].length);
	return (TreeGate){hash, false};
}

void
tree_gate_queue(TreeGate *gate)
{
	LOCKTAG queue = make_hashed_tag(LOCK_QUEUE, gate->hash);

	(void) pass_through(&queue, GATE_PINNER, true);
}

bool
tree_gate_take(TreeGate *gate, TreeGateMode mode, bool wait)
{
	LOCKTAG tag = make_hashed_tag(LOCK_GATE, gate->hash);

	return take(&tag, mode, wait);
}

void
tree_gate_release(TreeGate *gate, TreeGateMode mode)
{
	LOCKTAG tag = make_hashed_tag(LOCK_GATE, gate->hash);

	give_up(&tag, mode);
}

bool
tree_gate_has_turn(const TreeGate *gate)
{
	LOCKTAG tag = make_hashed_tag(LOCK_GATE, gate->hash);

	return is_held(&tag, GATE_TURN);
}

/* The lock of the turn among the children of this row or top. */
static LOCKTAG
make_turn_tag(Tree *tree, const TreeRow *parent)
{
	if (parent->flags & ROW_TOP)
		return make_scope_tag(tree, parent);
	return make_hashed_tag(LOCK_GATE, tree_gate(tree, parent).hash);
}

void
tree_note_unused_turn(Tree *tree, const TreeRow *parent)
{
	unused_turn.tag = make_turn_tag(tree, parent);
	unused_turn.mode = parent->flags & ROW_TOP ? ExclusiveLock : GATE_TURN;
	unused_turn.subxact = GetCurrentSubTransactionId();
	unused_turn.offered = false;
	Assert(is_held(&unused_turn.tag, unused_turn.mode));
}

void
tree_offer_turn(Tree *tree, const TreeRow *parent)
{
	LOCKTAG tag;

	if (unused_turn.mode == NoLock)
		return;
	tag = make_turn_tag(tree, parent);
	unused_turn.offered = memcmp(&tag, &unused_turn.tag, sizeof(LOCKTAG)) == 0;
}

void
tree_keep_turn(void)
{
	unused_turn.offered = false;
}

void
tree_use_turn(void)
{
	unused_turn.mode = NoLock;
	unused_turn.offered = false;
}

/* The lock of an enclosing subtransaction cannot be released. */
void
tree_give_up_turn(void)
{
	if (unused_turn.mode != NoLock &&
		unused_turn.subxact >= GetCurrentSubTransactionId())
	{
		give_up(&unused_turn.tag, unused_turn.mode);
		if (unused_turn.mode == ExclusiveLock)
			turns = forget_last(turns);
	}
	tree_use_turn();
}

void
tree_take_ticket(TreeTicket *ticket, const TreeGate *gate)
{
	if (ticket->held)
		return;
	ticket->tag = make_hashed_tag(LOCK_TICKET, gate->hash);
	ticket->held = take(&ticket->tag, GATE_PINNER, true);
}

void
tree_return_ticket(TreeTicket *ticket)
{
	if (ticket->held)
		give_up(&ticket->tag, GATE_PINNER);
	ticket->held = false;
}

bool
tree_gate_yield(TreeGate *gate, bool wait)
{
	LOCKTAG ticket = make_hashed_tag(LOCK_TICKET, gate->hash);

	return pass_through(&ticket, GATE_MOVER, wait);
}

void
tree_gate_close(TreeGate *gate)
{
	LOCKTAG queue = make_hashed_tag(LOCK_QUEUE, gate->hash);

	gate->closed = gate->closed || take(&queue, GATE_MOVER, false);
}

void
tree_gate_open(TreeGate *gate)
{
	LOCKTAG queue = make_hashed_tag(LOCK_QUEUE, gate->hash);

	if (gate->closed)
		give_up(&queue, GATE_MOVER);
	gate->closed = false;
}

void
tree_gate_enter(TreeGate *gate)
{
	if (tree_gate_take(gate, GATE_MOVER, false))
		return;
	tree_gate_close(gate);
	tree_gate_take(gate, GATE_MOVER, true);
}

void
tree_keep_gate(Tree *tree, const TreeRow *row)
{
	Assert(tree_may_keep_gate(true) && !tree_keeps_gate(tree, row));
	pins = keep(pins, tree, row);
}

/* This compares the keys, because another row's gate may have the same tag. */
bool
tree_keeps_gate(Tree *tree, const TreeRow *row)
{
	ListCell *cell;

	foreach(cell, pins)
	{
		const Kept *pin = lfirst(cell);

		if (pin->row != NULL && tree_is_same(pin->tree, tree) &&
			tree_reads_alike(pin->tree, tree) &&
			tree_compare_links(tree, pin->row, TREE_KEY_ID, row, TREE_KEY_ID) == 0)
			return true;
	}
	return false;
}

int
tree_count_gates(void)
{
	return list_length(pins);
}

/* This stops at a pin on a top, which is not given up. */
void
tree_give_up_gates(int count)
{
	while (list_length(pins) > count && ((Kept *) llast(pins))->row != NULL)
	{
		Kept *pin = llast(pins);
		TreeGate gate = tree_gate(pin->tree, pin->row);

		tree_gate_release(&gate, GATE_PINNER);
		pins = forget_last(pins);
	}
}

static LOCKTAG
make_role_tag(uint64 tree, TransactionId xid, TreeRole role)
{
	return make_tag(tree, LOCK_ROLE + role, xid);
}

/* An enclosing subtransaction's lock cannot be released, and stays until commit. */
static void
stop_reserving(void)
{
	LOCKTAG tag =
		make_role_tag(reserved_tree, GetTopTransactionIdIfAny(), TREE_RESERVER);

	if (reserved_tree == 0)
		return;
	if (reserved_in >= GetCurrentSubTransactionId())
		give_up(&tag, ExclusiveLock);
	else
		may_be_awaited = true;
	reserved_tree = 0;
	withdrawals++;
}

void
tree_announce(const Tree *tree, TreeRole role)
{
	LOCKTAG tag = make_role_tag(identity(tree), GetTopTransactionId(), role);

	if (role != TREE_RESERVER)
	{
		(void) take(&tag, ExclusiveLock, true);
		may_be_awaited |= role != TREE_PINNER;
	}
	else if (!tree_is_reserver(tree))
	{
		stop_reserving();
		(void) take(&tag, ExclusiveLock, true);
		reserved_tree = identity(tree);
		reserved_in = GetCurrentSubTransactionId();
	}
}

bool
tree_has_role(const Tree *tree, TreeRole role)
{
	LOCKTAG tag = make_role_tag(identity(tree), GetTopTransactionIdIfAny(), role);

	return is_held(&tag, ExclusiveLock);
}

bool
tree_may_be_awaited(void)
{
	return may_be_awaited || reserved_tree != 0;
}

bool
tree_is_reserver(const Tree *tree)
{
	return reserved_tree == identity(tree);
}

void
tree_withdraw(void)
{
	if (unused_turn.offered)
	{
		tree_give_up_turn();
		withdrawals++;
	}
	stop_reserving();
}

uint64
tree_count_withdrawals(void)
{
	return withdrawals;
}

void
tree_wait_for_reserver(const Tree *tree, TransactionId xid)
{
	LOCKTAG tag = make_role_tag(identity(tree), SubTransGetTopmostTransaction(xid),
								TREE_RESERVER);

	(void) pass_through(&tag, ShareLock, true);
}

/*
 * A transaction ends before it lets go of its locks.  So if its announcement is free
 * and it is still running after that, it had not announced the role.
 */
bool
tree_may_have_role(const Tree *tree, TransactionId xid, TreeRole role)
{
	LOCKTAG tag =
		make_role_tag(identity(tree), SubTransGetTopmostTransaction(xid), role);

	return !pass_through(&tag, ShareLock, false) || !TransactionIdIsInProgress(xid);
}

/*
 * A claim that we hold already counts as taken.  It is that of an outer statement's
 * row, which is not stored yet.
 */
bool
tree_try_claim(TreeClaim *claim, Tree *tree, const TreeRow *scope,
			   const TreePosition *position)
{
	LockAcquireResult result;

	if (!TREE_LOCKING)
		return true;
	tree_release_claim(claim);
	claim->tag = make_hashed_tag(
		LOCK_CLAIM, tree_hash_image(tree_hash_scope(identity(tree), tree, scope),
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
		list = forget_last(list);
	return list;
}

void
tree_forget_locks(SubTransactionId subxact)
{
	turns = forget_since(turns, subxact);
	pins = forget_since(pins, subxact);
	if (reserved_in >= subxact)
		reserved_tree = 0;
	if (unused_turn.subxact >= subxact)
		tree_use_turn();
	if (subxact == TopSubTransactionId)
		may_be_awaited = false;
}
