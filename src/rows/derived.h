/*
 * derived.h
 *	  The columns whose values follow from the tree.
 *
 * The sets here hold attnums less FirstLowInvalidHeapAttributeNumber, as the
 * server's do.
 */
#ifndef NT_ROWS_DERIVED_H
#define NT_ROWS_DERIVED_H

#include "access/sysattr.h"
#include "executor/tuptable.h"
#include "utils/rel.h"

#include "catalog/tree.h"

/* The tree columns of all the table's trees; empty if it is not managed. */
extern Bitmapset *tree_position_columns(Relation rel);
/* Those, and the inherited columns. */
extern Bitmapset *tree_derived_columns(Relation rel);
/* The same for one tree: the columns that its upkeep may write. */
extern Bitmapset *tree_own_columns(const Tree *tree);
/*
 * The columns of any table that a move may rewrite: its tree columns, and nodes that it
 * copies through a foreign key.  If there are any, *schema is set to the extension's.
 */
extern Bitmapset *tree_moving_columns(Relation rel, Oid *schema);
/* The table's generated columns. */
extern Bitmapset *tree_generated_columns(Relation rel);
/* The columns in which two versions of a row differ, bit for bit. */
extern Bitmapset *tree_changed_columns(TupleTableSlot *before, TupleTableSlot *after);

static inline bool
tree_columns_have(const Bitmapset *columns, int attnum)
{
	return bms_is_member(attnum - FirstLowInvalidHeapAttributeNumber, columns);
}

static inline Bitmapset *
tree_columns_add(Bitmapset *columns, int attnum)
{
	return bms_add_member(columns, attnum - FirstLowInvalidHeapAttributeNumber);
}

#endif
