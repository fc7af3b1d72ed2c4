/*
 * version.h
 *	  Locking one version of a row, and which kind of lock a table's moves take.
 */
#ifndef NT_LOCKS_VERSION_H
#define NT_LOCKS_VERSION_H

#include "access/tableam.h"

#include "locks/advisory.h"
#include "locks/holders.h"
#include "rows/reader.h"

/* Did this transaction write the version in the reader's slot? */
extern bool tree_version_is_ours(const TreeReader *reader);
/* ... by inserting it, so that no other transaction knows the row? */
extern bool tree_version_is_private(const TreeReader *reader);

/*
 * The holders of the row's latest version that is committed or ours.  To have written
 * it counts as a lock.  The reader's slot stays as it is.
 */
extern TreeHolders tree_read_latest_holders(TreeReader *reader, ItemPointerData tid,
											List **sharers);

/*
 * Lock this version, and leave it in the reader's slot.  Withdraws before it may wait.
 */
extern TM_Result tree_lock_version(TreeReader *reader, ItemPointerData tid,
								   LockTupleMode mode, LockWaitPolicy wait,
								   uint8 flags);
/* Withdraw, and wait for a transaction that has written or locked this version. */
extern void tree_wait_for_holder(TreeReader *reader, ItemPointerData tid,
								 TransactionId xid);

/* Do our moves lock FOR UPDATE? */
extern bool tree_moves_exclusively(TreeReader *reader);
/* Does an update of this tree column or inherited column lock so? */
extern bool tree_is_key(TreeReader *reader, AttrNumber attnum);

/*
 * Do moves take their turns at the gate?  They do where writers take turns by parent,
 * but rewrite no sibling.  An online attach's filler knows only turns that are row
 * locks.
 */
static inline bool
tree_has_gate_turns(const Tree *tree)
{
	return TREE_LOCKING && tree->turns == TREE_TURNS_BY_PARENT &&
		   tree->options.stage == TREE_STAGE_READY &&
		   !tree->options.encoding->needs_siblings(&tree->options.shape,
												   TREE_REARRANGED);
}

/* Can another transaction be storing a row at a free position under a held parent? */
static inline bool
tree_needs_claims(TreeReader *reader)
{
	return reader->tree->turns == TREE_TURNS_NONE ||
		   (tree_has_gate_turns(reader->tree) && tree_moves_exclusively(reader));
}

/* Can the holds of a move get past a reserver's row locks? */
static inline bool
tree_may_reserve(const Tree *tree)
{
	return (TREE_LOCKING && tree->turns == TREE_TURNS_NONE) ||
		   tree_has_gate_turns(tree);
}

/* Does anyone pin the table's rows?  A source's writers do in every encoding. */
static inline bool
tree_has_pins(const Tree *tree)
{
	return tree_may_reserve(tree) || (TREE_LOCKING && tree->rules.has_source);
}

#endif
