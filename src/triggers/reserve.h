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
extern void tree_reserve_subtrees(TreeForest *forest);

#endif
