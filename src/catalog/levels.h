/*
 * levels.h
 *	  From a partitioned table to the leaves that hold its trees.
 *
 * A plain table is its own only leaf, so callers need not tell the two apart.
 */
#ifndef NT_CATALOG_LEVELS_H
#define NT_CATALOG_LEVELS_H

#include "access/htup.h"
#include "executor/tuptable.h"
#include "utils/rel.h"

#include "compat.h"

/*
 * The tables of which this one is a partition, nearest first.  Unlike the server's
 * list, it goes on past a detach that is pending.
 */
extern List *tree_levels_above(Oid relid);
/* The command that ends a pending detach at or above this table, or NULL. */
extern const char *tree_call_finalize(Oid relid);
/* The table of which this one is a partition at any depth, or else itself. */
extern Oid tree_top_level(Oid relid);
/* The OIDs of the table and all below it, parents first, locked in this mode. */
extern List *tree_levels(Oid relid, LOCKMODE mode);
/* The same, but only the leaves, which hold the rows. */
extern List *tree_leaf_tables(Oid relid, LOCKMODE mode);
/* The same two lists, including any partition that is being detached. */
extern List *tree_stored_levels(Oid relid, LOCKMODE mode);
extern List *tree_stored_leaves(Oid relid, LOCKMODE mode);

/*
 * The leaf for the scope in a row of the table's type, which need not be stored;
 * InvalidOid if no partition takes it.  The leaf is not locked.
 */
extern Oid tree_route(Relation rel, HeapTuple row);
/* The same for upkeep, which must also find a partition that is being detached. */
extern Oid tree_route_stored(Relation rel, HeapTuple row);

/* Raise 0A000 for a row that would go from this partition to another. */
pg_noreturn extern void tree_refuse_other_partition(Relation rel);

/* A new slot with a copy of the row, in the leaf's order of columns. */
extern TupleTableSlot *tree_leaf_slot(Relation rel, Relation leaf, HeapTuple row);

/* The number that a column of one level has in another. */
extern AttrNumber tree_map_column(Oid from, AttrNumber attnum, Oid to);

/* Raise 0A000 if an updated row no longer belongs in its table. */
extern void tree_require_same_partition(Relation rel, TupleTableSlot *row);
/*
 * Raise that error for a deleted row, if it was deleted because a trigger later than
 * ours moved it to another partition.
 */
extern void tree_require_plain_delete(Relation rel, TupleTableSlot *row);

#endif
