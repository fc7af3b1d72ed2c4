/*
 * lock.c
 *	  Holding a parent, and locking a row against those who hold it.
 *
 * src/README argues why this is enough.  Pins are in pin.c, and the turns of tables
 * with order_by are in gate_turn.c.
 */
#include "postgres.h"

#include "access/xact.h"
#include "locks/gate_turn.h"
#include "locks/lock.h"
#include "locks/pin.h"
#include "locks/reserved.h"
#include "rows/report.h"
#include "utils/snapmgr.h"

/* A mover waits this many times for a row to be free, and then queues for it. */
#define POLITE_WAITS 2

/* Take a newer snapshot.  Above READ COMMITTED there is none, so raise 40001. */
static void
prepare_retry(TreeReader *reader)
{
	if (IsolationUsesXactSnapshot())
		tree_raise_conflict(reader->rel);
	tree_reader_refresh(reader);
}

/* Hold the top of this row's scope. */
static void
hold_top(Tree *tree, const TreeRow *row, TreeTurns turns, bool to_move)
{
	TreeArena arena;

	if (turns == TREE_TURNS_NONE)
		tree_pin_top(tree, row);
	else if (tree_lock_scope(tree, row) && to_move && tree_has_gate_turns(tree))
	{
		tree_arena_init(&arena, CurrentMemoryContext);
		tree_note_unused_turn(tree, tree_row_top(tree, &arena, row));
	}
}

/* Hold the version in the reader's slot.  False if that takes a newer snapshot. */
static bool
hold_version(TreeReader *reader, TreeTurns turns, bool to_move, TreeTicket *ticket)
{
	if (turns == TREE_TURNS_BY_PARENT && tree_has_gate_turns(reader->tree))
		return tree_take_family_turn(reader, ticket, to_move);
	/* Nobody can write a version of ours before we commit. */
	if (!TREE_LOCKING || turns == TREE_TURNS_BY_SCOPE || tree_version_is_ours(reader))
		return true;
	if (turns == TREE_TURNS_NONE)
		return tree_pin(reader, ticket, false);
	return tree_lock_version(reader, reader->slot->tts_tid, LockTupleNoKeyExclusive,
							 LockWaitBlock, 0) == TM_Ok;
}

/* As tree_hold_parent.  Only a hold "to_move" a stored row leaves a turn unused. */
static bool
hold(TreeReader *reader, const TreeRow *row, int key, TreeTurns turns, bool to_move)
{
	TreeTicket ticket = {0};
	bool held = false;

	if (!to_move)
		tree_use_turn();
	if (tree_row_is_null(row, key))
	{
		hold_top(reader->tree, row, turns, to_move);
		return true;
	}
	while (!held && tree_read_row(reader, row, key))
	{
		held = hold_version(reader, turns, to_move, &ticket);
		if (!held)
			prepare_retry(reader);
	}
	tree_return_ticket(&ticket);
	return held;
}

/* A row that has a position is a stored one, and so is moving to this parent. */
bool
tree_hold_parent(TreeReader *reader, const TreeRow *row, int key, TreeTurns turns)
{
	return hold(reader, row, key, turns,
				key == TREE_KEY_PARENT && (row->flags & ROW_PLACED));
}

bool
tree_hold_to_move(TreeReader *reader, const TreeRow *row, int key)
{
	return hold(reader, row, key, reader->tree->turns, true);
}

bool
tree_hold_for_new_row(TreeReader *reader, const TreeRow *row)
{
	return hold(reader, row, TREE_KEY_PARENT, reader->tree->turns, false);
}

/*
 * Wait for one transaction that has the turn of the version in the reader's slot. False
 * if there is none.  Once we have pinned it, a mover may have it and be waiting for us.
 */
static bool
await_turn(TreeReader *reader)
{
	Tree *tree = reader->tree;
	ItemPointerData tid = reader->slot->tts_tid;
	TreeHolders holders = tree_read_latest_holders(reader, tid, NULL);
	const TreeRow *parent =
		tree_has_gate_turns(tree) ? tree_row_of(tree, reader->slot) : NULL;
	bool waits = TransactionIdIsValid(tree_running_writer(&holders)) &&
				 !(parent != NULL && tree_keeps_gate(tree, parent));
	TreeGate gate;

	if (waits)
		tree_wait_for_holder(reader, tid, tree_running_writer(&holders));
	if (parent == NULL)
		return waits;
	gate = tree_gate(tree, parent);
	if (!tree_gate_take(&gate, GATE_TURN, false))
		waits = tree_gate_take(&gate, GATE_TURN, true);
	tree_gate_release(&gate, GATE_TURN);
	return waits;
}

