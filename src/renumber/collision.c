/*
 * collision.c
 *	  Looking for the row that an update would collide with, before it is stored.
 *
 * Unique indexes and exclusion constraints count alike, whether they read a column in a
 * key, in a predicate or through a generated column.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/relscan.h"
#include "access/sysattr.h"
#include "access/tableam.h"
#include "catalog/index.h"
#include "executor/executor.h"
#include "executor/nodeModifyTable.h"
#include "miscadmin.h"
#include "optimizer/optimizer.h"
#include "renumber/collision.h"
#include "utils/snapmgr.h"

typedef struct Guard
{
	Relation index;
	IndexInfo *info;
	List *arbiter; /* of the index's OID alone */
	bool reads_generated;
} Guard;

List *
tree_collision_indexes(ResultRelInfo *target, const Bitmapset *updated,
					   const Bitmapset *generated)
{
	List *guards = NIL;

	for (int i = 0; i < target->ri_NumIndices; i++)
	{
		IndexInfo *info = target->ri_IndexRelationInfo[i];
		Relation index = target->ri_IndexRelationDescs[i];
		Bitmapset *columns = NULL;
		bool reads_row;
		Guard *guard;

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
		guard = palloc(sizeof(Guard));
		*guard = (Guard){index, info, list_make1_oid(RelationGetRelid(index)),
						 reads_row || bms_overlap(columns, generated)};
		guards = lappend(guards, guard);
	}
	return guards;
}

#if PG_VERSION_NUM < 180000
/* The index's keys for a row.  Returns false if one is NULL, which excludes nothing. */
static bool
form_keys(const Guard *guard, EState *estate, TupleTableSlot *row, Datum *values)
{
	bool isnull[INDEX_MAX_KEYS];

	GetPerTupleExprContext(estate)->ecxt_scantuple = row;
	FormIndexDatum(guard->info, row, estate, values, isnull);
	return memchr(isnull, true, guard->info->ii_NumIndexKeyAttrs) == NULL;
}

/* A lossy index leaves it to us to apply the operators. */
static bool
excludes(const Guard *guard, EState *estate, TupleTableSlot *row, ScanKey keys)
{
	Datum values[INDEX_MAX_KEYS];

	if (!form_keys(guard, estate, row, values))
		return false;
	for (int i = 0; i < guard->info->ii_NumIndexKeyAttrs; i++)
		if (!DatumGetBool(FunctionCall2Coll(&keys[i].sk_func, keys[i].sk_collation,
											values[i], keys[i].sk_argument)))
			return false;
	return true;
}

/*
 * Before version 18 the executor's search stops at the row's own old version.  Under an
 * exclusion constraint, another row may be in the way as well.
 */
static bool
collides_with_another(const Guard *guard, Relation rel, EState *estate,
					  TupleTableSlot *version, ItemPointer self, ItemPointer blocker)
{
	const IndexInfo *info = guard->info;
	Datum values[INDEX_MAX_KEYS];
	ScanKeyData keys[INDEX_MAX_KEYS];
	SnapshotData dirty;
	IndexScanDesc scan;
	TupleTableSlot *row;
	bool found = false;

	if (info->ii_ExclusionOps == NULL || !form_keys(guard, estate, version, values))
		return false;
	for (int i = 0; i < info->ii_NumIndexKeyAttrs; i++)
		ScanKeyEntryInitialize(
			&keys[i], 0, (AttrNumber) (i + 1), info->ii_ExclusionStrats[i], InvalidOid,
			guard->index->rd_indcollation[i], info->ii_ExclusionProcs[i], values[i]);
	InitDirtySnapshot(dirty);
	row = table_slot_create(rel, NULL);
	scan = index_beginscan(rel, guard->index, &dirty, info->ii_NumIndexKeyAttrs, 0);
	index_rescan(scan, keys, info->ii_NumIndexKeyAttrs, NULL, 0);
	while (!found && index_getnext_slot(scan, ForwardScanDirection, row))
	{
		CHECK_FOR_INTERRUPTS();
		found = !ItemPointerEquals(&row->tts_tid, self) &&
				(!scan->xs_recheck || excludes(guard, estate, row, keys));
		*blocker = row->tts_tid;
	}
	index_endscan(scan);
	ExecDropSingleTupleTableSlot(row);
	GetPerTupleExprContext(estate)->ecxt_scantuple = version;
	return found;
}
#endif

static bool
collides(const Guard *guard, ResultRelInfo *target, EState *estate,
		 TupleTableSlot *version, ItemPointer self, ItemPointer blocker)
{
#if PG_VERSION_NUM >= 180000
	return !ExecCheckIndexConstraints(target, version, estate, blocker, self,
									  guard->arbiter);
#else
	return !ExecCheckIndexConstraints(target, version, estate, blocker,
									  guard->arbiter) &&
		   (!ItemPointerEquals(blocker, self) ||
			collides_with_another(guard, target->ri_RelationDesc, estate, version, self,
								  blocker));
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
		const Guard *guard = lfirst(cell);

		if (RelationGetRelid(guard->index) == ignored)
			continue;
		if (guard->reads_generated && is_stale)
		{
			ExecComputeStoredGenerated(target, estate, version, CMD_UPDATE);
			is_stale = false;
		}
		if (collides(guard, target, estate, version, self, blocker))
			return RelationGetRelid(guard->index);
	}
	return InvalidOid;
}
