/*
 * partition_bounds.h
 *	  The bounds of a partition, as conditions for an index of another table.
 */
#ifndef NT_CATALOG_PARTITION_BOUNDS_H
#define NT_CATALOG_PARTITION_BOUNDS_H

#include "access/skey.h"
#include "utils/rel.h"

/* Conditions on the first column of an index. */
typedef struct TreeKeyRange
{
	int nconditions;
	ScanKeyData conditions[2];
} TreeKeyRange;

/*
 * Disjoint ranges that hold all the values which a leaf may have in a column of its
 * root.  They are for a B-tree whose first column has such values.  NIL if the bounds
 * do not tell, as for a hash or a default partition.
 */
extern List *tree_partition_ranges(Relation root, Oid leaf, AttrNumber column,
								   Relation index);

#endif
