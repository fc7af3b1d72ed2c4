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
 * Read and link the rows that a snapshot sees.  Siblings go by the tree's order columns
 * if forest->reordered is set, else by their positions.  Orphans, rows in a cycle and
 * their descendants cannot be reached from any top.
 */
extern TreeFlaws tree_whole_read(TreeForest *forest, Snapshot snapshot);

/*
 * Load a table that is to be numbered anew with this shape.  The caller has locked
 * writers out.  Raises an error for an orphan, a cycle, or a tree that does not fit.
 */
extern TreeForest *tree_whole_load(Relation rel, Tree *tree, const TreeShape *shape);

/* Return the next row under the same top, depth first, or NULL.  Adjusts "depth". */
extern TreeRow *tree_whole_next(const TreeRow *row, int *depth);

#endif
