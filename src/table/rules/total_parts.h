/*
 * total_parts.h
 *	  The side table and the triggers that totals stand on.
 *
 * These run DDL as the caller.  The tables are locked, and none of them is open.
 */
#ifndef NT_TABLE_TOTAL_PARTS_H
#define NT_TABLE_TOTAL_PARTS_H

#include "table/catalog/rule_store.h"
#include "table/catalog/tree.h"

/* A side table with this key, as TREE_KEY_*, and no total yet. */
extern Oid tree_side_create(const Tree *tree, List *shape);
/* Add the column for a total. */
extern AttrNumber tree_side_add_column(Oid side, const char *name);

/* Add whatever a total lacks: triggers, and the side table's owner and protection. */
extern void tree_total_complete(const TreeRule *rule, const Tree *tree);
/* The same for one leaf of a table that has totals. */
extern void tree_total_complete_leaf(Oid leaf, Oid schema);

/* Drop the parts that no stored rule of the table uses, where the caller owns them. */
extern void tree_total_sweep(Oid root, Oid schema);

/* One of the extension's; 0 in a catalog that is older than it. */
extern Oid tree_trigger_function(Oid schema, const char *name);
/* The tables that have a trigger whose column in pg_trigger holds this OID. */
extern List *tree_tables_with_trigger(AttrNumber column, Oid value);

#endif
