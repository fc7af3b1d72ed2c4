/*
 * ahead.c
 *	  What becomes of the positions that rows were given before they were stored.
 *
 * Such a row has left its subtree behind, at its former position.  If its stored
 * position still fits among its siblings, it gets ROW_AHEAD, and the walk only has the
 * subtree follow.  Otherwise it is planned from its former position, as if it had not
 * been placed, like a row that is stored at a spare one.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "triggers/ahead.h"

/* Is the row stored among the children that its parent had before these changes? */
static bool
lies_among_siblings(TreeForest *forest, const TreeRow *row)
{
	const TreeRow *parent = tree_forest_former(forest, row->parent);

	return (parent->flags & ROW_PLACED) &&
		   forest->tree->options.encoding->is_child(&forest->shape, &row->position,
													&parent->position) &&
		   tree_compare_scopes(forest->tree, row, parent) == 0;
}

static void
plan_from_former(TreeForest *forest, const TreeArrival *arrival)
{
	arrival->row->flags = (arrival->row->flags & ~ROW_AHEAD) | ROW_AT_SPARE;
	tree_position_copy(forest->tree, &arrival->row->position, &arrival->old->position);
}

/* A place that was found beside a sibling is in doubt if that may have yet to move. */
static bool
all_requests_granted(const TreeForest *forest)
{
	for (uint32 i = 0; i < forest->narrivals; i++)
		if ((forest->arrivals[i].what & (CHANGE_PLACED | CHANGE_GRANTED)) ==
			CHANGE_PLACED)
			return false;
	return true;
}

/*
 * Rows that move together keep their order, and follow the new ones.  If one of a
 * family's newcomers is only placed now, the moved ones must be ordered with it.
 */
static void
order_with_latecomers(TreeForest *forest)
{
	for (uint32 i = 0; i < forest->narrivals; i++)
	{
		const TreeArrival *arrival = &forest->arrivals[i];

		if ((arrival->row->flags & ROW_AHEAD) &&
			(arrival->row->parent->flags & ROW_CHILD_LATE) &&
			!(arrival->what & (CHANGE_PLACED | CHANGE_GRANTED)))
			plan_from_former(forest, arrival);
	}
}

void
tree_judge_stored_positions(TreeForest *forest)
{
	bool granted = all_requests_granted(forest);

	for (uint32 i = 0; i < forest->narrivals; i++)
	{
		TreeArrival *arrival = &forest->arrivals[i];
		TreeRow *row = arrival->row;
		bool fits = !(row->flags & ROW_FRESH) &&
					(arrival->old == NULL || (arrival->what & CHANGE_AHEAD)) &&
					lies_among_siblings(forest, row);

		CHECK_FOR_INTERRUPTS();
		forest->has_guesses |= (arrival->what & (CHANGE_AHEAD | CHANGE_TENTATIVE)) != 0;
		if (fits && granted && (arrival->what & CHANGE_GRANTED))
			arrival->what &= ~CHANGE_PLACED;
		if (!fits && !(arrival->what & CHANGE_PLACED) &&
			(arrival->what & (CHANGE_INSERTED | CHANGE_MOVED)))
			row->parent->flags |= ROW_CHILD_LATE;

		/* With gapless, upkeep counts the newcomers itself. */
		if (arrival->old != NULL && fits && !forest->shape.gapless)
			row->flags |= ROW_AHEAD;
		else if (arrival->old != NULL)
			plan_from_former(forest, arrival);
	}
	if (forest->has_guesses && !forest->shape.sorted)
		order_with_latecomers(forest);
}
