/*
 * version.c
 *	  Locking one version of a row, and which kind of lock a table's moves take.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "access/xact.h"
#include "locks/retreat.h"
#include "locks/version.h"
#include "storage/lmgr.h"
#include "utils/snapmgr.h"

/*
 * A frozen xmin may be an ancient one that only equals ours.  We can have frozen a row
 * only by COPY FREEZE, which has the table to itself.
 */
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

TreeHolders
tree_read_latest_holders(TreeReader *reader, ItemPointerData tid, List **sharers)
{
	TupleTableSlot *latest = tree_reader_spare_slot(reader);
	TreeHolders holders;

	if (!tree_fetch_version(reader->rel, &tid, SnapshotSelf, latest))
		return (TreeHolders){0};
	holders = tree_read_holders(latest, sharers);
	holders.ours_strong |=
		TransactionIdIsCurrentTransactionId(tree_version_xmin(latest));
	return holders;
}

/* Retreat from the transaction that keeps us from this lock, if we can tell which. */
static void
retreat_from_holder(TreeReader *reader, ItemPointerData tid, LockTupleMode mode)
{
	List *sharers = NIL;
	TreeHolders holders = tree_read_latest_holders(reader, tid, &sharers);
	TransactionId xid = tree_running_writer(&holders);

	if (!TransactionIdIsValid(xid) && mode == LockTupleExclusive && sharers != NIL)
		xid = linitial_oid(sharers);
	if (TransactionIdIsValid(xid))
		tree_retreat((TreeObstacle){.xid = xid});
}

TM_Result
tree_lock_version(TreeReader *reader, ItemPointerData tid, LockTupleMode mode,
				  LockWaitPolicy wait, uint8 flags)
{
	TM_FailureData failure;
	CommandId command = reader->command == InvalidCommandId ? GetCurrentCommandId(true)
															: reader->command;
	TM_Result result;

	if (wait == LockWaitBlock && tree_must_retreat())
	{
		result = tree_lock_version(reader, tid, mode, LockWaitSkip, flags);
		if (result != TM_WouldBlock)
			return result;
		retreat_from_holder(reader, tid, mode);
	}
	if (wait == LockWaitBlock)
		tree_withdraw();
	result = table_tuple_lock(reader->rel, &tid, reader->snapshot, reader->slot,
							  command, mode, wait, flags, &failure);
	if (result == TM_Invisible)
		ereport(ERROR, errcode(ERRCODE_TRIGGERED_DATA_CHANGE_VIOLATION),
				errmsg("a row of table \"%s\" was changed while it was being read",
					   RelationGetRelationName(reader->rel)),
				errhint("Do not write to the table from its policies."));
	return result;
}

void
tree_wait_for_holder(TreeReader *reader, ItemPointerData tid, TransactionId xid)
{
	if (tree_must_retreat())
		tree_retreat((TreeObstacle){.xid = xid});
	tree_withdraw();
	XactLockTableWait(xid, reader->rel, &tid, XLTW_Lock);
}

/*
 * The update of a key locks FOR UPDATE in any case.  A unique index makes its columns a
 * key from the start of its build to the end of its removal.
 */
bool
tree_moves_exclusively(TreeReader *reader)
{
	const Tree *tree = reader->tree;
	Bitmapset *keys;

	if (tree->unique_index)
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

bool
tree_is_key(TreeReader *reader, AttrNumber attnum)
{
	return tree_moves_exclusively(reader) &&
		   bms_is_member(
			   attnum - FirstLowInvalidHeapAttributeNumber,
			   RelationGetIndexAttrBitmap(reader->rel, INDEX_ATTR_BITMAP_KEY));
}
