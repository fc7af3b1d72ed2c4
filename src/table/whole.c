/*
 * whole.c
 *	  A forest of all the rows of a table.
 *
 * Rows are sorted by id and by parent and then merged, which needs no more of the
 * id's type than a B-tree does.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "table/report.h"
#include "table/whole.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

static void
read_rows(TreeForest *forest, Snapshot snapshot)
{
	TableScanDesc scan = table_beginscan(forest->rel, snapshot, 0, NULL);
	TupleTableSlot *slot = table_slot_create(forest->rel, NULL);
	int64 capacity = 1024;

	forest->rows = palloc(capacity * sizeof(TreeRow *));
	while (table_scan_getnextslot(scan, ForwardScanDirection, slot))
	{
		CHECK_FOR_INTERRUPTS();
		if (forest->nrows == capacity)
		{
			capacity *= 2;
			forest->rows = repalloc_huge(forest->rows, capacity * sizeof(TreeRow *));
		}
		forest->rows[forest->nrows++] =
			tree_row_read(forest->tree, &forest->arena, slot);
	}
	ExecDropSingleTupleTableSlot(slot);
	table_endscan(scan);
}

static int
compare_ids(const void *a, const void *b, void *forest)
{
	return tree_compare_links(((TreeForest *) forest)->tree, *(TreeRow *const *) a,
							  TREE_KEY_ID, *(TreeRow *const *) b, TREE_KEY_ID);
}

static int
compare_siblings(const void *left, const void *right, void *argument)
{
	TreeForest *forest = argument;
	const TreeRow *a = *(TreeRow *const *) left;
	const TreeRow *b = *(TreeRow *const *) right;
	int order =
		tree_compare_links(forest->tree, a, TREE_KEY_PARENT, b, TREE_KEY_PARENT);

	if (order != 0)
		return order;
	return forest->reordered ? tree_compare_sorted(forest->tree, a, b)
							 : tree_compare_placed(forest->tree, a, b);
}

/* Descending, through "next", which is not yet in use: that saves a second array. */
static TreeRow *
chain_by_id(TreeForest *forest)
{
	TreeRow *first = NULL;

	qsort_interruptible(forest->rows, forest->nrows, sizeof(TreeRow *), compare_ids,
						forest);
	for (int64 i = 0; i < forest->nrows; i++)
	{
		forest->rows[i]->next = first;
		first = forest->rows[i];
	}
	return first;
}

/* Both lists are taken from their ends, which suits linking at the head. */
static List *
link_rows(TreeForest *forest)
{
	Tree *tree = forest->tree;
	TreeRow *candidate = chain_by_id(forest);
	TreeRow *top = NULL;
	List *orphans = NIL;

	qsort_interruptible(forest->rows, forest->nrows, sizeof(TreeRow *),
						compare_siblings, forest);
	for (int64 i = forest->nrows - 1; i >= 0; i--)
	{
		TreeRow *row = forest->rows[i];
		int order = -1;

		CHECK_FOR_INTERRUPTS();
		if (tree_row_is_null(row, TREE_KEY_PARENT))
		{
			if (top == NULL || tree_compare_scopes(tree, top, row) != 0)
				forest->tops = lappend(forest->tops,
									   top = tree_row_top(tree, &forest->arena, row));
			row->parent = top;
			continue;
		}
		while (candidate != NULL &&
			   (order = tree_compare_links(tree, candidate, TREE_KEY_ID, row,
										   TREE_KEY_PARENT)) > 0)
			candidate = candidate->next;
		if (order == 0)
			row->parent = candidate;
	}

	for (int64 i = forest->nrows - 1; i >= 0; i--)
		if (forest->rows[i]->parent != NULL)
			tree_forest_link(forest->rows[i]->parent, forest->rows[i]);
	for (int64 i = 0; i < forest->nrows; i++)
		if (forest->rows[i]->parent == NULL)
			orphans = lappend(orphans, forest->rows[i]);
	return orphans;
}

TreeFlaws
tree_whole_read(TreeForest *forest, Snapshot snapshot)
{
	MemoryContext caller = MemoryContextSwitchTo(forest->context);
	TreeFlaws flaws = {NIL, NIL};

	forest->reported = GetCurrentTimestamp();
	read_rows(forest, snapshot);
	flaws.orphans = link_rows(forest);
	for (int64 i = 0; i < forest->nrows; i++)
		flaws.cyclic = tree_forest_find_cycle(forest->rows[i], flaws.cyclic);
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

static int
compare_addresses(const void *a, const void *b, void *unused)
{
	return ItemPointerCompare(&(*(TreeRow *const *) a)->tid,
							  &(*(TreeRow *const *) b)->tid);
}

void
tree_whole_sort_by_address(TreeForest *forest)
{
	qsort_interruptible(forest->rows, forest->nrows, sizeof(TreeRow *),
						compare_addresses, NULL);
}
