/*
 * lock.h
 *	  Holding a parent, and locking a row against those who hold it.  See README.
 */
#ifndef NT_TABLE_LOCK_H
#define NT_TABLE_LOCK_H

#include "table/access/advisory.h"
#include "table/access/reader.h"

/* Did this transaction write the version in the reader's slot? */
extern bool tree_version_is_ours(const TreeReader *reader);
/* ... by inserting it, so that no other transaction knows the row? */
extern bool tree_version_is_private(const TreeReader *reader);

/*
 * Find the row that this row's key names, and hold it until commit as "turns"
 * says; a NULL key names the top.  The row is left in the reader's slot.  False if
 * there is none.  May refresh the reader, or raise 40001 where it cannot.
 */
extern bool tree_hold_parent(TreeReader *reader, const TreeRow *row, int key,
							 TreeTurns turns);

typedef enum TreeLocked
{
	TREE_LOCKED,
	TREE_LOCKED_NEWER, /* that version is in the reader's slot */
	TREE_DELETED
} TreeLocked;

/*
 * Lock a row for writing.  If it "moves", also wait for those who hold it as a
 * parent, and keep others from doing so until commit.  May refresh the reader, or
 * raise 40001 where it cannot.
 */
extern TreeLocked tree_lock_row(TreeReader *reader, const TreeRow *row, bool moves);

/*
 * Lock the version in the reader's slot, if it is the latest and that takes no wait.
 * It is only to be held as a parent, or else "placed" for the first time.
 */
extern bool tree_try_lock_row(TreeReader *reader, bool placed);

#endif
