/*
 * inventory.h
 *	  Finding the parts that a table has, when its description is built.
 */
#ifndef NT_CATALOG_INVENTORY_H
#define NT_CATALOG_INVENTORY_H

#include "utils/snapshot.h"

#include "catalog/parts.h"

/*
 * The columns and arguments of the description trigger, as this snapshot shows them;
 * the latest if it is NULL.  The text is only good for comparing, and is empty if there
 * was no such trigger.  Also finds the transaction that wrote them.
 */
extern const char *tree_description_as_of(const Tree *tree, Snapshot snapshot,
										  TransactionId *writer);

/*
 * Does the key ensure that a row with equal values exists?  One that is NOT ENFORCED
 * does not, and one with PERIOD asks only that some rows cover the range.
 */
extern bool tree_foreign_key_is_plain(const ForeignKeyCacheInfo *key);

/* Fill in the state of these working triggers, and a defect if they are not whole. */
extern void tree_table_note_triggers(TreeTable *table, TreeOwnTriggers own);
/* Fill in what the table's triggers show: their state, their order and any defect. */
extern void tree_table_find_parts(Relation rel, TreeTable *table);
/* Fill in the tree's indexes and foreign key, or a defect if one is missing. */
extern void tree_find_parts(Relation rel, Tree *tree);
/* Fill in only a leaf's indexes, as if it lacked those that are listed. */
extern void tree_find_indexes(Relation rel, Tree *tree, List *ignored);

#endif
