/*
 * append.c
 *	  Appending to a family of numbered slots, without listing the family.
 *
 * A newcomer takes the lowest free slot of its parent, and the next number in the
 * order of siblings.  The n children of a parent have the orders 1 to n, and n
 * different slots.  So if the highest slot in use is h, then n is at most h, and a
 * child with the order h proves that n equals h and that no lower slot is free.  That
 * takes two index lookups.
 *
 * If a row that left has freed a lower slot, no index leads to that slot, and the
 * caller lists the family.  Each such append fills one of the free slots.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "renumber/family.h"

/*
 * Find the highest slot in use, in the reader's snapshot or in the latest one.  Returns
 * 0 if the family must be listed.
 *
 * The search leaves out the parent's own left bound, which its ancestors may share.  So
 * it can miss the first slot, but a family of one is cheap to list.
 */
static int64
read_last_slot(TreeForest *forest, const TreeFamily *family, bool latest)
{
	const TreeEncoding *encoding = forest->tree->options.encoding;
	TreeBound span[TREE_MAX_BOUNDS];
	TreePosition last;

	encoding->subtree_bounds(family->shape, &family->parent->position, span);
	Assert(span[0].column == 0 && span[0].strategy == BTGreaterEqualStrategyNumber);
	Assert(span[1].column == 0 && span[1].strategy == BTLessEqualStrategyNumber);
	if (!tree_read_last_between(forest->reader, family->parent, span[0].value,
								span[1].value, latest) ||
		!tree_position_read(forest->tree, forest->reader->slot, &last))
		return 0;
	return encoding->last_slot(family, &last);
}

/*
 * Read the child that has this order into the reader's slot, or return NULL.  Rows that
 * the log names are skipped, since a newcomer still has the order of its former family.
 */
static const TreeRow *
read_child_by_order(TreeForest *forest, const TreeRow *parent, int64 order)
{
	TreePosition key = {.node = Int64GetDatum(order)};

	tree_read_siblings(forest->reader, parent, BTEqualStrategyNumber, &key);
	while (tree_read_next_sibling(forest->reader, BTEqualStrategyNumber))
	{
		const TreeRow *child = tree_forest_intern(forest);

		if (!(child->flags & ROW_CHANGED))
			return child;
	}
	return NULL;
}

/*
 * Does every changed child either keep its place, or come from elsewhere and ask for no
 * place but the end?  If "last" is given, the newcomers must also sort after it.
 */
static bool
all_go_last(TreeForest *forest, const TreeFamily *family, const TreeRow *last)
{
	const TreeEncoding *encoding = forest->tree->options.encoding;

	for (TreeRow *row = family->parent->children; row != NULL; row = row->next)
	{
		const TreeArrival *arrival;

		CHECK_FOR_INTERRUPTS();
		if (!(row->flags & ROW_CHANGED))
			continue;
		arrival = tree_forest_arrival(forest, row);

		/* A position under this parent is one that the row has, or proposes. */
		if (encoding->is_child(family->shape, &row->position,
							   &family->parent->position))
		{
			if (arrival->what != CHANGE_INPUT)
				return false;
		}
		else if ((arrival->what & (CHANGE_WAITED | CHANGE_REBUILD)) ||
				 ((arrival->what & CHANGE_PLACED) &&
				  arrival->place != TREE_PLACE_LAST) ||
				 (last != NULL && tree_compare_sorted(forest->tree, last, row) > 0))
			return false;
	}
	return true;
}

bool
tree_family_can_append(TreeForest *forest, TreeFamily *family)
{
	const TreeRow *last;
	int64 slot;

	/* We have the parent's turn, so the family cannot change between the lookups. */
	Assert(forest->tree->turns == TREE_TURNS_BY_PARENT);
	Assert(!(family->parent->flags & (ROW_FRESH | ROW_CHILD_LEFT)));

	if (!all_go_last(forest, family, NULL) ||
		(slot = read_last_slot(forest, family, false)) == 0 ||
		(last = read_child_by_order(forest, family->parent, slot)) == NULL ||
		(family->shape->sorted && !all_go_last(forest, family, last)))
		return false;

	/*
	 * An old snapshot will do if the same proof holds in the latest one, which takes
	 * the same last child and the same highest slot.
	 */
	tree_require_current_row(forest->reader);
	if (IsolationUsesXactSnapshot() && read_last_slot(forest, family, true) != slot)
		return false;
	family->nstored = slot;
	return true;
}
