/*
 * collision.c
 *	  Looking for the row that an update would collide with, before it is stored.
 *
 * Unique indexes and exclusion constraints count alike, whether they read a column in a
 * key, in a predicate or through a generated column.
 */
#include "postgres.h"

#include "access/relscan.h"
#include "access/sysattr.h"
#include "access/tableam.h"
#include "catalog/index.h"
#include "executor/executor.h"
#include "executor/nodeModifyTable.h"
#include "optimizer/optimizer.h"
#include "renumber/collision.h"
#include "storage/index.h"
#include "utils/snapmgr.h"

/* A unique index, or the index of an exclusion constraint. */
typedef struct UniqueIndex
{
	Relation index;
	IndexInfo *info;
	List *arbiter; /* of the index's OID alone */
	bool reads_generated;
} UniqueIndex;

List *
tree_collision_indexes(ResultRelInfo *target, const Bitmapset *updated,
					   const Bitmapset *generated)
{
	List *indexes = NIL;

	for (int i = 0; i < target->ri_NumIndices; i++)
	{
		IndexInfo *info = target->ri_IndexRelationInfo[i];
		Relation index = target->ri_IndexRelationDescs[i];
		Bitmapset *columns = NULL;
		bool reads_row;
		UniqueIndex *unique;

		if ((!info->ii_Unique && info->ii_ExclusionOps == NULL) ||
			!info->ii_ReadyForInserts || !index->rd_index->indimmediate)
			continue;
		pull_varattnos((Node *) info->ii_Expressions, 1, &columns);
		pull_varattnos((Node *) info->ii_Predicate, 1, &columns);
		reads_row = bms_is_member(-FirstLowInvalidHeapAttributeNumber, columns);
		for (int j = 0; j < info->ii_NumIndexKeyAttrs; j++)
			columns = bms_add_member(columns, info->ii_IndexAttrNumbers[j] -
												  FirstLowInvalidHeapAttributeNumber);
		if (!reads_row && !bms_overlap(columns, updated) &&
			!bms_overlap(columns, generated))
			continue;
		unique = palloc(sizeof(UniqueIndex));
		*unique = (UniqueIndex){index, info, list_make1_oid(RelationGetRelid(index)),
								reads_row || bms_overlap(columns, generated)};
		indexes = lappend(indexes, unique);
	}
	return indexes;
}

#if PG_VERSION_NUM < 180000
/* Compute a row's index keys.  Return false if one is NULL, which excludes nothing. */
static bool
form_keys(const UniqueIndex *unique, EState *estate, TupleTableSlot *row, Datum *values)
{
	bool isnull[INDEX_MAX_KEYS];

	GetPerTupleExprContext(estate)->ecxt_scantuple = row;
	FormIndexDatum(unique->info, row, estate, values, isnull);
	return memchr(isnull, true, unique->info->ii_NumIndexKeyAttrs) == NULL;
}

/* Apply the constraint's operators to a row, as a lossy index requires. */
static bool
excludes(const UniqueIndex *unique, EState *estate, TupleTableSlot *row, ScanKey keys)
{
	Datum values[INDEX_MAX_KEYS];

	if (!form_keys(unique, estate, row, values))
		return false;
	for (int i = 0; i < unique->info->ii_NumIndexKeyAttrs; i++)
		if (!DatumGetBool(FunctionCall2Coll(&keys[i].sk_func, keys[i].sk_collation,
											values[i], keys[i].sk_argument)))
			return false;
	return true;
}

/*
 * Search an exclusion constraint for a conflicting row other than "self".  Before
 * version 18, the executor's search stops at the row's own old version, and so can miss
 * one.
 */
static bool
collides_with_another(const UniqueIndex *unique, Relation rel, EState *estate,
					  TupleTableSlot *version, ItemPointer self, ItemPointer blocker)
{
	const IndexInfo *info = unique->info;
	Datum values[INDEX_MAX_KEYS];
	ScanKeyData keys[INDEX_MAX_KEYS];
	SnapshotData dirty;
	TreeIndexScan scan = {0};
	TupleTableSlot *row;
	bool found = false;

	if (info->ii_ExclusionOps == NULL || !form_keys(unique, estate, version, values))
		return false;
	for (int i = 0; i < info->ii_NumIndexKeyAttrs; i++)
		ScanKeyEntryInitialize(
			&keys[i], 0, (AttrNumber) (i + 1), info->ii_ExclusionStrats[i], InvalidOid,
			unique->index->rd_indcollation[i], info->ii_ExclusionProcs[i], values[i]);
	InitDirtySnapshot(dirty);
	row = table_slot_create(rel, NULL);
	scan.index = index_open(RelationGetRelid(unique->index), NoLock);
	tree_index_start(&scan, rel, RelationGetRelid(scan.index), row, &dirty, keys,
					 info->ii_NumIndexKeyAttrs);
	while (!found && tree_index_next(&scan, ForwardScanDirection, row))
	{
		found = !ItemPointerEquals(&row->tts_tid, self) &&
				(!scan.scan->xs_recheck || excludes(unique, estate, row, keys));
		*blocker = row->tts_tid;
	}
	tree_index_end(&scan);
	ExecDropSingleTupleTableSlot(row);
	GetPerTupleExprContext(estate)->ecxt_scantuple = version;
	return found;
}
#endif

static bool
collides(const UniqueIndex *unique, ResultRelInfo *target, EState *estate,
		 TupleTableSlot *version, ItemPointer self, ItemPointer blocker)
{
#if PG_VERSION_NUM >= 180000
	return !ExecCheckIndexConstraints(target, version, estate, blocker, self,
									  unique->arbiter);
#else
	return !ExecCheckIndexConstraints(target, version, estate, blocker,
									  unique->arbiter) &&
		   (!ItemPointerEquals(blocker, self) ||
			collides_with_another(unique, target->ri_RelationDesc, estate, version,
								  self, blocker));
#endif
}

Oid
tree_collision_find(List *indexes, ResultRelInfo *target, EState *estate,
					TupleTableSlot *version, ItemPointer self, Oid ignored,
					ItemPointer blocker)
{
	const TupleConstr *constraints = version->tts_tupleDescriptor->constr;
	bool is_stale = constraints != NULL && constraints->has_generated_stored;
	ListCell *cell;

	foreach(cell, indexes)
	{
		const UniqueIndex *unique = lfirst(cell);

		if (RelationGetRelid(unique->index) == ignored)
			continue;
		if (unique->reads_generated && is_stale)
		{
			ExecComputeStoredGenerated(target, estate, version, CMD_UPDATE);
			is_stale = false;
		}
		if (collides(unique, target, estate, version, self, blocker))
			return RelationGetRelid(unique->index);
	}
	return InvalidOid;
}
