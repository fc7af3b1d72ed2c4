/*
 * load_table.c
 *	  A forest of all the rows of a table.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "table/access/report.h"
#include "table/renumber/link.h"
#include "table/renumber/load_table.h"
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

static void
require_fit(TreeForest *forest)
{
	const TreeShape *shape = &forest->shape;
	int deepest = 0;
	int64 widest = 0;
	ListCell *cell;

	if (shape->max_depth == 0 && shape->max_children == 0)
		return;
	foreach(cell, forest->tops)
	{
		int depth = 0;

		for (TreeRow *row = lfirst(cell); row != NULL;
			 row = tree_whole_next(row, &depth))
		{
			int64 width = 0;

			for (TreeRow *child = row->children; child != NULL; child = child->next)
				width++;
			deepest = Max(deepest, depth);
			widest = Max(widest, width);
		}
	}
	if (deepest > shape->max_depth ||
		(shape->max_children != 0 && widest > shape->max_children))
		tree_raise_dimensions(forest->rel, shape, deepest, widest);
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
