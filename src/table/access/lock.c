/*
 * lock.c
 *	  Every lock that upkeep takes on rows, scopes and numbers.
 *
 * README argues why these are enough.  Row locks take no shared memory, and the
 * number of other locks that a transaction holds on one table is bounded.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/multixact.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "common/hashfn.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "storage/procarray.h"
#include "table/access/lock.h"
#include "table/access/report.h"
#include "table/access/row.h"
#include "utils/datum.h"
#include "utils/memutils.h"

/* The stress test is shown to fail in a build that does without. */
#ifdef NT_NO_LOCKING
static const bool locking = false;
#else
static const bool locking = true;
#endif

/* The last field of our advisory lock tags; those made from SQL have 1 or 2. */
typedef enum LockKind
{
	LOCK_ALL_SCOPES = 0x4E01,
	LOCK_SCOPE,
	LOCK_CLAIM,
	LOCK_WAITING_MOVER
} LockKind;

/* Who has a stake in one version of a row. */
typedef struct Holders
{
	bool ours; /* this transaction has a lock on it */
	TransactionId
		updater;		  /* another that replaced or deleted it, and has not aborted */
	bool committed;		  /* ... and has committed */
	TransactionId writer; /* a running one that has locked it for an update */
	ItemPointerData next;
} Holders;

/* The subtransaction that took each scope's lock, over all tables. */
static List *scopes_locked;

static LOCKTAG
make_tag(const Tree *tree, LockKind kind, uint32 hash)
{
	LOCKTAG tag;

	SET_LOCKTAG_ADVISORY(tag, MyDatabaseId, tree->relid, hash, kind);
	return tag;
}

/* Only for encodings whose position is one node. */
static LOCKTAG
position_tag(Tree *tree, LockKind kind, const TreeRow *scope,
			 const TreePosition *position)
{
	return make_tag(tree, kind,
					hash_combine(tree_scope_hash(tree, scope),
								 datum_image_hash(position->node, false, -1)));
}

static void
lock_all_scopes(const Tree *tree, LOCKMODE mode)
{
	LOCKTAG tag = make_tag(tree, LOCK_ALL_SCOPES, 0);

	if (locking)
		(void) LockAcquire(&tag, mode, false, false);
}

void
tree_lock_all_roots(Tree *tree)
{
	lock_all_scopes(tree, ExclusiveLock);
}

void
tree_lock_scope(Tree *tree, const TreeRow *row)
{
	LOCKTAG tag = make_tag(tree, LOCK_SCOPE, tree_scope_hash(tree, row));
	bool too_many = list_length(scopes_locked) >= max_locks_per_xact;
	LockAcquireResult result;
	MemoryContext caller;

	if (!locking)
		return;
	lock_all_scopes(tree, RowExclusiveLock);
	result = LockAcquire(&tag, ExclusiveLock, false, too_many);
	if (result == LOCKACQUIRE_ALREADY_HELD || result == LOCKACQUIRE_ALREADY_CLEAR)
		return;
	if (too_many)
	{
		if (result == LOCKACQUIRE_OK)
			LockRelease(&tag, ExclusiveLock, false);
		lock_all_scopes(tree, ExclusiveLock);
		return;
	}
	caller = MemoryContextSwitchTo(TopMemoryContext);
	scopes_locked = lappend_oid(scopes_locked, GetCurrentSubTransactionId());
	MemoryContextSwitchTo(caller);
}

static HeapTupleHeader
header_of(TupleTableSlot *slot)
{
	return ExecFetchSlotHeapTuple(slot, false, NULL)->t_data;
}

/* A frozen xmin may be an ancient one, but COPY FREEZE has the table to itself. */
bool
tree_version_is_ours(const TreeReader *reader)
{
	HeapTupleHeader header = header_of(reader->slot);

	return TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetRawXmin(header)) &&
		   (!HeapTupleHeaderXminFrozen(header) ||
			CheckRelationLockedByMe(reader->rel, AccessExclusiveLock, false));
}

