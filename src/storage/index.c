/*
 * index.c
 *	  Recognizing a B-tree by its columns, and looking rows up in it.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/relation.h"
#include "access/relscan.h"
#include "access/transam.h"
#include "catalog/pg_am_d.h"
#include "miscadmin.h"
#include "port/pg_bitutils.h"
#include "storage/index.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"
#include "utils/typcache.h"

/*
 * This reads the index's catalog row.  Asking the relcache for its predicate or its
 * expressions would evaluate parts of them, and so run the owner's code as whoever is
 * looking at the table.
 */
bool
tree_index_is_complete(Relation index)
{
	return index->rd_index->indisvalid &&
		   heap_attisnull(index->rd_indextuple, Anum_pg_index_indpred, NULL) &&
		   heap_attisnull(index->rd_indextuple, Anum_pg_index_indexprs, NULL);
}

bool
tree_index_is_usable(Relation index)
{
	return index->rd_rel->relam == BTREE_AM_OID && tree_index_is_complete(index);
}

bool
tree_index_is_too_new(Relation index)
{
	return index->rd_index->indcheckxmin &&
		   !TransactionIdPrecedes(HeapTupleHeaderGetXmin(index->rd_indextuple->t_data),
								  TransactionXmin);
}

bool
tree_index_is_unique(Relation index, int ncolumns)
{
	return index->rd_index->indisunique && index->rd_index->indimmediate &&
		   IndexRelationGetNumberOfKeyAttributes(index) == ncolumns;
}

/* Is this column of the index that attribute, sorted as its type is by default? */
static bool
sorts_plainly(Relation index, int column, AttrNumber attnum, Oid type, Oid collation)
{
	return column < IndexRelationGetNumberOfKeyAttributes(index) &&
		   index->rd_index->indkey.values[column] == attnum &&
		   index->rd_indcollation[column] == collation &&
		   index->rd_opfamily[column] ==
			   lookup_type_cache(type, TYPECACHE_BTREE_OPFAMILY)->btree_opf;
}

/* Prepare a condition that lacks only its value, which for any integer is an int8. */
static void
prepare_condition(ScanKey condition, Relation index, int column,
				  StrategyNumber strategy)
{
	Oid type = index->rd_opcintype[column];
	Oid argument = tree_is_integer(type) ? INT8OID : type;
	Oid opno = get_opfamily_member(index->rd_opfamily[column], type, argument,
								   (int16) strategy);

	ScanKeyEntryInitialize(condition, 0, (AttrNumber) (column + 1), strategy, argument,
						   index->rd_indcollation[column], get_opcode(opno), (Datum) 0);
}

uint32
tree_index_match(TreeIndex *match, Relation index, const TreeKey *keys, uint32 wanted)
{
	uint32 matched = 0;
	uint32 untried = wanted;

	Assert(pg_popcount32(wanted) <= TREE_MAX_LINK_KEYS);
	memset(match, 0, sizeof(TreeIndex));
	match->oid = RelationGetRelid(index);
	while (untried != 0)
	{
		int i = pg_rightmost_one_pos32(untried);

		untried &= ~(1U << i);
		if (!sorts_plainly(index, match->nkeys, keys[i].attnum, keys[i].type,
						   keys[i].sort.ssup_collation))
			continue;
		prepare_condition(&match->equal[match->nkeys], index, match->nkeys,
						  BTEqualStrategyNumber);
		match->keys[match->nkeys++] = i;
		matched |= 1U << i;
		untried = wanted & ~matched;
	}
	return matched;
}

bool
tree_index_match_range(TreeIndex *match, Relation rel, Relation index,
					   const AttrNumber *columns, int ncolumns)
{
	for (int i = 0; i < ncolumns; i++)
	{
		Form_pg_attribute column;

		if (columns[i] == InvalidAttrNumber)
			return false;
		column = TupleDescAttr(RelationGetDescr(rel), columns[i] - 1);
		if (!sorts_plainly(index, match->nkeys + i, columns[i],
						   getBaseType(column->atttypid), column->attcollation) ||
			index->rd_indoption[match->nkeys + i] != 0)
			return false;
	}
	for (StrategyNumber strategy = 1; strategy <= BTMaxStrategyNumber; strategy++)
		prepare_condition(&match->bound[strategy], index, match->nkeys, strategy);
	return true;
}