/* Only a node depends on the top's turn, since roots inherit nothing. */
bool
tree_await_parent(TreeReader *reader, const TreeRow *row)
{
	if (tree_row_is_null(row, TREE_KEY_PARENT))
	{
		if (reader->tree->options.encoding->is_node)
			tree_await_scope(reader->tree, row);
		return true;
	}
	if (!tree_read_row(reader, row, TREE_KEY_PARENT))
		return false;
	if (tree_version_is_private(reader) || !await_turn(reader))
		return true;
	tree_reader_refresh(reader);
	return tree_read_row(reader, row, TREE_KEY_PARENT);
}

/*
 * A writer of the parent's inherited values may have locked our row without rewriting
 * it.  That shows no conflict, so an old snapshot is compared with the latest.
 */
bool
tree_rely_on_parent(TreeReader *reader, const TreeRow *row)
{
	TupleTableSlot *latest = tree_reader_spare_slot(reader);
	Snapshot snapshot;

	if (tree_row_is_null(row, TREE_KEY_PARENT))
		return true;
	if (!tree_read_row(reader, row, TREE_KEY_PARENT))
		return false;
	if (!IsolationUsesXactSnapshot() || tree_version_is_ours(reader))
		return true;
	snapshot = RegisterSnapshot(GetLatestSnapshot());
	if (!tree_fetch_version(reader->rel, &reader->slot->tts_tid, snapshot, latest) ||
		!tree_serves_alike(reader->tree, reader->slot, latest))
		tree_raise_conflict(reader->rel);
	UnregisterSnapshot(snapshot);
	return true;
}

/*
 * Wait for the transactions that pin a row without its gate.  If our move will lock FOR
 * UPDATE, wait for all that share a lock on the row, as that lock would.
 */
static void
wait_for_pinners(TreeReader *reader, ItemPointerData tid, TreeGate *gate,
				 TreeTicket *ticket)
{
	List *sharers = NIL;
	ListCell *cell;

	(void) tree_read_latest_holders(reader, tid, &sharers);
	foreach(cell, sharers)
		if (tree_moves_exclusively(reader) ||
			tree_may_have_role(reader->tree, lfirst_oid(cell), TREE_PINNER))
		{
			tree_return_ticket(ticket);
			tree_gate_close(gate);
			tree_wait_for_holder(reader, tid, lfirst_oid(cell));
		}
	list_free(sharers);
}

/* Lock a row that this transaction has written since the reader was opened. */
static void
lock_own_version(TreeReader *reader, ItemPointerData tid, LockTupleMode mode)
{
	TM_FailureData failure;

	CommandCounterIncrement();
	if (!tree_fetch_version(reader->rel, &tid, SnapshotSelf, reader->slot))
		return;
	tid = reader->slot->tts_tid;
	(void) table_tuple_lock(reader->rel, &tid, reader->snapshot, reader->slot,
							GetCurrentCommandId(true), mode, LockWaitBlock, 0,
							&failure);
}

/*
 * Lock the row's latest version, and set *locked.  False if the row is busy and we are
 * not to wait.
 */
static bool
lock_latest(TreeReader *reader, ItemPointerData tid, LockTupleMode mode, bool wait,
			TreeLocked *locked)
{
	uint8 flags = IsolationUsesXactSnapshot() ? 0 : TUPLE_LOCK_FLAG_FIND_LAST_VERSION;
	TM_Result result = tree_lock_version(reader, tid, mode,
										 wait ? LockWaitBlock : LockWaitSkip, flags);

	if (!wait && result == TM_WouldBlock)
		return false;
	if (result == TM_SelfModified)
	{
		/* Another transaction may have written it before we did; show that version. */
		lock_own_version(reader, tid, mode);
		tree_reader_refresh(reader);
		if (tree_fetch_version(reader->rel, &tid, reader->snapshot, reader->slot))
			result = TM_Ok;
	}
	if (result != TM_Ok)
		prepare_retry(reader);
	*locked = result != TM_Ok									? TREE_DELETED
			  : ItemPointerEquals(&reader->slot->tts_tid, &tid) ? TREE_LOCKED
																: TREE_LOCKED_NEWER;
	return true;
}

