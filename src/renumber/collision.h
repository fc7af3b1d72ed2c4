/*
 * collision.h
 *	  Looking for the row that an update would collide with, before it is stored.
 */
#ifndef NT_RENUMBER_COLLISION_H
#define NT_RENUMBER_COLLISION_H

#include "nodes/execnodes.h"

/*
 * The target's open indexes that can refuse a row at once, and that read one of the
 * columns that are "updated" or "generated" from those.  The sets are offset as the
 * executor's are.  The list is for tree_collision_find.
 */
extern List *tree_collision_indexes(ResultRelInfo *target, const Bitmapset *updated,
									const Bitmapset *generated);

/*
 * The first of those but "ignored" in which this version collides with a row other than
 * "self", whose address is left in "blocker"; or 0.  This may compute the version's
 * generated columns, and allocates in the current memory context.
 */
extern Oid tree_collision_find(List *indexes, ResultRelInfo *target, EState *estate,
							   TupleTableSlot *version, ItemPointer self, Oid ignored,
							   ItemPointer blocker);

#endif
