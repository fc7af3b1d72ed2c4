/*
 * version.h
 *	  Locking one version of a row, and which kind of lock a table's moves take.
 */
#ifndef NT_LOCKS_VERSION_H
#define NT_LOCKS_VERSION_H

#include "access/tableam.h"

#include "locks/advisory.h"
#include "rows/reader.h"

/* The version is left in the reader's slot. */
extern TM_Result tree_lock_version(TreeReader *reader, ItemPointerData tid,
								   LockTupleMode mode, LockWaitPolicy wait,
								   uint8 flags);
/* Wait for a transaction that has a stake in this version. */
extern void tree_wait_for_holder(TreeReader *reader, ItemPointerData tid,
								 TransactionId xid);

/* Do our moves lock FOR UPDATE? */
extern bool tree_moves_exclusively(TreeReader *reader);

/* Does anyone pin the table's rows?  A source's writers do in every encoding. */
static inline bool
tree_has_pins(const Tree *tree)
{
	return TREE_LOCKING && (tree->turns == TREE_TURNS_NONE || tree->rules.has_source);
}

#endif
