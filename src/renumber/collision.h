/*
 * collision.h
 *	  Looking for the row that an update would collide with, before it is stored.
 */
#ifndef NT_RENUMBER_COLLISION_H
#define NT_RENUMBER_COLLISION_H

#include "nodes/execnodes.h"

/*
 * List the target's open indexes that can refuse a row at once, and that read a column
 * in "updated" or "generated".  The sets are offset as the executor's are.  The list is
 * for tree_collision_find.
 */
extern List *tree_collision_indexes(ResultRelInfo *target, const Bitmapset *updated,
									const Bitmapset *generated);

/*
 * Return the first of those indexes, other than "ignored", in which this version
 * collides with a row other than "self"; or InvalidOid.  That row's address is left in
 * "blocker".  This may compute the version's generated columns, and allocates in the
 * current memory context.
 */
extern Oid tree_collision_find(List *indexes, ResultRelInfo *target, EState *estate,
							   TupleTableSlot *version, ItemPointer self, Oid ignored,
							   ItemPointer blocker);

#endif
