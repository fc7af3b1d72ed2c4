/*
 * total_parts.h
 *	  The side table and the triggers that totals stand on.
 *
 * These run DDL as the caller.  The tables are locked, and none of them is open.
 */
#ifndef NT_SCHEMA_TOTAL_PARTS_H
#define NT_SCHEMA_TOTAL_PARTS_H

#include "catalog/rule_store.h"
#include "catalog/tree.h"

/* A side table with this key, as TREE_KEY_*, and no total yet. */
extern Oid tree_side_create(const Tree *tree, List *shape);
/* Add the column for a total. */
extern AttrNumber tree_side_add_column(Oid side, Oid schema, const char *name);

/*
 * Add whatever a total lacks: triggers, and the side table's owner and protection.
 * Returns whether one of the triggers is also needed by the totals that "tree"
 * describes, which may then have missed writes.
 */
extern bool tree_total_complete(const TreeRule *rule, const Tree *tree);
/* The same for one leaf of a table that has totals. */
extern bool tree_total_complete_leaf(Oid leaf, Oid schema);
/* Would that alter the side table, and so lock out its readers? */
extern bool tree_total_alters_side(const TreeRule *rule, Oid root);

#endif