/*
 * Lock the row's latest version.  If that takes a wait, close the gate's queue first,
 * unless the gate is NULL.
 */
static TreeLocked
wait_and_lock(TreeReader *reader, ItemPointerData tid, LockTupleMode mode,
			  TreeGate *gate)
{
	TreeLocked locked;

	if (lock_latest(reader, tid, mode, false, &locked))
		return locked;
	if (gate != NULL)
		tree_gate_close(gate);
	(void) lock_latest(reader, tid, mode, true, &locked);
	return locked;
}

/* A mover announces itself once for each reader.  A reserver may have withdrawn. */
static void
announce(TreeReader *reader, TreeRole role)
{
	if (role == TREE_RESERVER || !reader->announced)
		tree_announce(reader->tree, role);
	reader->announced |= role != TREE_RESERVER;
}

/* Wait for all who have the gate, and then leave it and open its queue. */
static void
pass_gate(TreeGate *gate)
{
	tree_gate_enter(gate);
	tree_gate_release(gate, GATE_MOVER);
	tree_gate_open(gate);
}

/* Pass the gate of the newer version in the slot, if its id or scope is another. */
static void
pass_newer_gate(TreeReader *reader, const TreeGate *passed)
{
	TreeGate gate = tree_gate(reader->tree, tree_row_of(reader->tree, reader->slot));

	if (gate.hash != passed->hash)
		pass_gate(&gate);
}

/*
 * Lock a row as a mover where a position is a key.  FOR UPDATE keeps pins out.  The
 * gate is passed as well, for the pins whose row lock the server may have lost.
 */
static TreeLocked
lock_exclusively(TreeReader *reader, const TreeRow *row)
{
	TreeGate gate = tree_gate(reader->tree, row);
	TreeLocked locked;

	Assert(tree_moves_exclusively(reader));
	tree_yield_to_tickets(reader, row, &gate);
	announce(reader, TREE_KEY_MOVER);
	locked = wait_and_lock(reader, row->tid, LockTupleExclusive, &gate);
	pass_gate(&gate);
	if (locked == TREE_LOCKED_NEWER)
		pass_newer_gate(reader, &gate);
	return locked;
}

/*
 * Wait until the row may be free.  If we queued for its lock, we would get it while
 * others can still pin the row, so we do that only after POLITE_WAITS.  *waits counts
 * the waits for transactions that are not movers.
 */
static void
wait_for_row(TreeReader *reader, ItemPointerData tid, TreeGate *gate,
			 TreeTicket *ticket, int *waits)
{
	TreeHolders holders = tree_read_latest_holders(reader, tid, NULL);
	TransactionId rival = tree_running_writer(&holders);

	if (tree_wait_for_mover(reader, tid, &holders, gate, ticket))
		return;
	if ((*waits)++ < POLITE_WAITS && TransactionIdIsValid(rival))
		tree_wait_for_holder(reader, tid, rival);
	else
		(void) tree_lock_version(reader, tid, LockTupleNoKeyExclusive, LockWaitBlock,
								 0);
}

/* Has the row's latest committed version another parent?  *tid is moved on to it. */
static bool
has_left(TreeReader *reader, const TreeRow *row, ItemPointer tid)
{
	TupleTableSlot *latest = tree_reader_spare_slot(reader);

	if (IsolationUsesXactSnapshot() ||
		!tree_fetch_version(reader->rel, tid, SnapshotSelf, latest) ||
		ItemPointerEquals(tid, &latest->tts_tid) ||
		TransactionIdIsCurrentTransactionId(tree_version_xmin(latest)))
		return false;
	*tid = latest->tts_tid;
	return tree_compare_links(reader->tree, row, TREE_KEY_PARENT,
							  tree_row_of(reader->tree, latest), TREE_KEY_PARENT) != 0;
}

/* Is the version in the reader's slot the latest, and shared with nobody? */
static bool
is_unshared(TreeReader *reader)
{
	List *sharers = NIL;
	TreeHolders holders = tree_read_holders(reader->slot, &sharers);

	return sharers == NIL && ItemPointerEquals(&holders.next, &reader->slot->tts_tid);
}