bool
tree_version_is_private(const TreeReader *reader)
{
	return tree_version_is_ours(reader) &&
		   !(header_of(reader->slot)->t_infomask & HEAP_UPDATED);
}

static void
note_holder(Holders *holders, TransactionId xid, bool updates, bool may_update)
{
	if (TransactionIdIsCurrentTransactionId(xid))
		holders->ours = true;
	else if (!updates && !may_update)
		return;
	else if (TransactionIdIsInProgress(xid))
		*(updates ? &holders->updater : &holders->writer) = xid;
	else if (updates && TransactionIdDidCommit(xid))
	{
		holders->updater = xid;
		holders->committed = true;
	}
}

/* The page stays locked throughout, so a writer seen to be over has left its mark. */
static Holders
read_holders(TupleTableSlot *slot)
{
	Buffer buffer = ((BufferHeapTupleTableSlot *) slot)->buffer;
	HeapTupleHeader header = header_of(slot);
	Holders holders = {0};
	TransactionId xmax;
	uint16 mask;

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	xmax = HeapTupleHeaderGetRawXmax(header);
	mask = header->t_infomask;
	holders.next = header->t_ctid;
	if ((mask & HEAP_XMAX_INVALID) || HEAP_LOCKED_UPGRADED(mask))
		;
	else if (mask & HEAP_XMAX_IS_MULTI)
	{
		MultiXactMember *members;
		int count = GetMultiXactIdMembers(xmax, &members, false,
										  HEAP_XMAX_IS_LOCKED_ONLY(mask));

		for (int i = 0; i < count; i++)
			note_holder(&holders, members[i].xid,
						ISUPDATE_from_mxstatus(members[i].status),
						members[i].status >= MultiXactStatusForNoKeyUpdate);
		if (count > 0)
			pfree(members);
	}
	else
		note_holder(&holders, xmax, !HEAP_XMAX_IS_LOCKED_ONLY(mask),
					HEAP_XMAX_IS_EXCL_LOCKED(mask));
	LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
	return holders;
}

/* Above READ COMMITTED there is no newer snapshot to try again with. */
static void
prepare_retry(TreeReader *reader)
{
	if (IsolationUsesXactSnapshot())
		tree_raise_conflict(reader->rel);
	tree_reader_refresh(reader);
}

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
		elog(ERROR, "attempted to lock an invisible row");
	return result;
}

/*
 * The server can lose a KEY SHARE lock to an update that is under way.  The lock
 * has taken if every version that may survive carries it, and nobody is about to
 * write the last of them.  If it has not, wait for the one in the way.
 */
static bool
pin_has_taken(TreeReader *reader, const TreePosition *position)
{
	TupleTableSlot *version = reader->slot;
	TupleTableSlot *newer = NULL;
	TransactionId rival = InvalidTransactionId;
	bool taken = false;

	for (;;)
	{
		Holders holders = read_holders(version);
		TreePosition now;

		CHECK_FOR_INTERRUPTS();
		if (!TransactionIdIsValid(holders.updater))
		{
			/* Else the one who made this version without our lock is in the way. */
			if (TransactionIdIsValid(holders.writer))
				rival = holders.writer;
			taken = holders.ours && !TransactionIdIsValid(holders.writer);
			break;
		}
		rival = holders.updater;
		if ((!holders.ours && !holders.committed) ||
			ItemPointerEquals(&holders.next, &version->tts_tid))
			break;
		if (newer == NULL)
			newer = table_slot_create(reader->rel, NULL);
		version = newer;
		if (!table_tuple_fetch_row_version(reader->rel, &holders.next, SnapshotAny,
										   version) ||
			HeapTupleHeaderGetXmin(header_of(version)) != holders.updater)
			break;

		/* tree_attach changes positions before they are keys. */
		tree_position_read(reader->tree, version, &now);
		if (!reader->tree->options.encoding->equal(position, &now))
			break;
	}
	if (newer != NULL)
		ExecDropSingleTupleTableSlot(newer);
	if (!taken && TransactionIdIsValid(rival))
		XactLockTableWait(rival, reader->rel, &reader->slot->tts_tid, XLTW_Lock);
	return taken;
}

