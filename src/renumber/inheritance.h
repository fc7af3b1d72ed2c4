/*
 * inheritance.h
 *	  Passing inherited values down a walk.
 */
#ifndef NT_RENUMBER_INHERITANCE_H
#define NT_RENUMBER_INHERITANCE_H

#include "renumber/forest.h"

typedef struct TreeInheritance TreeInheritance;

/* What a row on the walk's path hands down. */
typedef struct TreeInherited
{
	NullableDatum *values; /* in the forest's memory; NULL until they are needed */
	bool changed;		   /* are they other than the stored ones? */
} TreeInherited;

/* Allocate in the current memory context.  NULL if the tree has no inherited column. */
extern TreeInheritance *tree_inheritance_open(TreeForest *forest);
extern void tree_inheritance_close(TreeInheritance *inheritance);

/*
 * Compute a row's values, from the version that it names and from its parent, which
 * is held or locked.  Leaves garbage in the current memory context.
 */
extern void tree_inheritance_compute(TreeInheritance *inheritance, TreeRow *row,
									 TreeInherited *own, TreeRow *parent,
									 TreeInherited *from);

#endif
