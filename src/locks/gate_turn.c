/*
 * gate_turn.c
 *	  The turn among a parent's children, where moves take it at the gate.
 *
 * A turn is usually a lock on the parent's row.  A statement that moves a row has
 * locked that row already, and must not wait for the parent's: a mover may have the
 * parent, and be on its way down.  So that statement pins the parent, and takes the
 * turn at its gate.  src/README shows that the two kinds of turn exclude each other.
 */
#include "postgres.h"

#include "access/xact.h"
#include "locks/gate_turn.h"
#include "locks/pin.h"
#include "locks/version.h"

/*
 * The last turn that was taken by row.  An insert asks for its turn twice, before the
 * foreign key's check and when it is settled, and only the first takes any lock.
 */
static struct
{
	FullTransactionId xid; /* of the subtransaction, whose rollback ends the turn */
	const Tree *tree;
	ItemPointerData parent;
} last_by_row;

static bool
lock_parent(TreeReader *reader, const TreeRow *parent, LockWaitPolicy wait)
{
	return tree_version_is_ours(reader) ||
		   tree_lock_version(reader, parent->tid, LockTupleNoKeyExclusive, wait, 0) ==
			   TM_Ok;
}

/*
 * The gate must be passed with the row locked.  We first wait for the gate without the
 * row, so that the turn's present holder can still update it.
 */
static bool
take_turn_by_row(TreeReader *reader, const TreeRow *parent, TreeGate *gate)
{
	FullTransactionId xid = GetCurrentFullTransactionIdIfAny();
	bool locked;

	if (FullTransactionIdIsValid(xid) &&
		FullTransactionIdEquals(xid, last_by_row.xid) &&
		reader->tree == last_by_row.tree &&
		ItemPointerEquals(&reader->slot->tts_tid, &last_by_row.parent))
		return true;
	if (!tree_has_role(reader->tree, TREE_ROW_TURN))
		tree_announce(reader->tree, TREE_ROW_TURN);
	tree_yield_to_tickets(reader, parent, gate);
	tree_gate_take(gate, GATE_TURN, true);
	locked = lock_parent(reader, parent, LockWaitSkip);
	tree_gate_release(gate, GATE_TURN);
	if (!locked)
	{
		if (!lock_parent(reader, parent, LockWaitBlock))
			return false;
		tree_gate_take(gate, GATE_TURN, true);
		tree_gate_release(gate, GATE_TURN);
	}
	last_by_row.xid = xid;
	last_by_row.tree = reader->tree;
	last_by_row.parent = parent->tid;
	return true;
}

/* The other transaction that may have the turn by its lock on the row, if any. */
static TransactionId
find_turn_by_row(TreeReader *reader)
{
	TreeHolders holders = tree_read_latest_holders(reader, reader->slot->tts_tid, NULL);
	TransactionId writer = tree_running_writer(&holders);

	if (TransactionIdIsValid(writer) &&
		tree_may_have_role(reader->tree, writer, TREE_ROW_TURN))
		return writer;
	return InvalidTransactionId;
}

/*
 * Only the look that follows the pin is conclusive.  The one before it saves us from
 * waiting with a pin, which the rival might then have to wait for.
 */
static bool
take_turn_at_gate(TreeReader *reader, TreeGate *gate, TreeTicket *ticket)
{
	for (;;)
	{
		TransactionId rival = find_turn_by_row(reader);

		if (TransactionIdIsValid(rival))
		{
			tree_take_ticket(ticket, gate);
			tree_wait_for_holder(reader, reader->slot->tts_tid, rival);
		}
		if (!tree_pin(reader, ticket, true))
			return false;
		Assert(tree_gate_has_turn(gate));
		if (!TransactionIdIsValid(find_turn_by_row(reader)))
			return true;
		tree_gate_release(gate, GATE_TURN);
	}
}

bool
tree_take_family_turn(TreeReader *reader, TreeTicket *ticket, bool to_move)
{
	Tree *tree = reader->tree;
	TreeRow *parent;
	TreeGate gate;
	bool pinned;

	Assert(tree_has_gate_turns(tree));
	if (tree_version_is_private(reader))
		return true;
	parent = tree_row_of(tree, reader->slot);
	gate = tree_gate(tree, parent);
	pinned = tree_keeps_gate(tree, parent);
	if (pinned && tree_gate_has_turn(&gate))
		return true;

	/* Once we have the pin, a mover may have the row and be waiting for us. */
	if (!pinned && !(to_move && tree_may_keep_gate(false)))
		return take_turn_by_row(reader, parent, &gate);
	if (!take_turn_at_gate(reader, &gate, ticket))
		return false;
	if (to_move)
		tree_note_unused_turn(tree, parent);
	return true;
}