/*
 * The index may be gone.  The server refuses DROP INDEX while its table is in use, but
 * not a DROP ... CASCADE that reaches the index.
 */
static Relation
open_index(Relation rel, Oid index)
{
	Relation opened = try_relation_open(index, AccessShareLock);

	if (opened == NULL)
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg(
				"an index of the tree in table \"%s\" was dropped while it was in use",
				RelationGetRelationName(rel)),
			errhint("Change the table in a statement of its own."));
	return opened;
}

/*
 * Compare an integer column with an integer, if the value is one.  For a bigint, each
 * descent of the index would look the comparison up in the catalog.
 */
static void
narrow_condition(ScanKey condition)
{
	int64 value;

	if (condition->sk_func.fn_oid != F_INT48EQ || (condition->sk_flags & SK_ISNULL))
		return;
	value = DatumGetInt64(condition->sk_argument);
	if (value != (int32) value)
		return;
	condition->sk_subtype = INT4OID;
	condition->sk_argument = Int32GetDatum((int32) value);
	fmgr_info(F_INT4EQ, &condition->sk_func);
}

void
tree_index_start(TreeIndexScan *scan, Relation rel, Oid index, TupleTableSlot *slot,
				 Snapshot snapshot, ScanKey conditions, int nconditions)
{
	MemoryContext caller = MemoryContextSwitchTo(slot->tts_mcxt);

	CHECK_FOR_INTERRUPTS();
	if (scan->index == NULL)
		scan->index = open_index(rel, index);
	Assert(RelationGetRelid(scan->index) == index);

	/* The server fixes the number of conditions when a scan begins. */
	if (scan->scan != NULL && scan->scan->numberOfKeys != nconditions)
	{
		index_endscan(scan->scan);
		scan->scan = NULL;
	}
	if (scan->scan == NULL)
		scan->scan = index_beginscan(rel, scan->index, snapshot,
#if PG_VERSION_NUM >= 180000
									 NULL,
#endif
									 nconditions, 0);

	/* A comparison function may cache data, which must not pile up in the TreeIndex. */
	for (int i = 0; i < nconditions; i++)
	{
		narrow_condition(&conditions[i]);
		conditions[i].sk_func.fn_mcxt = slot->tts_mcxt;
	}
	scan->scan->xs_want_itup = scan->wants_entries;
	scan->scan->xs_snapshot = snapshot;
	index_rescan(scan->scan, conditions, nconditions, NULL, 0);
	MemoryContextSwitchTo(caller);
}

void
tree_index_seek(TreeIndexScan *scan, Relation rel, const TreeIndex *index,
				TupleTableSlot *slot, Snapshot snapshot, const Datum *values)
{
	ScanKeyData conditions[TREE_MAX_LINK_KEYS];

	for (int i = 0; i < index->nkeys; i++)
		tree_index_bind(&conditions[i], &index->equal[i], values[index->keys[i]],
						false);
	tree_index_start(scan, rel, index->oid, slot, snapshot, conditions, index->nkeys);
}

bool
tree_index_next(TreeIndexScan *scan, ScanDirection direction, TupleTableSlot *slot)
{
	/* A B-tree scan allocates as it goes, and needs that memory until it ends. */
	MemoryContext caller = MemoryContextSwitchTo(slot->tts_mcxt);
	bool found;

	CHECK_FOR_INTERRUPTS();
	found = scan->scan != NULL && index_getnext_slot(scan->scan, direction, slot);
	MemoryContextSwitchTo(caller);
	return found;
}

void
tree_index_end(TreeIndexScan *scan)
{
	if (scan->scan != NULL)
		index_endscan(scan->scan);
	index_close(scan->index, NoLock);
}
