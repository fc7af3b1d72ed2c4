/*
 * pin.c
 *	  Keeping a row from moving, without keeping out others who do the same.
 *
 * A pin is a KEY SHARE lock.  Where movers lock FOR UPDATE, the server makes the two
 * conflict.  Elsewhere they must not, for the sake of other tables' foreign keys, and
 * the row's gate makes the conflict instead.  src/README argues why this is enough.
 */
#include "postgres.h"

#include "locks/pin.h"
#include "locks/version.h"
#include "miscadmin.h"
#include "rows/inherited.h"
#include "utils/snapmgr.h"

/* What a look at the holders of a row finds. */
typedef enum Finding
{
	FOUND_OUR_LOCK, /* nothing in the way, and our row lock cannot be lost */
	FOUND_NOTHING,	/* nothing in the way, but only the gate can keep it so */
	FOUND_RESERVER, /* a transaction that is about to move it, but may withdraw */
	FOUND_MOVER,
	FOUND_KEY_LOCK, /* any other lock that conflicts with KEY SHARE */
	FOUND_MOVED		/* a newer version that will not do, or none */
} Finding;

bool
tree_serves_alike(const Tree *tree, TupleTableSlot *version, TupleTableSlot *newer)
{
	TreePosition was;
	TreePosition now;

	tree_position_read(tree, version, &was);
	tree_position_read(tree, newer, &now);
	return !tree->options.encoding->moved(&was, &now) &&
		   !tree_scope_changed(tree, version, newer) &&
		   !tree_inherited_changed(tree, version, newer);
}

/*
 * Say what this running writer of a row means to a pin.  A reserver announces itself as
 * a mover before it withdraws, so we must ask for the two roles in this order.
 */
static Finding
judge_writer(const Tree *tree, TransactionId writer, bool locks_key)
{
	if (locks_key)
		return tree_may_have_role(tree, writer, TREE_KEY_MOVER) ? FOUND_MOVER
																: FOUND_KEY_LOCK;
	if (tree_may_have_role(tree, writer, TREE_RESERVER))
		return FOUND_RESERVER;
	return tree_may_have_role(tree, writer, TREE_MOVER) ? FOUND_MOVER : FOUND_NOTHING;
}

/*
 * Follow the update chain from the version in the reader's slot.  *rival is the last
 * running transaction that was found to write the row, if any.
 *
 * The server can lose a KEY SHARE lock to an update that is under way.  Ours is safe if
 * every version that may survive carries it, and nobody is about to write the last.
 */
static Finding
look(TreeReader *reader, TransactionId *rival)
{
	TupleTableSlot *version = reader->slot;
	bool safe = true;

	*rival = InvalidTransactionId;
	for (;;)
	{
		TreeHolders holders = tree_read_holders(version, NULL);

		CHECK_FOR_INTERRUPTS();
		if (TransactionIdIsValid(tree_running_writer(&holders)))
		{
			Finding found;

			*rival = tree_running_writer(&holders);
			found = judge_writer(reader->tree, *rival, holders.locks_key);
			if (found != FOUND_NOTHING)
				return found;
		}
		safe &= holders.ours || holders.committed;
		if (!TransactionIdIsValid(holders.updater))
			return safe && !TransactionIdIsValid(holders.writer) ? FOUND_OUR_LOCK
																 : FOUND_NOTHING;

		if (ItemPointerEquals(&holders.next, &version->tts_tid))
			return FOUND_MOVED;
		version = tree_reader_spare_slot(reader);
		if (!table_tuple_fetch_row_version(reader->rel, &holders.next, SnapshotAny,
										   version) ||
			tree_version_xmin(version) != holders.updater)
			return FOUND_MOVED;
		if (tree_serves_alike(reader->tree, reader->slot, version))
			continue;
		if (holders.committed)
			return FOUND_MOVED;
		/* Its writer is no mover so far.  To become one it must come to the gate. */
		safe = false;
	}
}

/* Lock the version in the reader's slot, and any newer ones, FOR KEY SHARE. */
static TM_Result
lock_key(TreeReader *reader, LockWaitPolicy wait)
{
	return tree_lock_version(reader, reader->slot->tts_tid, LockTupleKeyShare, wait,
							 TUPLE_LOCK_FLAG_LOCK_UPDATE_IN_PROGRESS);
}

/*
 * Try once to pin the row, without waiting for any of its writers.  FOUND_OUR_LOCK
 * means that it is pinned.  After any other result we have neither its gate nor the
 * turn.
 */
