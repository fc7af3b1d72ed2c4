/*
 * link.h
 *	  Linking all the rows of a table by their parent column.
 */
#ifndef NT_RENUMBER_LINK_H
#define NT_RENUMBER_LINK_H

#include "renumber/forest.h"

/*
 * Link the rows of a whole forest, and give each scope that has roots a top.  Returns
 * the rows whose parent is missing.
 */
extern List *tree_link_rows(TreeForest *forest);

#endif