/* Keep the row in the slot from moving, without keeping out others who do the same. */
static bool
pin(TreeReader *reader, const TreeRow *scope)
{
	ItemPointerData tid = reader->slot->tts_tid;
	TreePosition position;

	/* Shared locks overtake a waiting mover for ever, unless newcomers queue. */
	if (tree_position_read(reader->tree, reader->slot, &position) &&
		!read_holders(reader->slot).ours)
	{
		LOCKTAG tag = position_tag(reader->tree, LOCK_WAITING_MOVER, scope, &position);

		(void) LockAcquire(&tag, ShareLock, false, false);
		LockRelease(&tag, ShareLock, false);
	}

	/* A lock that was only in doubt is tried again before it counts as lost. */
	for (int attempt = 0; attempt < 3; attempt++)
	{
		if (lock_version(reader, tid, LockTupleKeyShare, LockWaitBlock,
						 TUPLE_LOCK_FLAG_LOCK_UPDATE_IN_PROGRESS) != TM_Ok)
			return false;
		tree_position_read(reader->tree, reader->slot, &position);
		if (pin_has_taken(reader, &position))
			return true;
	}
	return false;
}

bool
tree_hold_parent(TreeReader *reader, const TreeRow *row, int key, TreeTurns turns)
{
	if (tree_row_is_null(row, key))
	{
		if (turns == TREE_TURNS_NONE)
			lock_all_scopes(reader->tree, RowShareLock);
		else
			tree_lock_scope(reader->tree, row);
		return true;
	}

	while (tree_read_row(reader, row, key))
	{
		/* Nobody can write a version of ours before we commit. */
		if (!locking || turns == TREE_TURNS_BY_SCOPE || tree_version_is_ours(reader))
			return true;
		if (turns == TREE_TURNS_NONE
				? pin(reader, row)
				: lock_version(reader, reader->slot->tts_tid, LockTupleNoKeyExclusive,
							   LockWaitBlock, 0) == TM_Ok)
			return true;
		prepare_retry(reader);
	}
	return false;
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

TreeLocked
tree_lock_row(TreeReader *reader, const TreeRow *row, const TreePosition *was,
			  bool moves)
{
	Tree *tree = reader->tree;
	LockTupleMode mode =
		moves && locking ? LockTupleExclusive : LockTupleNoKeyExclusive;
	uint8 flags = IsolationUsesXactSnapshot() ? 0 : TUPLE_LOCK_FLAG_FIND_LAST_VERSION;
	ItemPointerData tid = row->tid;
	TM_Result result = lock_version(reader, tid, mode, LockWaitSkip, 0);

	if (result != TM_Ok && result != TM_SelfModified)
	{
		LOCKTAG tag;
		bool announced = false;

		if (tree->turns == TREE_TURNS_NONE && (row->flags & ROW_PLACED))
		{
			tag = position_tag(tree, LOCK_WAITING_MOVER, row, was);
			announced = LockAcquire(&tag, RowExclusiveLock, false, true) !=
						LOCKACQUIRE_NOT_AVAIL;
		}
		result = lock_version(reader, tid, mode, LockWaitBlock, flags);
		if (announced)
			LockRelease(&tag, RowExclusiveLock, false);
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

/* One that we hold already is that of a row further up the stack, not yet stored. */
bool
tree_try_claim(TreeClaim *claim, Tree *tree, const TreeRow *scope,
			   const TreePosition *position)
{
	LockAcquireResult result;

	if (!locking)
		return true;
	tree_release_claim(claim);
	claim->tag = position_tag(tree, LOCK_CLAIM, scope, position);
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

void
tree_forget_locks(SubTransactionId subxact)
{
	while (scopes_locked != NIL && llast_oid(scopes_locked) >= subxact)
		scopes_locked = list_delete_last(scopes_locked);
}
