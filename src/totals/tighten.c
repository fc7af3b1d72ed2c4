/*
 * tighten.c
 *	  Making the extremes that a writer has left as mere bounds exact again.
 *
 * This only saves readers the work of asking the children.  README says why it is
 * right, under "Least and greatest values".
 */
#include "postgres.h"

#include "access/table.h"
#include "totals/descent.h"
#include "totals/tighten.h"
#include "utils/memutils.h"

/*
 * May one of the key's extremes be a mere bound?  A full read would pass every old
 * version of its subtotals, so we begin with a glance.  That can miss what others have
 * removed, but not what we have.
 */
static bool
may_be_loose(TreeSideTable *side, const TreeSum *change, const TreeView *view)
{
	TreeAmount *seen = tree_amounts_new(side->tree);

	tree_amounts_add(side->tree, seen, change->amounts, 1, NULL);
	tree_side_glance(side, change->key, view, seen);
	return !tree_amounts_are_exact(side->tree, seen);
}

/* Fold a key's subtotals into one whose extremes are exact.  Returns whether it did. */
static bool
tighten_key(TreeSideTable *side, const TreeSum *change, const TreeView *view)
{
	TreeSubtotals subtotals = tree_side_read(side, change->key, view);
	TreeDescent descent = {.side = side, .view = view, .is_stored = true};
	bool is_tighter = false;

	if (tree_amounts_are_exact(side->tree, subtotals.sums) ||
		tree_side_is_newer(side->rel, view->snapshot) ||
		!tree_side_try_lock(side, &subtotals, view))
		return false;
	descent.leaf = tree_open(change->leaf, AccessShareLock);
	for (int i = 0; i < side->tree->rules.ntotals; i++)
	{
		TreeRule *total = tree_total_at(side->tree, i);

		if (!tree_amount_is_exact(total, subtotals.sums[i]))
			is_tighter |=
				tree_descend(&descent, total, change->key, &subtotals.sums[i]);
	}
	table_close(descent.leaf, NoLock);
	if (is_tighter)
		tree_side_replace(side, change->key, &subtotals, view);
	return is_tighter;
}

/* Children come first, and each view shows what was written for them. */
void
tree_tighten(TreeSideTable *side, TreeSums *changes)
{
	MemoryContext scratch = AllocSetContextCreate(
		changes->context, "nested_tree tighten", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(scratch);
	TreeView view = tree_view_open();
	ListCell *cell;

	foreach(cell, changes->climbed)
	{
		const TreeSum *change = lfirst(cell);

		MemoryContextReset(scratch);
		if (tree_amounts_are_empty(side->tree, change->amounts) ||
			!may_be_loose(side, change, &view) || !tighten_key(side, change, &view))
			continue;
		tree_view_close(view);
		view = tree_view_open();
	}
	tree_view_close(view);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(scratch);
}
