/*
 * reserve.h
 *	  Locking the subtrees that are about to move, while others can still pin in them.
 */
#ifndef NT_TRIGGERS_RESERVE_H
#define NT_TRIGGERS_RESERVE_H

#include "renumber/forest.h"

/*
 * Call this between loading a forest's changes and its walk, and tree_withdraw after
 * the walk.  The turns that have been taken count as used from here on.
 */
extern void tree_reserve_subtrees(TreeForest *forest, TreeLog *log);

/*
 * Reserve the subtree of a row before its new version is stored.  If the row keeps its
 * position, "inherited" has its new values.  "parent" is the row or top whose turn may
 * be given up meanwhile, or NULL.  We stay a reserver, so that upkeep can build on
 * this.
 */
extern void tree_reserve_ahead(TreeReader *reader, TreeLog *log, TreeRow *row,
							   NullableDatum *inherited, TreeRow *parent);

/* The reserved row has found its sorted place, under a turn that we keep. */
extern void tree_reserve_note_sorted(TreeLog *log);

/* If that was done, withdraw: another row follows, or the statement has ended. */
extern void tree_reserve_forget(TreeLog *log);

#endif
