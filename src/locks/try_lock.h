/*
 * try_lock.h
 *	  A mover's locks, for work that can be put off if they are busy.
 *
 * These never wait.  After one has succeeded, tree_lock_row need not wait for the same
 * rows.  One that fails may keep some of its locks.
 */
#ifndef NT_LOCKS_TRY_LOCK_H
#define NT_LOCKS_TRY_LOCK_H

#include "rows/reader.h"

/* Keep others from holding this row or top as a parent, until commit. */
extern bool tree_try_lock_parent(TreeReader *reader, const TreeRow *parent);
/* The same for a row and all the descendants that the reader sees. */
extern bool tree_try_lock_subtree(TreeReader *reader, TreeRow *row);

#endif
