/*
 * turn.h
 *	  Locks that tools and row triggers take before upkeep would.
 */
#ifndef NT_LOCKS_TURN_H
#define NT_LOCKS_TURN_H

#include "executor/tuptable.h"

#include "catalog/tree.h"

typedef enum TreePlace
{
	TREE_PLACE_LAST,
	TREE_PLACE_FIRST,
	TREE_PLACE_BEFORE,
	TREE_PLACE_AFTER
} TreePlace;

/*
 * For a tool, before it locks any row: take, in one order, the holds and the locks for
 * moving or deleting "row", and for putting rows in this place.  "row" and "target" are
 * versions that the caller has read.  "row" is NULL if only new rows are placed.
 * "target" is NULL if they go among the roots, or if no row is placed.  False if either
 * has changed.
 */
extern bool tree_lock_for_tool(Relation rel, Tree *tree, ItemPointer row, bool deletes,
							   ItemPointer target, TreePlace place);

/* Hold the parent of a new row, as upkeep will. */
extern void tree_take_parent_turn(Relation rel, Tree *tree, TupleTableSlot *slot);
/* Lock a stored row as a move does. */
extern void tree_lock_as_mover(Relation rel, Tree *tree, TupleTableSlot *slot);
/* The same for a row that has been updated already, at its old version's gate. */
extern void tree_lock_as_moved(Relation rel, Tree *tree, TupleTableSlot *old);

/*
 * Where writers take turns by scope, wait for the turn in this row's.  The row need not
 * be stored, and may be NULL if there is no scope.
 */
extern void tree_take_scope_turn(Tree *tree, TupleTableSlot *slot);

/*
 * Wait until no other transaction that called this for the same parent is
 * running, and keep later ones waiting.  With at_top, the row only gives the
 * scope, and is a row of the table's type that need not be stored.  Above READ
 * COMMITTED, raises 40001 if the snapshot does not show the parent's children
 * as they are now.  False if the parent is gone.
 */
extern bool tree_lock_children(Relation rel, Tree *tree, TupleTableSlot *row,
							   bool at_top);

#endif
