/*
 * walk.h
 *	  Planning: showing a forest to its encoding, from the tops down.
 */
#ifndef NT_RENUMBER_WALK_H
#define NT_RENUMBER_WALK_H

#include "renumber/forest.h"
#include "renumber/writer.h"

/*
 * Give each row of the forest its new position, and hand those that change to the
 * writer.  The writer may be NULL only for a whole forest.
 */
extern void tree_walk(TreeForest *forest, TreeWriter *writer);

#endif
