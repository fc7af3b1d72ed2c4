/*
 * lock.c
 *	  Holding a parent, and locking a row against those who hold it.
 *
 * README argues why this is enough.  A pin is a KEY SHARE lock.  Where movers lock
 * FOR UPDATE, the server makes the two conflict.  Elsewhere they must not, for the
 * sake of other tables' foreign keys, and the row's gate makes the conflict instead.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/sysattr.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "table/access/holders.h"
#include "table/access/inherited.h"
#include "table/access/lock.h"
#include "table/access/report.h"
#include "utils/snapmgr.h"

/* A frozen xmin may be an ancient one, but COPY FREEZE has the table to itself. */
bool
tree_version_is_ours(const TreeReader *reader)
{
	HeapTupleHeader header = tree_header_of(reader->slot);

	return TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetRawXmin(header)) &&
		   (!HeapTupleHeaderXminFrozen(header) ||
			CheckRelationLockedByMe(reader->rel, AccessExclusiveLock, false));
}

bool
tree_version_is_private(const TreeReader *reader)
{
	return tree_version_is_ours(reader) &&
		   !(tree_header_of(reader->slot)->t_infomask & HEAP_UPDATED);
}

/* Above READ COMMITTED there is no newer snapshot to try again with. */
static void
prepare_retry(TreeReader *reader)
{
	if (IsolationUsesXactSnapshot())
		tree_raise_conflict(reader->rel);
	tree_reader_refresh(reader);
}

/* Lock one version, which is left in the reader's slot. */
static TM_Result
lock_version(TreeReader *reader, ItemPointerData tid, LockTupleMode mode,
			 LockWaitPolicy wait, uint8 flags)
{
	TM_FailureData failure;
	CommandId command = reader->command == InvalidCommandId ? GetCurrentCommandId(true)
															: reader->command;
	TM_Result result =
		table_tuple_lock(reader->rel, &tid, reader->snapshot, reader->slot, command,
						 mode, wait, flags, &failure);

	if (result == TM_Invisible)
		ereport(ERROR, errcode(ERRCODE_TRIGGERED_DATA_CHANGE_VIOLATION),
				errmsg("a row of table \"%s\" was changed while it was being read",
					   RelationGetRelationName(reader->rel)),
				errhint("Do not write to the table from its policies."));
	return result;
}

/*
 * Do our moves lock FOR UPDATE?  They would anyway if they write a key, and a unique
 * index makes a key from the start of its build to the end of its removal.
 */
static bool
moves_exclusively(TreeReader *reader)
{
	const Tree *tree = reader->tree;
	Bitmapset *keys;

	if (tree->unique_index || tree->rules.has_source)
		return true;
	if (reader->knows_keys)
		return reader->writes_key;
	keys = RelationGetIndexAttrBitmap(reader->rel, INDEX_ATTR_BITMAP_KEY);
	for (int i = 0; i < tree->options.encoding->nindexed; i++)
		reader->writes_key |= bms_is_member(
			tree->options.columns[i] - FirstLowInvalidHeapAttributeNumber, keys);
	for (int i = 0; i < tree->rules.ninherited; i++)
		reader->writes_key |= bms_is_member(
			tree->rules.inherited[i] - FirstLowInvalidHeapAttributeNumber, keys);
	bms_free(keys);
	reader->knows_keys = true;
	return reader->writes_key;
}

/* May some transaction's moves not do so, while others pin? */
static bool
needs_gates(const Tree *tree)
{
	return TREE_LOCKING && tree->turns == TREE_TURNS_NONE && !tree->unique_index &&
		   !tree->rules.has_source;
}

/* Would a child of the one version be right under the other? */
static bool
serves_alike(const Tree *tree, TupleTableSlot *version, TupleTableSlot *newer)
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
 * We have the gate of the row in the slot, or else its KEY SHARE lock.  Is it pinned?
 * Not if a newer version has moved, or a mover has the row.  If not, *rival is whom to
 * wait for.
 *
 * Without its gate the pin rests on the row lock, which the server can lose to an
 * update that is under way.  It has taken if every version that may survive carries
 * it, and nobody is about to write the last of them.
 */