static Finding
try_pin(TreeReader *reader, const TreeRow *row, TreeGate *gate, bool by_gate, bool turn,
		TransactionId *rival)
{
	Finding found;

	Assert(by_gate || !turn);

	/*
	 * Look first.  A reserver would withdraw if it found us at the gate, and a mover
	 * that we wait for may go on to delete the row.
	 */
	found = look(reader, rival);
	if (found > FOUND_NOTHING)
		return found;
	if (turn)
		tree_gate_take(gate, GATE_TURN, true);
	if (by_gate)
	{
		tree_gate_take(gate, GATE_PINNER, true);
		found = look(reader, rival);
	}
	if (found <= FOUND_NOTHING)
	{
		TM_Result result = lock_key(reader, LockWaitSkip);

		if (result != TM_Ok)
			found = result == TM_WouldBlock ? FOUND_KEY_LOCK : FOUND_MOVED;
		else if (!by_gate)
			found = look(reader, rival);
	}

	/* To wait for the writer now would be a deadlock if it goes on to move the row. */
	if (found == FOUND_NOTHING && !by_gate && tree_may_keep_gate(true))
	{
		by_gate = true;
		tree_gate_take(gate, GATE_PINNER, true);
		found = look(reader, rival);
	}

	if (by_gate && found <= FOUND_NOTHING)
	{
		tree_keep_gate(reader->tree, row);
		return FOUND_OUR_LOCK;
	}
	if (by_gate)
		tree_gate_release(gate, GATE_PINNER);
	if (turn)
		tree_gate_release(gate, GATE_TURN);
	return found;
}

void
tree_yield_to_tickets(TreeReader *reader, const TreeRow *row, TreeGate *gate)
{
	if (tree_gate_yield(gate, false) || tree_keeps_gate(reader->tree, row) ||
		(tree_may_be_awaited() &&
		 tree_read_latest_holders(reader, row->tid, NULL).ours_strong))
		return;
	(void) tree_gate_yield(gate, true);
}

/*
 * If the rival is a mover or a reserver, wait for it with the row's ticket.  Otherwise
 * return the ticket, and false: any other transaction might come to wait for our ticket
 * while we wait for it.
 */
static bool
wait_with_ticket(TreeReader *reader, ItemPointerData tid, TreeGate *gate,
				 TreeTicket *ticket, Finding found, TransactionId rival)
{
	if (found != FOUND_RESERVER && found != FOUND_MOVER)
	{
		tree_return_ticket(ticket);
		return false;
	}
	tree_take_ticket(ticket, gate);
	if (found == FOUND_RESERVER)
		tree_wait_for_reserver(reader->tree, rival);
	else
		tree_wait_for_holder(reader, tid, rival);
	return true;
}

bool
tree_wait_for_mover(TreeReader *reader, ItemPointerData tid, const TreeHolders *holders,
					TreeGate *gate, TreeTicket *ticket)
{
	TransactionId rival = tree_running_writer(holders);
	Finding found = FOUND_NOTHING;

	if (TransactionIdIsValid(rival))
		found = judge_writer(reader->tree, rival, false);
	/* Its FOR UPDATE lock may be on a newer version. */
	if (TransactionIdIsValid(rival) && found == FOUND_NOTHING)
		found = judge_writer(reader->tree, rival, true);
	return wait_with_ticket(reader, tid, gate, ticket, found, rival);
}

/* Wait for whatever made a try fail. */
static void
wait_for_rival(TreeReader *reader, TreeGate *gate, TreeTicket *ticket, Finding found,
			   TransactionId rival)
{
	ItemPointerData tid = reader->slot->tts_tid;

	if (found == FOUND_MOVED ||
		wait_with_ticket(reader, tid, gate, ticket, found, rival))
		return;
	if (found == FOUND_KEY_LOCK)
		(void) lock_key(reader, LockWaitBlock);
	else if (TransactionIdIsValid(rival))
		tree_wait_for_holder(reader, tid, rival);
}

/*
 * Take the turn under a row that no mover can get before we commit.  The gate is kept
 * as a pin's, which counts it among this transaction's.
 */
static void
add_turn(Tree *tree, const TreeRow *row, TreeGate *gate)
{
	tree_gate_take(gate, GATE_TURN, true);
	if (tree_keeps_gate(tree, row))
		return;
	tree_gate_take(gate, GATE_PINNER, true);
	tree_keep_gate(tree, row);
}

bool
tree_pin(TreeReader *reader, TreeTicket *ticket, bool turn)
{
	Tree *tree = reader->tree;
	TreeHolders holders = tree_read_holders(reader->slot, NULL);
	bool by_gate =
		turn ||
		(!tree_moves_exclusively(reader) &&
		 tree_may_keep_gate(TransactionIdIsValid(tree_running_writer(&holders))));
	TreeRow *row = tree_row_of(tree, reader->slot);
	TreeGate gate = tree_gate(tree, row);

	if ((holders.ours_strong && !TransactionIdIsValid(holders.updater)) ||
		tree_version_is_ours(reader) || tree_keeps_gate(tree, row))
	{
		if (turn)
			add_turn(tree, row, &gate);
		return true;
	}

	/* Shared row locks would overtake a waiting mover for ever, so newcomers queue. */
	if (!by_gate && !holders.ours && !ticket->held)
		tree_gate_queue(&gate);
	if (!by_gate && !tree->unique_index)
		tree_announce(tree, TREE_PINNER);

	/* A writer that rolls back leaves the version good, so it gets a few tries. */
	for (int failures = 0; failures < 3;)
	{
		TransactionId rival;
		Finding found = try_pin(reader, row, &gate, by_gate, turn, &rival);

		if (found == FOUND_OUR_LOCK)
			return true;
		wait_for_rival(reader, &gate, ticket, found, rival);
		failures += found != FOUND_RESERVER;
	}
	return false;
}
