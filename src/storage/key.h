/*
 * key.h
 *	  The columns by which rows are found and ordered, and their values in memory.
 *
 * A TreeKey describes one such column: an id, a parent, a column of the scope, or one
 * that sorts siblings.  In memory every integer is an int8, whatever its column's
 * width.  So a smallint parent can be compared with a bigint id, and hashes like it.
 */
#ifndef NT_STORAGE_KEY_H
#define NT_STORAGE_KEY_H

#include "catalog/pg_type_d.h"
#include "executor/tuptable.h"
#include "fmgr.h"
#include "utils/datum.h"
#include "utils/rel.h"
#include "utils/sortsupport.h"

#define TREE_MAX_SCOPE 6

/* A row is named by its scope and its id, so by at most this many values. */
#define TREE_MAX_LINK_KEYS (TREE_MAX_SCOPE + 1)

typedef struct TreeKey
{
	AttrNumber attnum;
	Oid column_type; /* the base type, if the column's is a domain */
	Oid type;		 /* of the value in memory */
	int16 length;
	bool by_value;
	SortSupportData sort;
	FmgrInfo *hash; /* NULL unless the type has a hash that agrees with "sort" */
} TreeKey;

static inline bool
tree_is_integer(Oid type)
{
	return type == INT2OID || type == INT4OID || type == INT8OID;
}

/* Turn a smallint or an integer into a bigint, and return any other value as it is. */
static inline Datum
tree_widen(Datum value, Oid base_type)
{
	if (base_type == INT4OID)
		return Int64GetDatum(DatumGetInt32(value));
	return base_type == INT2OID ? Int64GetDatum(DatumGetInt16(value)) : value;
}

/* Read a key's value from a row of its table.  The result may point into the slot. */
static inline Datum
tree_key_value(const TreeKey *key, TupleTableSlot *slot, bool *isnull)
{
	return tree_widen(slot_getattr(slot, key->attnum, isnull), key->column_type);
}

/* Copy a value that is not NULL, detoasted, into the current memory context. */
static inline Datum
tree_value_copy(Datum value, bool by_value, int length)
{
	return length == -1 ? PointerGetDatum(PG_DETOAST_DATUM_COPY(value))
						: datumCopy(value, by_value, length);
}

/* Describe a column whose type can be sorted, in the current memory context. */
extern void tree_key_init(TreeKey *key, Relation rel, AttrNumber attnum,
						  bool descending, bool nulls_first);
/* Can the values of a column of this type be read as values of the key? */
extern bool tree_key_accepts(const TreeKey *key, Oid column_type);
/*
 * Hash a value that is not NULL.  Equal values have equal hashes in every backend.  If
 * the type has no suitable hash function, all values hash to 0.
 */
extern uint32 tree_key_hash(const TreeKey *key, Datum value);
/* Print a value that is not NULL with its type's output function. */
extern char *tree_value_text(Oid type, Datum value);
/* Do two versions of a row differ in this column, bit for bit? */
extern bool tree_column_changed(TupleTableSlot *before, TupleTableSlot *after,
								AttrNumber attnum);
/* Like list_member_oid, in logarithmic time, for a list that is sorted. */
extern bool tree_sorted_oids_have(const List *oids, Oid oid);

/*
 * The functions below work on arrays of values, none of them NULL.  A "shape" lists,
 * for each value, its index in an array of TreeKeys.
 */

/*
 * Read the columns with these attnums, of any table.  Returns false if one is NULL.
 * The values may point into the slot.
 */
extern bool tree_keys_read(TupleTableSlot *slot, List *columns, Datum *values);
/* Copy values, detoasted, into the current memory context.  "to" may be "from". */
extern void tree_keys_copy(const TreeKey *keys, List *shape, const Datum *from,
						   Datum *to);
/* The same, into a new array. */
extern Datum *tree_keys_duplicate(const TreeKey *keys, List *shape,
								  const Datum *values);
extern int tree_keys_compare(TreeKey *keys, List *shape, const Datum *a,
							 const Datum *b);

#endif
