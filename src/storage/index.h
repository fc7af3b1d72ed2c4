/*
 * index.h
 *	  Recognizing a B-tree by its columns, and looking rows up in it.
 *
 * Lookups go through the access methods and not through SQL.  So they ignore privileges
 * and row-level security, and see every row without a switch to the table's owner.
 */
#ifndef NT_STORAGE_INDEX_H
#define NT_STORAGE_INDEX_H

#include "access/genam.h"

#include "storage/key.h"

/* An index that is searched by equality on some keys, and then perhaps by a range. */
typedef struct TreeIndex
{
	Oid oid;
	int nkeys;
	int keys[TREE_MAX_LINK_KEYS]; /* the TreeKey of each leading column */
	ScanKeyData equal[TREE_MAX_LINK_KEYS];
	ScanKeyData bound[BTMaxStrategyNumber + 1]; /* on the next column, by strategy */
} TreeIndex;

/* Is the index valid, and on plain columns of all rows? */
extern bool tree_index_is_complete(Relation index);
/* Is it also a B-tree, so that our lookups can use it? */
extern bool tree_index_is_usable(Relation index);
/* Was it built over updated rows, so that it may lack versions that we still see? */
extern bool tree_index_is_too_new(Relation index);
/* Does the index enforce at once that this many columns, all of its own, are unique? */
extern bool tree_index_is_unique(Relation index, int ncolumns);
/*
 * Match the leading columns of a usable index, in any order, to the keys whose bits are
 * set in "wanted".  Stops at the first column that is none of them.  Returns the bits
 * of the keys that were matched.
 */
extern uint32 tree_index_match(TreeIndex *match, Relation index, const TreeKey *keys,
							   uint32 wanted);
/*
 * Do these columns follow the matched keys in the index, in ascending order?  If so,
 * prepare the bounds on the first of them.  A column that is yet to be added is 0.
 */
extern bool tree_index_match_range(TreeIndex *match, Relation rel, Relation index,
								   const AttrNumber *columns, int ncolumns);

/* Make a condition from one of a TreeIndex's.  With "isnull" it searches for NULL. */
static inline void
tree_index_bind(ScanKey condition, const ScanKeyData *prepared, Datum value,
				bool isnull)
{
	*condition = *prepared;
	condition->sk_argument = value;
	if (isnull)
		ScanKeyEntryInitialize(condition, SK_ISNULL | SK_SEARCHNULL, prepared->sk_attno,
							   InvalidStrategy, InvalidOid, InvalidOid, InvalidOid,
							   (Datum) 0);
}

/*
 * A scan of one index that can be started many times.  It begins as zeros, except that
 * the caller may hand over an index which it has already opened.
 */
typedef struct TreeIndexScan
{
	Relation index;
	bool wants_entries; /* should the scan return index tuples too? */
	IndexScanDesc scan;
} TreeIndexScan;

/*
 * Start or restart a scan for rows that will be fetched into this slot.  The scan is
 * allocated in the slot's memory context, so the current one may be short-lived.
 */
extern void tree_index_start(TreeIndexScan *scan, Relation rel, Oid index,
							 TupleTableSlot *slot, Snapshot snapshot,
							 ScanKey conditions, int nconditions);
/* The same, for the rows with these values, each at the number of its TreeKey. */
extern void tree_index_seek(TreeIndexScan *scan, Relation rel, const TreeIndex *index,
							TupleTableSlot *slot, Snapshot snapshot,
							const Datum *values);
/* Fetch the next row.  A scan that was never started has none. */
extern bool tree_index_next(TreeIndexScan *scan, ScanDirection direction,
							TupleTableSlot *slot);
/* End a scan whose index is open, and close the index.  Its lock is kept. */
extern void tree_index_end(TreeIndexScan *scan);

#endif
