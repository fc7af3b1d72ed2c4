/*
 * lock.h
 *	  Every lock that upkeep takes on rows, scopes and numbers.  See README.
 */
#ifndef NT_TABLE_LOCK_H
#define NT_TABLE_LOCK_H

#include "storage/lock.h"
#include "utils/resowner.h"

#include "table/access/reader.h"

/* Did this transaction write the version in the reader's slot? */
extern bool tree_version_is_ours(const TreeReader *reader);
/* ... by inserting it, so that no other transaction knows the row? */
extern bool tree_version_is_private(const TreeReader *reader);

/* Take the turn among the roots, or all the rows, of this row's scope. */
extern void tree_lock_scope(Tree *tree, const TreeRow *row);
/* Keep all other writers from adding roots. */
extern void tree_lock_all_roots(Tree *tree);

/*
 * Find the row that this row's key names, and hold it until commit as "turns"
 * says; a NULL key names the top.  The row is left in the reader's slot.
 */
extern bool tree_hold_parent(TreeReader *reader, const TreeRow *row, int key,
							 TreeTurns turns);

typedef enum TreeLocked
{
	TREE_LOCKED,
	TREE_LOCKED_NEWER, /* that version is in the reader's slot */
	TREE_DELETED
} TreeLocked;

/* Lock a row for writing; if it "moves", also against those who hold it as a parent. */
extern TreeLocked tree_lock_row(TreeReader *reader, const TreeRow *row,
								const TreePosition *was, bool moves);

/* The reservation of one position, until its row is in the index. */
typedef struct TreeClaim
{
	LOCKTAG tag;
	ResourceOwner owner; /* NULL if none is held */
} TreeClaim;

/* Never waits.  It ends what the claim held before. */
extern bool tree_try_claim(TreeClaim *claim, Tree *tree, const TreeRow *scope,
						   const TreePosition *position);
extern void tree_release_claim(TreeClaim *claim);

/* The locks taken since this subtransaction began are gone. */
extern void tree_forget_locks(SubTransactionId subxact);

#endif
