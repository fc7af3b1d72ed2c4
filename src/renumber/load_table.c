/*
 * load_table.c
 *	  A forest of all the rows of a table.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/options.h"
#include "miscadmin.h"
#include "renumber/link.h"
#include "renumber/load_table.h"
#include "rows/report.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

/* The scan joins no other one midway, so that a rewrite keeps the rows in order. */
static void
read_rows(TreeForest *forest, Snapshot snapshot)
{
	TableScanDesc scan =
		table_beginscan_strat(forest->rel, snapshot, 0, NULL, true, false);
	TupleTableSlot *slot = table_slot_create(forest->rel, NULL);

	while (table_scan_getnextslot(scan, ForwardScanDirection, slot))
	{
		CHECK_FOR_INTERRUPTS();
		tree_forest_append(forest, slot);
	}
	ExecDropSingleTupleTableSlot(slot);
	table_endscan(scan);
}

TreeFlaws
tree_whole_read(TreeForest *forest, Snapshot snapshot)
{
	MemoryContext caller = MemoryContextSwitchTo(forest->context);
	TreeFlaws flaws = {NIL, NIL};

	forest->reported = GetCurrentTimestamp();
	read_rows(forest, snapshot);
	flaws.orphans = tree_link_rows(forest);
	for (int64 i = 0; i < forest->nrows; i++)
		flaws.cyclic = tree_forest_find_cycle(tree_forest_row(forest, i), flaws.cyclic);
	MemoryContextSwitchTo(caller);
	return flaws;
}

TreeRow *
tree_whole_next(const TreeRow *row, int *depth)
{
	CHECK_FOR_INTERRUPTS();
	if (row->children != NULL)
	{
		(*depth)++;
		return row->children;
	}
	for (; !(row->flags & ROW_TOP) && row->next == NULL; row = row->parent)
		(*depth)--;
	return row->next;
}

/* A snapshot that is older than our lock may miss rows, or show some that are gone. */
static void
require_current(TreeForest *forest, Snapshot snapshot)
{
	Snapshot latest = RegisterSnapshot(GetLatestSnapshot());
	TableScanDesc scan = table_beginscan(forest->rel, latest, 0, NULL);
	TupleTableSlot *slot = table_slot_create(forest->rel, NULL);
	int64 count = 0;

	for (; table_scan_getnextslot(scan, ForwardScanDirection, slot); count++)
	{
		CHECK_FOR_INTERRUPTS();
		if (!table_tuple_satisfies_snapshot(forest->rel, slot, snapshot))
			tree_raise_conflict(forest->rel);
	}
	if (count != forest->nrows)
		tree_raise_conflict(forest->rel);
	ExecDropSingleTupleTableSlot(slot);
	table_endscan(scan);
	UnregisterSnapshot(latest);
}

/* Raise these to the forest's depth and the size of its largest family. */
static void
measure(TreeForest *forest, int *deepest, int64 *widest)
{
	ListCell *cell;

	foreach(cell, forest->tops)
	{
		int depth = 0;

		for (TreeRow *row = lfirst(cell); row != NULL;
			 row = tree_whole_next(row, &depth))
		{
			int64 width = 0;

			for (TreeRow *child = row->children; child != NULL; child = child->next)
				width++;
			*deepest = Max(*deepest, depth);
			*widest = Max(*widest, width);
		}
	}
}

/*
 * The description of the topmost level that has one, or NULL.  A table that is being
 * attached gets them from the top down.
 */
static const Tree *
top_description(Relation rel, int number)
{
	const Tree *top = tree_lookup(rel, number);
	ListCell *cell;

	if (!rel->rd_rel->relispartition)
		return top;
	foreach(cell, tree_levels_above(RelationGetRelid(rel)))
	{
		Relation level = tree_open(lfirst_oid(cell), AccessShareLock);
		const Tree *tree = tree_lookup(level, number);

		table_close(level, NoLock);
		if (tree == NULL)
			break;
		top = tree;
	}
	return top;
}

static void
measure_partition(const Tree *tree, Oid leaf, int *deepest, int64 *widest)
{
	Relation rel = tree_open(leaf, NoLock);
	Snapshot snapshot = RegisterSnapshot(GetTransactionSnapshot());
	TreeOptions options;
	TreeForest *forest;

	tree_map_options(tree->relid, &tree->options, leaf, &options);
	forest = tree_forest_create(rel, tree_build(rel, &options, tree->schema));
	(void) tree_whole_read(forest, snapshot);
	measure(forest, deepest, widest);
	tree_forest_free(forest);
	UnregisterSnapshot(snapshot);
	table_close(rel, NoLock);
}

/* All partitions have the same dimensions, so the error measures them all. */
static void
require_fit(TreeForest *forest)
{
	const TreeShape *shape = &forest->shape;
	int deepest = 0;
	int64 widest = 0;
	const Tree *top;
	Oid root;
	ListCell *cell;

	if (shape->max_depth == 0 && shape->max_children == 0)
		return;
	measure(forest, &deepest, &widest);
	if (deepest <= shape->max_depth &&
		(shape->max_children == 0 || widest <= shape->max_children))
		return;

	top = top_description(forest->rel, forest->tree->options.number);
	root = top != NULL ? top->relid : forest->tree->relid;
	foreach(cell, tree_leaf_tables(root, AccessShareLock))
		if (lfirst_oid(cell) != forest->tree->relid && tree_is_owner(lfirst_oid(cell)))
			measure_partition(forest->tree, lfirst_oid(cell), &deepest, &widest);
	tree_raise_dimensions(forest->rel, root, shape, deepest, widest,
						  top != NULL &&
							  !TransactionIdIsCurrentTransactionId(top->described_by));
}

TreeForest *
tree_whole_load(Relation rel, Tree *tree, const TreeShape *shape)
{
	TreeForest *forest = tree_forest_create(rel, tree);
	Snapshot snapshot;
	TreeFlaws flaws;

	CommandCounterIncrement();
	snapshot = RegisterSnapshot(GetTransactionSnapshot());
	forest->shape = *shape;
	forest->reordered = tree->options.order.ncolumns > 0;
	flaws = tree_whole_read(forest, snapshot);
	if (IsolationUsesXactSnapshot())
		require_current(forest, snapshot);
	UnregisterSnapshot(snapshot);

	if (flaws.orphans != NIL)
		tree_raise_orphans(rel, tree, flaws.orphans, flaws.cyclic);
	if (flaws.cyclic != NIL)
		tree_raise_cycle(rel, tree, flaws.cyclic, true);
	require_fit(forest);
	return forest;
}
