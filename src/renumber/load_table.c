/*
 * load_table.c
 *	  A forest of all the rows of a table.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/options.h"
#include "miscadmin.h"
#include "renumber/link.h"
#include "renumber/load_table.h"
#include "rows/report.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

TreeFlaws
tree_whole_read(TreeForest *forest, Snapshot snapshot)
{
	MemoryContext caller = MemoryContextSwitchTo(forest->context);
	TreeTableScan scan = tree_table_scan(forest->rel, (TreeView){.snapshot = snapshot});
	TreeFlaws flaws = {NIL, NIL};

	forest->reported = GetCurrentTimestamp();
	while (tree_table_next(&scan))
		tree_forest_append(forest, scan.slot);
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

/*
 * Raise 40001 unless the view's two snapshots show the same rows.  The transaction's
 * snapshot is older than our lock, so it may miss rows, or show some that are gone.
 */
static void
require_current(Relation rel, TreeView view)
{
	TreeTableScan scan = tree_table_scan(rel, view);

	while (tree_table_next(&scan))
		if (scan.seen != SEEN_BOTH)
			tree_raise_conflict(rel);
}

/*
 * Raise "deepest" to the forest's depth, and "widest" to the size of its largest
 * family.
 */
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
 * Return the tree as the topmost attached level above this table describes it, or NULL.
 * tree_attach describes the levels from the top down, so lower ones may lack it yet.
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

/* Load another leaf of the same table, which need not be attached, and measure it. */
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

/*
 * Raise 54000 if the forest exceeds max_depth or max_children.  All partitions share
 * those limits, so the hint gives values that fit them all.
 */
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
	tree_raise_dimensions(forest->rel, forest->tree, root, shape, deepest, widest,
						  top != NULL &&
							  !TransactionIdIsCurrentTransactionId(top->described_by));
}

TreeForest *
tree_whole_load(Relation rel, Tree *tree, const TreeShape *shape)
{
	TreeForest *forest = tree_forest_create(rel, tree);
	TreeView view = tree_view_open();
	TreeFlaws flaws;

	forest->shape = *shape;
	forest->reordered = tree->options.order.ncolumns > 0;
	flaws = tree_whole_read(forest, view.snapshot);
	if (view.latest != NULL)
		require_current(rel, view);
	tree_view_close(view);

	if (flaws.orphans != NIL)
		tree_raise_orphans(rel, tree, flaws.orphans, flaws.cyclic);
	if (flaws.cyclic != NIL)
		tree_raise_cycle(rel, tree, flaws.cyclic, true);
	require_fit(forest);
	return forest;
}
