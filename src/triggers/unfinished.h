/*
 * unfinished.h
 *	  Upkeep while an online attach has yet to place some rows.
 */
#ifndef NT_TRIGGERS_UNFINISHED_H
#define NT_TRIGGERS_UNFINISHED_H

#include "renumber/forest.h"

/*
 * Settle a forest that tree_changes_load has filled, in place of tree_walk.  Returns
 * the number of rows changed.
 */
extern uint64 tree_settle_unfinished(TreeForest *forest);

/*
 * Settle changes that are in no log, and whose rows all have a placed parent that
 * the caller holds.  None of the user's triggers fires.
 */
extern uint64 tree_place_changes(Relation rel, Tree *tree, TreeChange *changes,
								 int64 count);

#endif
