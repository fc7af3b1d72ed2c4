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
/* Note that the siblings in a leaf are sorted by the collations as they are now. */
extern void tree_note_sorted(const Tree *tree);
/* May a search of a locked leaf rely on the order of its first order_by column? */
extern bool tree_order_is_sure(Oid leaf, int number);

#endif
