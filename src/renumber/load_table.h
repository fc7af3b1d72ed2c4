/*
 * load_table.h
 *	  A forest of all the rows of a table.
 */
#ifndef NT_RENUMBER_LOAD_TABLE_H
#define NT_RENUMBER_LOAD_TABLE_H

#include "renumber/forest.h"

typedef struct TreeFlaws
{
	List *orphans; /* their parent is missing */
	List *cyclic;  /* they are their own ancestors */
} TreeFlaws;

/*
 * Read and link the rows that a snapshot sees.  Siblings go by the tree's order
 * columns if forest->reordered is set, else by their positions.  Rows at or below a
 * flaw are under no top.
 */
extern TreeFlaws tree_whole_read(TreeForest *forest, Snapshot snapshot);

/*
 * The forest of a table that is to be numbered anew, in these dimensions.  The
 * caller keeps writers out.  Raises the error for a flaw, or if it will not fit.
 */
extern TreeForest *tree_whole_load(Relation rel, Tree *tree, const TreeShape *shape);

/* The row after this one in depth-first order below its top, or NULL. */
extern TreeRow *tree_whole_next(const TreeRow *row, int *depth);

#endif
