/*
 * side_table.h
 *	  Reading and writing the side table, which stores a tree's totals.
 *
 * For each key, the side table has a few rows, its "subtotals".  Together they add up
 * to what lies below the key's row.  An array of amounts has one for each of
 * tree->rules.totals.  Nothing here checks a privilege.
 */
#ifndef NT_TOTALS_SIDE_TABLE_H
#define NT_TOTALS_SIDE_TABLE_H

#include "nodes/execnodes.h"

#include "totals/amount.h"
#include "totals/probe.h"

/* The type of the column that numbers a key's subtotals. */
#define TREE_SUBTOTAL_NUMBER_TYPE "tree_totals_slot"

typedef struct TreeSideTable
{
	Tree *tree;
	Relation rel;
	TreeProbe *probe;
	AttrNumber number; /* the column of that type */

	/* For writing: */
	bool is_committing; /* is it too late to fire a trigger? */
	EState *estate;
	ResultRelInfo *target;
	TupleTableSlot *locked;	 /* the subtotal that is being replaced */
	TupleTableSlot *written; /* its next version, or a new subtotal */
} TreeSideTable;

/*
 * Lock the side table for writing, and return the root's tree as it is afterwards.  The
 * caller must go on with that: a total may have been added during the wait, and a
 * subtotal is always written with all its columns.
 */
extern Tree *tree_side_lock(Relation root, const Tree *tree, LOCKMODE mode);
/*
 * Open the side table of a tree that has totals, in the current memory context.  Raises
 * 55000 unless it was made for this tree, and is still in shape.
 */
extern TreeSideTable *tree_side_open(Tree *tree, LOCKMODE mode);
/* Fire the users' AFTER row triggers for what was written.  The lock is kept. */
extern void tree_side_close(TreeSideTable *side);
/*
 * Return the attnum of the column that numbers subtotals, or 0 if this is no side
 * table.  Only a table's owner can add a column, so no other role can make it pass for
 * one.
 */
extern AttrNumber tree_side_number(Relation rel, Oid schema);

/*
 * Has the side table, which is locked, been rewritten since this snapshot was taken?
 * The snapshot may then miss any of its rows.
 */
extern bool tree_side_is_newer(Relation side, Snapshot snapshot);
/* Raise 40001 if so. */
extern void tree_side_require_older(Relation side, Snapshot snapshot);

/* Merge the amounts in one row of the side table into "sums". */
extern void tree_side_add_row_to(const TreeSideTable *side, TupleTableSlot *row,
								 TreeAmount *sums);

/* The subtotals of one key, by the first snapshot of a view. */
typedef struct TreeSubtotals
{
	TreeAmount *sums;
	TreeAmount *latest; /* the sums by the other snapshot; NULL if that is the same */
	bool is_current;	/* do both snapshots see the same subtotals? */
	List *places;		/* where they are */
} TreeSubtotals;

extern TreeSubtotals tree_side_read(TreeSideTable *side, const Datum *key,
									const TreeView *view);
/* Merge into "sums" those of a key's subtotals that a short search finds. */
extern void tree_side_glance(TreeSideTable *side, const Datum *key,
							 const TreeView *view, TreeAmount *sums);
/*
 * Add up a key's subtotals.  Raises 40001 if the view's snapshots give different sums.
 */
extern TreeAmount *tree_side_sum(TreeSideTable *side, const Datum *key,
								 const TreeView *view);

/*
 * Add to a key's sums, without waiting for anyone.  Call it at most once for each key
 * and view, since a view does not show what was written after it was opened.
 */
extern void tree_side_add(TreeSideTable *side, const Datum *key,
						  const TreeAmount *change, const TreeView *view);
/* Lock the very versions that were read with this view, unless that takes a wait. */
extern bool tree_side_try_lock(TreeSideTable *side, TreeSubtotals *subtotals,
							   const TreeView *view);
/* Replace those by one that holds their "sums", which the caller may have changed. */
extern void tree_side_replace(TreeSideTable *side, const Datum *key,
							  const TreeSubtotals *subtotals, const TreeView *view);
/* Delete a key's subtotals.  No other transaction may be writing below that key. */
extern void tree_side_clear(TreeSideTable *side, const Datum *key,
							const TreeView *view);
/*
 * Set these columns to NULL in all rows.  The snapshot must have been taken with the
 * table locked against writers.
 */
extern void tree_side_erase(Relation rel, const Bitmapset *columns, Snapshot snapshot);

#endif
