/*
 * levels.c
 *	  From a partitioned table to the leaves that hold its trees.
 *
 * Every partition key is a column of the scope, so a tree never spans two leaves.
 *
 * DETACH PARTITION ... CONCURRENTLY first hides a partition from new snapshots, and
 * drops its cloned triggers only at the end.  In between, older snapshots still reach
 * it through the root, so it remains a part of the tree.  The server's lists leave it
 * out.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "access/tupconvert.h"
#include "catalog/levels.h"
#include "catalog/partition.h"
#include "catalog/pg_inherits.h"
#include "catalog/relation.h"
#include "executor/executor.h"
#include "partitioning/partbounds.h"
#include "partitioning/partdesc.h"
#include "utils/lsyscache.h"
#include "utils/partcache.h"

List *
tree_levels_above(Oid relid)
{
	List *above = NIL;

	while (get_rel_relispartition(relid) && has_superclass(relid))
	{
		relid = get_partition_parent(relid, true);
		above = lappend_oid(above, relid);
	}
	return above;
}

const char *
tree_call_finalize(Oid relid)
{
	ListCell *cell;

	foreach(cell, tree_levels_above(relid))
	{
		if (PartitionHasPendingDetach(relid))
			return psprintf("ALTER TABLE %s DETACH PARTITION %s FINALIZE;",
							tree_relation_name(lfirst_oid(cell)),
							tree_relation_name(relid));
		relid = lfirst_oid(cell);
	}
	return NULL;
}

Oid
tree_top_level(Oid relid)
{
	List *above = tree_levels_above(relid);

	return above == NIL ? relid : llast_oid(above);
}

List *
tree_levels(Oid relid, LOCKMODE mode)
{
	if (get_rel_relkind(relid) != RELKIND_PARTITIONED_TABLE)
		return list_make1_oid(relid);
	return find_all_inheritors(relid, mode, NULL);
}

List *
tree_stored_levels(Oid relid, LOCKMODE mode)
{
	List *levels = list_make1_oid(relid);

	for (int i = 0; i < list_length(levels); i++)
		if (get_rel_relkind(list_nth_oid(levels, i)) == RELKIND_PARTITIONED_TABLE)
			levels = list_concat(
				levels, find_inheritance_children_extended(list_nth_oid(levels, i),
														   false, mode, NULL, NULL));
	return levels;
}

/* Remove the partitioned tables from a list of levels. */
static List *
only_leaves(List *levels)
{
	ListCell *cell;

	foreach(cell, levels)
		if (get_rel_relkind(lfirst_oid(cell)) == RELKIND_PARTITIONED_TABLE)
			levels = foreach_delete_current(levels, cell);
	return levels;
}

List *
tree_leaf_tables(Oid relid, LOCKMODE mode)
{
	return only_leaves(tree_levels(relid, mode));
}

List *
tree_stored_leaves(Oid relid, LOCKMODE mode)
{
	return only_leaves(tree_stored_levels(relid, mode));
}

/* The index of the partition whose bounds hold these keys, or -1. */
static int
search_bounds(PartitionKey key, PartitionBoundInfo bounds, Datum *values, bool *isnull)
{
	bool equal = false;
	int offset;

	if (key->strategy == PARTITION_STRATEGY_HASH)
		return bounds
			->indexes[compute_partition_hash_value(key->partnatts, key->partsupfunc,
												   key->partcollation, values, isnull) %
					  bounds->nindexes];
	if (key->strategy == PARTITION_STRATEGY_RANGE)
	{
		offset = partition_range_datum_bsearch(key->partsupfunc, key->partcollation,
											   bounds, key->partnatts, values, &equal);
		return bounds->indexes[offset + 1];
	}
	offset = partition_list_bsearch(key->partsupfunc, key->partcollation, bounds,
									values[0], &equal);
	return offset >= 0 && equal ? bounds->indexes[offset] : -1;
}

