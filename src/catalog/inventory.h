/*
 * inventory.h
 *	  Finding the triggers, indexes and foreign key that upkeep stands on.
 */
#ifndef NT_CATALOG_INVENTORY_H
#define NT_CATALOG_INVENTORY_H

#include "utils/snapshot.h"

#include "catalog/parts.h"

/*
 * The description's columns and arguments as this snapshot shows them, or the latest
 * for NULL, in a form that is only good for comparing; and who wrote them.  Empty if
 * there were none.
 */
extern const char *tree_description_as_of(const Tree *tree, Snapshot snapshot,
										  TransactionId *writer);

/*
 * Does the key ensure that a row with equal values exists?  One that is NOT ENFORCED
 * does not, and one with PERIOD asks only that some rows cover the range.
 */
extern bool tree_foreign_key_is_plain(const ForeignKeyCacheInfo *key);

/* Fill in the tree's indexes, foreign key, prepares_last, disabled and defect. */
extern void tree_find_parts(Relation rel, Tree *tree);

#endif
