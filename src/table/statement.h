/*
 * statement.h
 *	  When the changes to a managed table are settled, and how tools add to them.
 *
 * The tree columns are brought up to date when the outermost statement on the
 * table ends.  A tool makes several SQL statements count as one by putting
 * tree_statement_begin and tree_statement_end around them; an error needs no
 * cleanup.  Nothing here checks a privilege.
 */
#ifndef NT_TABLE_STATEMENT_H
#define NT_TABLE_STATEMENT_H

#include "executor/tuptable.h"

#include "table/tree.h"

typedef enum TreePlace
{
	TREE_PLACE_LAST,
	TREE_PLACE_FIRST,
	TREE_PLACE_BEFORE,
	TREE_PLACE_AFTER
} TreePlace;

/* The caller holds RowExclusiveLock. */
extern void tree_statement_begin(Relation rel);
/* Returns the number of rows whose tree columns it changed. */
extern uint64 tree_statement_end(Relation rel);

/*
 * Ask for a place among its siblings for a row that this statement has inserted
 * or updated.  Requests take effect in order.  The target of BEFORE and AFTER
 * is any version of a sibling, or the last version of one that this statement
 * deleted; if it is no sibling by the end, the row goes last.
 */
extern void tree_statement_place(Relation rel, ItemPointer row, TreePlace place,
								 ItemPointer target);

/* Ask that a row's subtree be recomputed from the parent column. */
extern void tree_statement_rebuild(Relation rel, ItemPointer row);

/*
 * Where writers take turns by scope, wait for the turn in this row's scope.  A
 * tool that does so before it locks any row cannot deadlock over that turn.
 */
extern void tree_statement_take_turn(Relation rel, ItemPointer row);

/*
 * Wait until no other transaction that called this for the same parent is
 * running, and keep later ones waiting.  With at_top, the row only gives the
 * scope, and is a row of the table's type that need not be stored.  Above READ
 * COMMITTED, raises 40001 if the snapshot does not show the parent's children
 * as they are now.  False if the parent is gone.
 */
extern bool tree_lock_children(Relation rel, TupleTableSlot *row, bool at_top);

#endif
