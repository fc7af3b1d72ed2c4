/*
 * lock.h
 *	  Holding a parent, and locking a row against those who hold it.
 */
#ifndef NT_LOCKS_LOCK_H
#define NT_LOCKS_LOCK_H

#include "locks/version.h"
#include "rows/reader.h"

/*
 * Find the row that this row's key names, and hold it until commit as "turns"
 * says; a NULL key names the top.  The row is left in the reader's slot.  False if
 * there is none.  May refresh the reader, or raise 40001 where it cannot.
 */
extern bool tree_hold_parent(TreeReader *reader, const TreeRow *row, int key,
							 TreeTurns turns);

/*
 * The same with the table's own kind of turn, for a stored row that is to move there.
 */
extern bool tree_hold_to_move(TreeReader *reader, const TreeRow *row, int key);

/* Hold the parent of a new row with the table's own kind of turn. */
extern bool tree_hold_for_new_row(TreeReader *reader, const TreeRow *row);

/*
 * Find the row's parent as a hold would, and wait for whoever has its turn or is
 * changing it now, but keep no lock.
 */
extern bool tree_await_parent(TreeReader *reader, const TreeRow *row);

/*
 * This replaces a hold for a row that we have written, and that keeps its parent and
 * its place.  False if the parent is missing.  Raises 40001 if the snapshot shows an
 * outdated parent.
 */
extern bool tree_rely_on_parent(TreeReader *reader, const TreeRow *row);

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
 * Lock a row ahead of its move.  Others are kept from pinning it only until we next
 * wait or withdraw.  A row that has got another parent may count as deleted.
 */
extern TreeLocked tree_reserve_row(TreeReader *reader, const TreeRow *row);
/*
 * The same for a tool that had this many gates before it took its pins.  False if it
 * must start again: the row has changed, or the pins were given up to wait for it.
 */
extern bool tree_reserve_after_pins(TreeReader *reader, const TreeRow *row, int gates);

/*
 * For an online attach: lock the version in the reader's slot, if it is the latest and
 * that takes no wait.  The row is about to be "placed" for the first time, or else is
 * only to be held as a parent.
 */
extern bool tree_try_lock_row(TreeReader *reader, bool placed);

#endif
