/*
 * turn.h
 *	  Taking a turn before a statement needs it.
 */
#ifndef NT_TABLE_TURN_H
#define NT_TABLE_TURN_H

#include "executor/tuptable.h"

#include "table/catalog/tree.h"

/*
 * Where writers take turns by scope, wait for the turn in this row's scope.  A
 * tool that does so before it locks any row cannot deadlock over that turn.
 */
extern void tree_statement_take_turn(Relation rel, ItemPointer row);
/* The same for a row that need not be stored; or NULL, if there is no scope. */
extern void tree_take_turn(Tree *tree, TupleTableSlot *slot);

/*
 * Wait until no other transaction that called this for the same parent is
 * running, and keep later ones waiting.  With at_top, the row only gives the
 * scope, and is a row of the table's type that need not be stored.  Above READ
 * COMMITTED, raises 40001 if the snapshot does not show the parent's children
 * as they are now.  False if the parent is gone.
 */
extern bool tree_lock_children(Relation rel, TupleTableSlot *row, bool at_top);

#endif