static bool
pin_has_taken(TreeReader *reader, bool has_gate, TransactionId *rival)
{
	Tree *tree = reader->tree;
	TupleTableSlot *version = reader->slot;

	*rival = InvalidTransactionId;
	for (;;)
	{
		TreeHolders holders = tree_read_holders(version, NULL);
		TransactionId running =
			TransactionIdIsValid(holders.updater) && !holders.committed
				? holders.updater
				: holders.writer;

		CHECK_FOR_INTERRUPTS();
		if (TransactionIdIsValid(running))
		{
			*rival = running;
			if (needs_gates(tree) && tree_may_have_role(tree, running, TREE_MOVER))
				return false;
			/* If it goes on to move the row, it meets us at the gate. */
			if (has_gate)
				return true;
		}
		if (!TransactionIdIsValid(holders.updater))
			return has_gate || (holders.ours && !TransactionIdIsValid(holders.writer));

		*rival = holders.updater;
		if ((!holders.ours && !holders.committed) ||
			ItemPointerEquals(&holders.next, &version->tts_tid))
			return false;
		version = tree_reader_spare_slot(reader);
		if (!table_tuple_fetch_row_version(reader->rel, &holders.next, SnapshotAny,
										   version) ||
			HeapTupleHeaderGetXmin(tree_header_of(version)) != holders.updater ||
			!serves_alike(tree, reader->slot, version))
			return false;
	}
}

static TM_Result
lock_key(TreeReader *reader, ItemPointerData tid, LockWaitPolicy wait)
{
	return lock_version(reader, tid, LockTupleKeyShare, wait,
						TUPLE_LOCK_FLAG_LOCK_UPDATE_IN_PROGRESS);
}

/* Keep the row in the slot from moving, without keeping out others who do the same. */
static bool
pin(TreeReader *reader)
{
	Tree *tree = reader->tree;
	ItemPointerData tid = reader->slot->tts_tid;
	TreeHolders holders = tree_read_holders(reader->slot, NULL);
	bool by_gate =
		needs_gates(tree) && !moves_exclusively(reader) && tree_may_keep_gate();
	TreeArena arena;
	TreeRow *row;
	TreeGate gate;

	tree_arena_init(&arena, CurrentMemoryContext);
	row = tree_row_read(tree, &arena, reader->slot);
	gate = tree_gate(tree, row);
	if ((holders.ours_strong && !TransactionIdIsValid(holders.updater)) ||
		tree_keeps_gate(tree, row))
		return true;

	/* Row locks overtake a waiting mover for ever, unless newcomers queue. */
	if (!by_gate && !holders.ours)
		tree_gate_queue(&gate);
	if (!by_gate && needs_gates(tree))
		tree_announce(tree, TREE_PINNER);

	/* A lock that was only in doubt is tried again before it counts as lost. */
	for (int attempt = 0; attempt < 3; attempt++)
	{
		TransactionId rival = InvalidTransactionId;
		TM_Result result = TM_Ok;

		if (by_gate)
			tree_gate_share(&gate);
		/* Look before locking: a mover that we wait for may go on to delete the row. */
		if (!needs_gates(tree) || pin_has_taken(reader, true, &rival))
		{
			result = lock_key(reader, tid, by_gate ? LockWaitSkip : LockWaitBlock);
			if (result == TM_Ok && by_gate)
				tree_keep_gate(tree, row);
			if (result == TM_Ok && (by_gate || pin_has_taken(reader, false, &rival)))
				return true;
		}
		/* The rival may come to the gate again. */
		if (by_gate)
			tree_gate_unshare(&gate);
		if (result == TM_WouldBlock)
		{
			rival = InvalidTransactionId;
			result = lock_key(reader, tid, LockWaitBlock);
		}
		if (result != TM_Ok)
			return false;
		if (TransactionIdIsValid(rival))
			XactLockTableWait(rival, reader->rel, &tid, XLTW_Lock);
	}
	return false;
}

bool
tree_hold_parent(TreeReader *reader, const TreeRow *row, int key, TreeTurns turns)
{
	if (tree_row_is_null(row, key))
	{
		if (turns == TREE_TURNS_NONE)
			tree_pin_top(reader->tree, row);
		else
			tree_lock_scope(reader->tree, row);
		return true;
	}

	while (tree_read_row(reader, row, key))
	{
		/* Nobody can write a version of ours before we commit. */
		if (!TREE_LOCKING || turns == TREE_TURNS_BY_SCOPE ||
			tree_version_is_ours(reader))
			return true;
		if (turns == TREE_TURNS_NONE
				? pin(reader)
				: lock_version(reader, reader->slot->tts_tid, LockTupleNoKeyExclusive,
							   LockWaitBlock, 0) == TM_Ok)
			return true;
		prepare_retry(reader);
	}
	return false;
}

