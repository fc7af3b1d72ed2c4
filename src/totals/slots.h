/*
 * slots.h
 *	  The side table, in which a key has a few rows whose sum is what lies below it.
 *
 * Arrays of amounts have one for each of tree->rules.totals.  Nothing here checks a
 * privilege.
 */
#ifndef NT_TOTALS_SLOTS_H
#define NT_TOTALS_SLOTS_H

#include "nodes/execnodes.h"

#include "totals/amount.h"
#include "totals/probe.h"

/* The type of the column that tells a key's slots apart. */
#define TREE_SLOT_TYPE "tree_totals_slot"

typedef struct TreeSlots
{
	Tree *tree;
	Relation rel;
	TreeProbe *probe;
	AttrNumber number; /* the column of that type */

	/* For writing: */
	bool is_committing; /* is it too late to fire a trigger? */
	EState *estate;
	ResultRelInfo *target;
	TupleTableSlot *locked;
	TupleTableSlot *written;
} TreeSlots;

/*
 * Lock the side table for writing, and return the root's description as it is then.  A
 * total may have been added meanwhile, and a slot is always written whole.
 */
extern Tree *tree_slots_lock(Relation root, const Tree *tree, LOCKMODE mode);
/*
 * Open the side table of a tree that has totals, in the current memory context.  Raises
 * 55000 unless it was made for this tree, and is still in shape.
 */
extern TreeSlots *tree_slots_open(Tree *tree, LOCKMODE mode);
/* Fires the users' AFTER row triggers for what was written, and keeps the lock. */
extern void tree_slots_close(TreeSlots *slots);
/*
 * The column of that type, which follows the key; 0 if this is no side table.  Only its
 * owner can give a table one.
 */
extern AttrNumber tree_side_number(Relation rel, Oid schema);

/*
 * Has the side table, which is locked, been rewritten since this snapshot was taken?
 * The snapshot may then miss any of its rows.
 */
extern bool tree_slots_are_newer(Relation side, Snapshot snapshot);
/* Raise 40001 if so. */
extern void tree_slots_require_older(Relation side, Snapshot snapshot);

/* Add or subtract the amounts in one row of the side table. */
extern void tree_slots_take(const TreeSlots *slots, TupleTableSlot *row, int sign,
							TreeAmount *sums);
/* The sums of a key.  Raises 40001 if the view's two snapshots disagree on them. */
extern TreeAmount *tree_slots_sum(TreeSlots *slots, const Datum *key,
								  const TreeView *view);

/* Add to the sums of a key, without waiting for anyone.  Once for each key and view. */
extern void tree_slots_add(TreeSlots *slots, const Datum *key, const TreeAmount *change,
						   const TreeView *view);
/* Delete the slots of a key under which no other transaction can be writing. */
extern void tree_slots_clear(TreeSlots *slots, const Datum *key, const TreeView *view);
/* Set these columns to NULL in all slots.  The snapshot follows an exclusive lock. */
extern void tree_slots_erase(Relation side, const Bitmapset *columns,
							 Snapshot snapshot);

#endif