/*
 * Lock a row FOR NO KEY UPDATE against those who hold it, and announce this role.
 *
 * The gate comes before the row, so that those who pin the row can still update it.  We
 * do not keep the gate while we wait for the row.  Pins without a gate are waited for
 * twice: before the lock for the same reason, and after it because only the
 * announcement stops new ones.
 *
 * Before we wait for the row, we give up all but the first "gates" of our own pins.  A
 * row that is wanted only "in_family" is not locked once it has left, since that would
 * break the order in which reservers lock.
 */
static TreeLocked
lock_through_gate(TreeReader *reader, const TreeRow *row, TreeRole role, bool in_family,
				  int gates)
{
	TreeGate gate = tree_gate(reader->tree, row);
	ItemPointerData listed = row->tid;
	ItemPointerData tid = listed;
	TreeLocked locked = TREE_DELETED;
	TreeTicket ticket = {0};
	int waits = 0;

	Assert(role == TREE_RESERVER ||
		   (role == TREE_MOVER && !tree_moves_exclusively(reader)));
	for (;;)
	{
		if (!ticket.held)
			tree_yield_to_tickets(reader, row, &gate);
		wait_for_pinners(reader, tid, &gate, &ticket);
		tree_gate_enter(&gate);
		if ((has_left(reader, row, &tid) && in_family) ||
			lock_latest(reader, tid, LockTupleNoKeyExclusive, false, &locked))
			break;
		tree_gate_release(&gate, GATE_MOVER);
		tree_gate_open(&gate);
		tree_give_up_gates(gates);
		wait_for_row(reader, tid, &gate, &ticket, &waits);
	}
	tree_return_ticket(&ticket);
	if (locked == TREE_LOCKED && !ItemPointerEquals(&tid, &listed))
		locked = TREE_LOCKED_NEWER;
	announce(reader, role);
	tree_gate_release(&gate, GATE_MOVER);
	if (locked != TREE_DELETED && !is_unshared(reader))
		wait_for_pinners(reader, reader->slot->tts_tid, &gate, &ticket);
	tree_gate_open(&gate);
	if (locked == TREE_LOCKED_NEWER)
		pass_newer_gate(reader, &gate);
	return locked;
}

TreeLocked
tree_lock_row(TreeReader *reader, const TreeRow *row, bool moves)
{
	bool exclusive = moves && TREE_LOCKING && tree_moves_exclusively(reader);

	/* A reserver becomes a mover before it can withdraw, so that no pin gets in. */
	if (moves && !exclusive && !reader->announced &&
		tree_has_role(reader->tree, TREE_RESERVER))
		announce(reader, TREE_MOVER);
	if (moves && tree_is_reserved(reader, row))
	{
		Assert(!exclusive && tree_has_role(reader->tree, TREE_MOVER));
		return TREE_LOCKED;
	}
	if (!moves || !tree_has_pins(reader->tree))
		return wait_and_lock(reader, row->tid,
							 exclusive ? LockTupleExclusive : LockTupleNoKeyExclusive,
							 NULL);
	return exclusive ? lock_exclusively(reader, row)
					 : lock_through_gate(reader, row, TREE_MOVER, false, INT_MAX);
}

TreeLocked
tree_reserve_row(TreeReader *reader, const TreeRow *row)
{
	Assert(tree_may_reserve(reader->tree));
	return lock_through_gate(reader, row, TREE_RESERVER, true, INT_MAX);
}

/* A mover of an ancestor may have the row, and be on its way to our gates. */
bool
tree_reserve_after_pins(TreeReader *reader, const TreeRow *row, int gates)
{
	int kept = tree_count_gates();

	Assert(tree_may_reserve(reader->tree) && gates <= kept);
	return lock_through_gate(reader, row, TREE_RESERVER, false, gates) == TREE_LOCKED &&
		   tree_count_gates() == kept;
}

/* No child depends on an unplaced row, so there is no gate to pass. */
bool
tree_try_lock_row(TreeReader *reader, bool placed)
{
	return tree_lock_version(reader, reader->slot->tts_tid,
							 placed && tree_moves_exclusively(reader)
								 ? LockTupleExclusive
								 : LockTupleNoKeyExclusive,
							 LockWaitSkip, 0) == TM_Ok;
}
