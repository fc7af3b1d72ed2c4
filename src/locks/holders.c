/*
 * holders.c
 *	  Which transactions have locked or written a version of a row.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/multixact.h"
#include "access/xact.h"
#include "locks/holders.h"
#include "storage/bufmgr.h"
#include "storage/procarray.h"

/* Add one transaction of a version's xmax to what is known of its holders. */
static void
note_holder(TreeHolders *holders, List **sharers, TransactionId xid,
			MultiXactStatus status)
{
	bool updates = ISUPDATE_from_mxstatus(status);

	if (TransactionIdIsCurrentTransactionId(xid))
	{
		holders->ours = true;
		holders->ours_strong |= status != MultiXactStatusForKeyShare;
	}
	else if (status < MultiXactStatusForNoKeyUpdate)
	{
		if (sharers != NULL && TransactionIdIsInProgress(xid))
			*sharers = lappend_oid(*sharers, xid);
	}
	else if (TransactionIdIsInProgress(xid))
	{
		*(updates ? &holders->updater : &holders->writer) = xid;
		holders->locks_key |=
			status == MultiXactStatusForUpdate || status == MultiXactStatusUpdate;
	}
	else if (updates && TransactionIdDidCommit(xid))
	{
		holders->updater = xid;
		holders->committed = true;
	}
}

/* The lock mode of an xmax that is one transaction, in a multixact's terms. */
static MultiXactStatus
status_of(HeapTupleHeader header)
{
	uint16 mask = header->t_infomask;
	bool key = (header->t_infomask2 & HEAP_KEYS_UPDATED) != 0;

	if (!HEAP_XMAX_IS_LOCKED_ONLY(mask))
		return key ? MultiXactStatusUpdate : MultiXactStatusNoKeyUpdate;
	if (HEAP_XMAX_IS_EXCL_LOCKED(mask))
		return key ? MultiXactStatusForUpdate : MultiXactStatusForNoKeyUpdate;
	return HEAP_XMAX_IS_SHR_LOCKED(mask) ? MultiXactStatusForShare
										 : MultiXactStatusForKeyShare;
}

/*
 * The page stays locked throughout.  Otherwise a locker could update the row and end
 * between our reading of the xmax and our test of whether it is running.
 */
TreeHolders
tree_read_holders(TupleTableSlot *slot, List **sharers)
{
	Buffer buffer = ((BufferHeapTupleTableSlot *) slot)->buffer;
	HeapTupleHeader header = tree_header_of(slot);
	TreeHolders holders = {0};
	TransactionId xmax;
	uint16 mask;

	Assert(TTS_IS_BUFFERTUPLE(slot) && BufferIsValid(buffer));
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
			note_holder(&holders, sharers, members[i].xid, members[i].status);
		if (count > 0)
			pfree(members);
	}
	else
		note_holder(&holders, sharers, xmax, status_of(header));
	LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
	return holders;
}
