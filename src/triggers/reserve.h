/*
 * reserve.h
 *	  Locking the subtrees that are about to move, while others can still pin in them.
 */
#ifndef NT_TRIGGERS_RESERVE_H
#define NT_TRIGGERS_RESERVE_H

#include "renumber/forest.h"

/* The forest's changes are loaded.  The caller calls tree_withdraw after the walk. */
extern void tree_reserve_subtrees(TreeForest *forest);

#endif
