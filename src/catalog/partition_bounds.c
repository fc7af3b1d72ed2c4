/*
 * partition_bounds.c
 *	  The bounds of a partition, as conditions for an index of another table.
 *
 * Only the first column of the root's own partition key is used, so the ranges may hold
 * values of other leaves too.
 */
#include "postgres.h"

#include "access/stratnum.h"
#include "catalog/levels.h"
#include "catalog/partition_bounds.h"
#include "partitioning/partbounds.h"
#include "partitioning/partdesc.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/partcache.h"

/* The function that compares the index's first column with a bound, or 0. */
static RegProcedure
comparison(PartitionKey key, Relation index, StrategyNumber strategy)
{
	return get_opcode(get_opfamily_member(index->rd_opfamily[0], index->rd_opcintype[0],
										  key->partopcintype[0], (int16) strategy));
}

static void
add_condition(TreeKeyRange *range, PartitionKey key, Relation index,
			  StrategyNumber strategy, RegProcedure function, Datum bound)
{
	ScanKeyEntryInitialize(&range->conditions[range->nconditions++], 0, 1, strategy,
						   key->partopcintype[0], index->rd_indcollation[0], function,
						   datumCopy(bound, key->parttypbyval[0], key->parttyplen[0]));
}

/* The partition of the root that is this leaf or lies above it. */
static Oid
branch_of(Oid root, Oid leaf)
{
	ListCell *cell;

	foreach(cell, tree_levels_above(leaf))
	{
		if (lfirst_oid(cell) == root)
			break;
		leaf = lfirst_oid(cell);
	}
	return leaf;
}

/*
 * For a list partition, each value is a range of its own.  For a range partition,
 * bounds->indexes[i] is the partition that ends at bound i.  It begins at the bound
 * before that.
 */
List *
tree_partition_ranges(Relation root, Oid leaf, AttrNumber column, Relation index)
{
	PartitionKey key = RelationGetPartitionKey(root);
	bool is_list = key->strategy == PARTITION_STRATEGY_LIST;
	Oid branch = branch_of(RelationGetRelid(root), leaf);
	PartitionDesc partitions;
	PartitionBoundInfo bounds;
	RegProcedure at_least;
	RegProcedure at_most;
	List *ranges = NIL;

	if (key->strategy == PARTITION_STRATEGY_HASH || key->partattrs[0] != column ||
		key->partopfamily[0] != index->rd_opfamily[0] ||
		key->partcollation[0] != index->rd_indcollation[0])
		return NIL;
	at_least = comparison(key, index, BTGreaterEqualStrategyNumber);
	at_most = comparison(key, index, BTLessEqualStrategyNumber);
	if (!OidIsValid(at_least) || !OidIsValid(at_most))
		return NIL;

	partitions = RelationGetPartitionDesc(root, false);
	bounds = partitions->boundinfo;
	for (int last = 0; partitions->nparts > 0 && last < bounds->ndatums; last++)
	{
		int number = bounds->indexes[last];
		int first = is_list ? last : last - 1;
		TreeKeyRange *range;

		if (number < 0 || partitions->oids[number] != branch)
			continue;
		Assert(first >= 0);
		range = palloc0(sizeof(TreeKeyRange));
		if (is_list || bounds->kind[first][0] == PARTITION_RANGE_DATUM_VALUE)
			add_condition(range, key, index, BTGreaterEqualStrategyNumber, at_least,
						  bounds->datums[first][0]);
		if (is_list || bounds->kind[last][0] == PARTITION_RANGE_DATUM_VALUE)
			add_condition(range, key, index, BTLessEqualStrategyNumber, at_most,
						  bounds->datums[last][0]);
		ranges = lappend(ranges, range);
	}
	return ranges;
}
