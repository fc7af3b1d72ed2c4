/*
 * cycle.h
 *	  The search for cycles, among rows that may each have several parents.
 *
 * The search knows nothing of tables.  A row is any struct of the caller's that has a
 * uint32 of flags, and a callback gives its parents.  The same row must always be given
 * as the same pointer.
 */
#ifndef NT_STORAGE_CYCLE_H
#define NT_STORAGE_CYCLE_H

#include "nodes/pg_list.h"

/*
 * The two flags that belong to the search.  Both are clear in a row that is new to it.
 */
#define CYCLE_VISITED 0x80000000U
#define CYCLE_ON_PATH 0x40000000U

/*
 * Return a row's nth parent, counting from 0, or NULL if it has no more.  The search
 * asks for them in order, and for each at most once.
 */
typedef void *(*TreeNthParent)(void *context, void *row, int n);

/*
 * Climb from a row, depth first, and return the rows of the first cycle that is met,
 * each followed by its parent; or NIL.  "flags" is the offset of the flags in a row.
 *
 * Rows that an earlier call visited are not climbed again, so any number of calls
 * together take time in proportion to the links.  Where each row has one parent, they
 * find each cycle exactly once.  With several parents, a call that finds a cycle leaves
 * some unvisited, and the caller must start afresh to be sure of finding another.
 */
extern List *tree_find_cycle(void *row, Size flags, TreeNthParent nth_parent,
							 void *context);

#endif
