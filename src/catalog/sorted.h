/*
 * sorted.h
 *	  Noting that a leaf's siblings are sorted, and relying on it.
 */
#ifndef NT_CATALOG_SORTED_H
#define NT_CATALOG_SORTED_H

#include "catalog/tree.h"

/* Note that the siblings in a leaf are sorted by the collations as they are now. */
extern void tree_note_sorted(const Tree *tree);
/* May a search of a locked leaf rely on the order of its first order_by column? */
extern bool tree_order_is_sure(Oid leaf, int number);

#endif
