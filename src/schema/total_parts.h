/*
 * total_parts.h
 *	  Creating and mending the side table and the triggers of totals.
 *
 * These run DDL as the caller.  The tables are locked, and none of them is open.
 */
#ifndef NT_SCHEMA_TOTAL_PARTS_H
#define NT_SCHEMA_TOTAL_PARTS_H

#include "catalog/rule_store.h"

/* Create a side table with this key, a list of TREE_KEY_*, and no total yet. */
extern Oid tree_side_create(const Tree *tree, List *shape);
/* Add a total's columns to its side table, and set their numbers in the rule. */
extern void tree_side_add_columns(TreeRule *total, Oid schema);

/*
 * Add whatever a total lacks: triggers, and the side table's owner and protection.
 * Returns true if a missing trigger was also needed by the totals that "tree" already
 * has, which may then have missed writes.
 */
extern bool tree_total_complete(const TreeRule *rule, const Tree *tree);
/* The same for one leaf of a table that has totals. */
extern bool tree_total_complete_leaf(Oid leaf, Oid schema);

#endif
