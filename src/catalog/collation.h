/*
 * collation.h
 *	  Whether siblings are still in the order that order_by gives.
 */
#ifndef NT_CATALOG_COLLATION_H
#define NT_CATALOG_COLLATION_H

#include "catalog/tree.h"
#include "utils/reltrigger.h"

/* Compare a leaf's collations with those that its description has noted. */
extern TreeSorting tree_sorting(const Tree *tree, const Trigger *description);
/* The note for a leaf that is sorted now; NIL if no collation has a say. */
extern List *tree_collation_note(const Tree *tree);

#endif
