/*
 * key.h
 *	  The key that names a row to its totals.
 *
 * A key is an array of datums, of the types in Tree.keys: part or all of the scope,
 * and then the id.  Its "shape" lists those as TREE_KEY_*.
 */
#ifndef NT_TOTALS_KEY_H
#define NT_TOTALS_KEY_H

#include "executor/tuptable.h"

#include "catalog/tree.h"

#define TREE_MAX_KEY (TREE_MAX_SCOPE + 1)

/* The attnums of a key in the tree's table; with the parent in place of the id. */
extern List *tree_key_columns(const Tree *tree, List *shape, bool of_parent);
/* Read these columns as a key, which may point into the slot.  False if any is NULL. */
extern bool tree_key_read(TupleTableSlot *slot, List *columns, Datum *key);
/* Copy a key, detoasted, into the current memory context.  The two may be the same. */
extern void tree_key_copy(const Tree *tree, List *shape, const Datum *from, Datum *to);
extern int tree_key_compare(Tree *tree, List *shape, const Datum *a, const Datum *b);
/* Can this column's values be read as those of a part of the key? */
extern bool tree_key_accepts(const TreeKey *part, Oid column_type);

#endif