/* Wait for those who pin a row without its gate.  The reader's slot stays as it is. */
static void
wait_for_pinners(TreeReader *reader, ItemPointerData tid, TreeGate *gate)
{
	TupleTableSlot *latest = tree_reader_spare_slot(reader);
	List *sharers = NIL;
	ListCell *cell;

	if (!tree_fetch_version(reader->rel, &tid, SnapshotSelf, latest))
		return;
	(void) tree_read_holders(latest, &sharers);
	foreach(cell, sharers)
		if (tree_may_have_role(reader->tree, lfirst_oid(cell), TREE_PINNER))
		{
			tree_gate_close(gate);
			XactLockTableWait(lfirst_oid(cell), reader->rel, &tid, XLTW_Lock);
		}
	list_free(sharers);
}

/* This transaction has written the row since the reader was opened. */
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

/* If it has to wait, it closes this gate, unless that is NULL. */
static TreeLocked
lock_latest(TreeReader *reader, ItemPointerData tid, LockTupleMode mode, TreeGate *gate)
{
	uint8 flags = IsolationUsesXactSnapshot() ? 0 : TUPLE_LOCK_FLAG_FIND_LAST_VERSION;
	TM_Result result = lock_version(reader, tid, mode, LockWaitSkip, 0);

	if (result != TM_Ok && result != TM_SelfModified)
	{
		if (gate != NULL)
			tree_gate_close(gate);
		result = lock_version(reader, tid, mode, LockWaitBlock, flags);
	}

	if (result == TM_SelfModified)
	{
		/* Another transaction may have written it before we did; show that version. */
		lock_own_version(reader, tid, mode);
		tree_reader_refresh(reader);
		if (tree_fetch_version(reader->rel, &tid, reader->snapshot, reader->slot))
			result = TM_Ok;
	}
	if (result == TM_Ok)
		return ItemPointerEquals(&reader->slot->tts_tid, &tid) ? TREE_LOCKED
															   : TREE_LOCKED_NEWER;
	prepare_retry(reader);
	return TREE_DELETED;
}

/*
 * The gate comes before the row, so that those who pin it can still update it.  Pins
 * without a gate are waited for twice: first for the same reason, and then because
 * only the row lock stops new ones.
 */
static TreeLocked
lock_through_gate(TreeReader *reader, const TreeRow *row, LockTupleMode mode)
{
	TreeGate gate = tree_gate(reader->tree, row);
	TreeLocked locked;

	if (!reader->announced)
		tree_announce(reader->tree, TREE_MOVER);
	reader->announced = true;

	tree_gate_enter(&gate);
	wait_for_pinners(reader, row->tid, &gate);
	locked = lock_latest(reader, row->tid, mode, &gate);
	if (locked != TREE_DELETED)
		wait_for_pinners(reader, reader->slot->tts_tid, &gate);
	tree_gate_leave(&gate);

	/* A newer version may have another id or scope, and so another gate. */
	if (locked == TREE_LOCKED_NEWER)
	{
		TreeArena arena;
		TreeGate newer;

		tree_arena_init(&arena, CurrentMemoryContext);
		newer =
			tree_gate(reader->tree, tree_row_read(reader->tree, &arena, reader->slot));
		if (memcmp(&newer.gate, &gate.gate, sizeof(LOCKTAG)) != 0)
		{
			tree_gate_enter(&newer);
			tree_gate_leave(&newer);
		}
	}
	return locked;
}

TreeLocked
tree_lock_row(TreeReader *reader, const TreeRow *row, bool moves)
{
	LockTupleMode mode = moves && TREE_LOCKING && moves_exclusively(reader)
							 ? LockTupleExclusive
							 : LockTupleNoKeyExclusive;
	TreeGate gate;
	TreeLocked locked;

	if (moves && needs_gates(reader->tree))
		return lock_through_gate(reader, row, mode);
	if (mode != LockTupleExclusive)
		return lock_latest(reader, row->tid, mode, NULL);
	gate = tree_gate(reader->tree, row);
	locked = lock_latest(reader, row->tid, mode, &gate);
	tree_gate_open(&gate);
	return locked;
}

/* No child depends on an unplaced row, so there is no gate to pass. */
bool
tree_try_lock_row(TreeReader *reader, bool placed)
{
	return lock_version(reader, reader->slot->tts_tid,
						placed && moves_exclusively(reader) ? LockTupleExclusive
															: LockTupleNoKeyExclusive,
						LockWaitSkip, 0) == TM_Ok;
}