/* The partition of one level that takes a row of "rel". */
static Oid
route_once(Relation level, Relation rel, HeapTuple row, bool omit_detached)
{
	PartitionKey key = RelationGetPartitionKey(level);
	PartitionDesc partitions;
	Datum values[PARTITION_MAX_KEYS] = {0};
	bool isnull[PARTITION_MAX_KEYS];
	int index;

	for (int i = 0; i < key->partnatts; i++)
	{
		/*
		 * Stop at a key that is an expression.  Only a level that is not attached can
		 * have one.
		 */
		if (key->partattrs[i] == InvalidAttrNumber)
			return RelationGetRelid(level);
		values[i] =
			heap_getattr(row,
						 tree_map_column(RelationGetRelid(level), key->partattrs[i],
										 RelationGetRelid(rel)),
						 RelationGetDescr(rel), &isnull[i]);
		if (isnull[i])
			return InvalidOid;
	}
	partitions = RelationGetPartitionDesc(level, omit_detached);
	if (partitions->nparts == 0)
		return InvalidOid;
	index = search_bounds(key, partitions->boundinfo, values, isnull);
	if (index < 0)
		index = partitions->boundinfo->default_index;
	return index < 0 ? InvalidOid : partitions->oids[index];
}

/*
 * Find a row's leaf.  We cannot use the executor's routing, which would lock the leaf
 * for writing, since readers come here too.
 */
static Oid
route(Relation rel, HeapTuple row, bool omit_detached)
{
	Oid above = RelationGetRelid(rel);
	Oid relid;

	if (rel->rd_rel->relkind != RELKIND_PARTITIONED_TABLE)
		return above;
	relid = route_once(rel, rel, row, omit_detached);
	while (relid != above && get_rel_relkind(relid) == RELKIND_PARTITIONED_TABLE)
	{
		Relation level = tree_open(relid, AccessShareLock);

		above = relid;
		relid = route_once(level, rel, row, omit_detached);
		table_close(level, NoLock);
	}
	return relid;
}

Oid
tree_route(Relation rel, HeapTuple row)
{
	return route(rel, row, true);
}

/*
 * This finds the right leaf, since no other partition can take the bounds of one that
 * is being detached.
 */
Oid
tree_route_stored(Relation rel, HeapTuple row)
{
	return route(rel, row, false);
}

TupleTableSlot *
tree_leaf_slot(Relation rel, Relation leaf, HeapTuple row)
{
	TupleConversionMap *map =
		rel == leaf
			? NULL
			: convert_tuples_by_name(RelationGetDescr(rel), RelationGetDescr(leaf));
	TupleTableSlot *slot =
		MakeSingleTupleTableSlot(RelationGetDescr(leaf), &TTSOpsHeapTuple);
	HeapTuple copy = map ? execute_attr_map_tuple(row, map) : heap_copytuple(row);

	copy->t_self = row->t_self;
	if (map != NULL)
		free_conversion_map(map);
	return ExecStoreHeapTuple(copy, slot, true);
}

AttrNumber
tree_map_column(Oid from, AttrNumber attnum, Oid to)
{
	const char *name;
	AttrNumber mapped;

	if (from == to)
		return attnum;
	name = get_attname(from, attnum, true);
	mapped = name != NULL ? get_attnum(to, name) : InvalidAttrNumber;
	if (mapped == InvalidAttrNumber)
		ereport(
			ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
			errmsg("table %s has lost a column of its tree", tree_relation_name(to)),
			errhint("Look for an event trigger that drops it."));
	return mapped;
}

/* The server would delete the row and insert another, and so fire ON DELETE actions. */
void
tree_refuse_other_partition(Relation rel)
{
	ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("cannot move a row of a tree out of partition \"%s\"",
				   RelationGetRelationName(rel)),
			errhint("Insert the rows into the new scope, repoint what references "
					"them, and only then delete the old ones, since a delete fires "
					"ON DELETE actions."),
			errtable(rel));
}

void
tree_require_same_partition(Relation rel, TupleTableSlot *row)
{
	EState *estate;
	ResultRelInfo target = {.type = T_ResultRelInfo, .ri_RelationDesc = rel};
	bool stays;

	if (!rel->rd_rel->relispartition)
		return;
	estate = CreateExecutorState();
	stays = ExecPartitionCheck(&target, row, estate, false);
	FreeExecutorState(estate);
	if (!stays)
		tree_refuse_other_partition(rel);
}

void
tree_require_plain_delete(Relation rel, TupleTableSlot *row)
{
	if (rel->rd_rel->relispartition &&
		HeapTupleHeaderIndicatesMovedPartitions(
			ExecFetchSlotHeapTuple(row, false, NULL)->t_data))
		tree_refuse_other_partition(rel);
}
