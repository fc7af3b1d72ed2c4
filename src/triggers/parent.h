/*
 * parent.h
 *	  The parent of a row that is placed before it is stored.
 */
#ifndef NT_TRIGGERS_PARENT_H
#define NT_TRIGGERS_PARENT_H

#include "journal/log.h"

/* How the parent is kept still.  Upkeep holds it in any case, for a row that is logged.
 */
typedef enum TreeGrip
{
	GRIP_NONE,	 /* it cannot be yet, so the row must wait */
	GRIP_HOLD,	 /* by the table's own kind of hold, until commit */
	GRIP_BORROW, /* by its turn at the gate and a pin, which can be given back */
	GRIP_AWAIT,	 /* not at all; we only wait for whoever has it now */
	GRIP_RELY /* by the lock on the row itself, which keeps its parent and its place */
} TreeGrip;

typedef struct TreeParent
{
	uint32 hash;	  /* of the scope and the id */
	const Tree *tree; /* of its partition; another description voids the entry */
	TreeRow *row;	  /* NULL until it has been read */
	TreeArena *arena; /* holds it */
	NullableDatum *inherited; /* NULL for the top */
	bool ours;				  /* did this transaction write this version? */
	bool private;			  /* can no other transaction add children to it? */
	TreePosition ceiling;	  /* see claim.h */
} TreeParent;

/*
 * Grip the parent of "row", and then read it.  "old" is the row's stored version, or
 * NULL.  Returns NULL if the parent is missing, or is itself waiting for its values.
 */
extern TreeParent *tree_parent_grip(TreeReader *reader, TreeLog *log,
									TreePlacing *placing, TreeGrip grip,
									const TreeRow *old, const TreeRow *row);

/*
 * Compute the inherited values of the row in the slot, from its parent's.  If those
 * "may_be_interim", an expression that refuses them gives NULL and raises no error.
 */
extern NullableDatum *tree_parent_pass_down(Relation rel, Tree *tree,
											TreePlacing *placing,
											const TreeParent *parent,
											TupleTableSlot *slot, bool may_be_interim);

/* The statement is changing this row, so it must be read again as a parent. */
extern void tree_parent_forget(TreePlacing *placing, Tree *tree, const TreeRow *row);

/* Give back what was borrowed, unless upkeep has used it.  Its row has been stored. */
extern void tree_parent_give_back(TreeLog *log);

#endif
