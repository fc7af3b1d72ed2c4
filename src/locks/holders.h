/*
 * holders.h
 *	  Which transactions have locked or written a version of a row.
 */
#ifndef NT_LOCKS_HOLDERS_H
#define NT_LOCKS_HOLDERS_H

#include "executor/tuptable.h"

typedef struct TreeHolders
{
	bool ours;			   /* this transaction has a lock on it */
	bool ours_strong;	   /* ... which keeps others from updating it */
	TransactionId updater; /* another, not aborted, that replaced or deleted it */
	bool committed;		   /* ... and has committed */
	TransactionId writer;  /* a running one that has locked it for an update */
	bool locks_key;		   /* does a running one keep out KEY SHARE? */
	ItemPointerData next;  /* the version that replaced it */
} TreeHolders;

/*
 * The slot holds a version on its page.  If "sharers" is given, the other running
 * transactions that have a shared lock on it are appended, as OIDs.
 */
extern TreeHolders tree_read_holders(TupleTableSlot *slot, List **sharers);

/* The running transaction that has written the version or is about to, if any. */
static inline TransactionId
tree_running_writer(const TreeHolders *holders)
{
	return TransactionIdIsValid(holders->updater) && !holders->committed
			   ? holders->updater
			   : holders->writer;
}

static inline HeapTupleHeader
tree_header_of(TupleTableSlot *slot)
{
	return ExecFetchSlotHeapTuple(slot, false, NULL)->t_data;
}

#endif
