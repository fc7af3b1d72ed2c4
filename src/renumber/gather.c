/*
 * gather.c
 *	  Reading the siblings that a change is numbered among.
 *
 * Where there is always room between two positions, a newcomer needs only its
 * two neighbours, so a parent of millions costs no more than any other.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "access/xact.h"
#include "encoding/bisect.h"
#include "miscadmin.h"
#include "renumber/family.h"
#include "utils/datum.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

/* Reading this many siblings costs about as much as one search among them. */
#define SIBLINGS_PER_SEARCH 32

/* The row in the reader's slot, as one of this parent's children. */
static TreeRow *
link_sibling(TreeForest *forest, TreeRow *parent)
{
	TreeRow *row = tree_forest_intern(forest);

	if (row->parent == NULL)
		tree_forest_link(parent, row);
	return row;
}

/*
 * Others may have renamed the ancestors that we linked; know them by what we will see.
 * A row that was linked only as a neighbour is not held, and may have left.
 */
static void
catch_up(TreeForest *forest, TreeRow *parent)
{
	TreeReader *reader = forest->reader;
	TreeRow **link = &parent->children;

	tree_reader_refresh(reader);
	while (*link != NULL)
	{
		TreeRow *row = *link;

		if (!(row->flags & ROW_CHANGED))
		{
			bool alive = tree_fetch_version(reader->rel, &row->tid, reader->snapshot,
											reader->slot);

			if (row->children == NULL && !(row->flags & ROW_REARRANGED) &&
				(!alive || !tree_slot_is_child(forest->tree, reader->slot, parent)))
			{
				*link = row->next;
				row->parent = NULL;
				continue;
			}
			if (alive && !ItemPointerEquals(&row->tid, &reader->slot->tts_tid))
				tree_forest_reread(forest, row);
		}
		link = &row->next;
	}
}

static void
read_children(TreeForest *forest, TreeRow *parent)
{
	const TreeOptions *options = &forest->tree->options;
	bool may_be_known = parent->children != NULL;

	tree_read_children(forest->reader, parent);
	while (tree_read_next_child(forest->reader, parent))
	{
		/* Unplaced rows come last, and are an online attach's to place. */
		if (options->stage != TREE_STAGE_READY &&
			slot_attisnull(forest->reader->slot, options->columns[0]))
			break;
		if (may_be_known)
			link_sibling(forest, parent);
		else
			tree_forest_link(parent, tree_forest_read(forest));
	}
}

/* The same for a parent that stays put.  False if there are more than "limit". */
static bool
read_few_children(TreeForest *forest, TreeRow *parent, int64 limit)
{
	tree_read_placed_siblings(forest->reader, parent, BTGreaterStrategyNumber,
							  &parent->position);
	while (tree_read_next_placed_sibling(forest->reader, BTGreaterStrategyNumber))
	{
		if (limit-- == 0)
			return false;
		link_sibling(forest, parent);
	}
	return true;
}

/* The nearest sibling on one side of a position that the log does not name, or NULL. */
static TreeRow *
read_neighbour(TreeForest *forest, TreeRow *parent, StrategyNumber side,
			   const TreePosition *bound)
{
	tree_read_placed_siblings(forest->reader, parent, side, bound);
	while (tree_read_next_placed_sibling(forest->reader, side))
	{
		TreeRow *row = link_sibling(forest, parent);

		if (!(row->flags & ROW_CHANGED))
			return row;
	}
	return NULL;
}

typedef struct SortedSearch
{
	TreeForest *forest;
	TreeRow *parent;
	const TreeRow *row;
	Datum passed; /* the last node known to sort before the row, or 0 */
} SortedSearch;

/* The node after which the last search ended.  It is only a guess for the next. */
static TreePosition ended_after;

/* A TreeBisectStep. */
static bool
pass_sibling(Datum *node, void *arg)
{
	SortedSearch *search = arg;
	TreePosition bound = {.node = *node};
	TreeRow *next =
		read_neighbour(search->forest, search->parent, BTGreaterStrategyNumber, &bound);

	if (next == NULL ||
		tree_compare_sorted(search->forest->tree, next, search->row) > 0)
		return false;
	*node = search->passed = next->position.node;
	return true;
}

static void
remember_search(const SortedSearch *search)
{
	MemoryContext caller = MemoryContextSwitchTo(TopMemoryContext);
	Datum former = ended_after.node;

	ended_after.node =
		search->passed ? datumCopy(search->passed, false, -1) : (Datum) 0;
	if (former)
		pfree(DatumGetPointer(former));
	MemoryContextSwitchTo(caller);
}

/* Read the two siblings that a row sorts between. */
static void
search_sorted(TreeForest *forest, TreeRow *parent, const TreeRow *row)
{
	const TreeEncoding *encoding = forest->tree->options.encoding;
	SortedSearch search = {.forest = forest, .parent = parent, .row = row};
	TreePosition end;

	encoding->subtree_end(&parent->position, &end);
	tree_bisect(encoding, parent->position.node, end.node, pass_sibling, &search);
	remember_search(&search);
}

/* Does the row go after all its siblings?  Reads the last of them. */
static bool
sorts_last(TreeForest *forest, TreeRow *parent, const TreeRow *row)
{
	TreePosition end;
	TreeRow *last;

	forest->tree->options.encoding->subtree_end(&parent->position, &end);
	last = read_neighbour(forest, parent, BTLessStrategyNumber, &end);
	return last == NULL || tree_compare_sorted(forest->tree, last, row) < 0;
}

/*
 * Does the row go where the last search ended, or one sibling further?  If so, its two
 * neighbours have been read.  A search from the first sibling would pass the dead
 * entries of all the rows that a long transaction has taken from there.
 */
static bool
sorts_as_before(TreeForest *forest, TreeRow *parent, const TreeRow *row)
{
	const TreeEncoding *encoding = forest->tree->options.encoding;
	SortedSearch search = {.forest = forest, .parent = parent, .row = row};
	TreePosition end;
	TreeRow *before;
	Datum node;

	if (!encoding->is_child(&forest->shape, &ended_after, &parent->position))
		return false;
	encoding->subtree_end(&ended_after, &end);
	before = read_neighbour(forest, parent, BTLessStrategyNumber, &end);
	if (before == NULL || tree_compare_sorted(forest->tree, before, row) > 0)
		return false;
	node = search.passed = before->position.node;
	for (int passed = 0; pass_sibling(&node, &search); passed++)
		if (passed > 0)
			return false;
	remember_search(&search);
	return true;
}

/* The sibling that a request names, or NULL if it is none any more. */
static TreeRow *
read_target(TreeForest *forest, TreeRow *parent, ItemPointerData tid)
{
	TreeReader *reader = forest->reader;
	bool alive = tree_fetch_version(reader->rel, &tid, reader->snapshot, reader->slot);
	TreeRow *target;

	if (!alive &&
		!table_tuple_fetch_row_version(reader->rel, &tid, SnapshotAny, reader->slot))
		return NULL;
	if (!tree_slot_is_child(forest->tree, reader->slot, parent))
		return NULL;
	target = link_sibling(forest, parent);
	if (!alive)
		target->flags |= ROW_DELETED;
	return target;
}

/* Read the rows on both sides of the place that was asked for. */
static void
read_around(TreeForest *forest, TreeRow *parent, TreePlace place, const TreeRow *target)
{
	TreePosition end;

	if (target != NULL && (target->flags & ROW_PLACED))
	{
		read_neighbour(forest, parent, BTLessStrategyNumber, &target->position);
		read_neighbour(forest, parent, BTGreaterStrategyNumber, &target->position);
	}
	else if (place == TREE_PLACE_FIRST)
		read_neighbour(forest, parent, BTGreaterStrategyNumber, &parent->position);
	else
	{
		forest->tree->options.encoding->subtree_end(&parent->position, &end);
		read_neighbour(forest, parent, BTLessStrategyNumber, &end);
	}
}

/* Do both ask for one place?  "previous" may be NULL. */
static bool
same_request(const TreeArrival *previous, const TreeArrival *arrival)
{
	return previous != NULL && previous->place == arrival->place &&
		   memcmp(&previous->target, &arrival->target, sizeof(ItemPointerData)) == 0;
}

/* How often read_for_arrivals would search the family. */
static int64
count_searches(TreeForest *forest, TreeRow *first)
{
	const TreeArrival *previous = NULL;
	int64 searches = 0;

	for (TreeRow *row = first; row != NULL; row = row->next)
	{
		const TreeArrival *arrival =
			row->flags & ROW_CHANGED ? tree_forest_arrival(forest, row) : NULL;

		if (forest->shape.sorted)
			searches++;
		else if (arrival != NULL && (arrival->what & CHANGE_PLACED))
		{
			searches += !same_request(previous, arrival);
			previous = arrival;
		}
	}
	return searches;
}

/* Siblings are linked at the head of the list, so this meets only the earlier ones. */
static void
read_for_arrivals(TreeForest *forest, TreeFamily *family, TreeRow *first)
{
	TreeRow *parent = family->parent;
	bool waiters_served = family->complete;
	TreeArrival previous = {0};

	for (TreeRow *row = first; row != NULL; row = row->next)
	{
		TreeArrival arrival;

		CHECK_FOR_INTERRUPTS();
		if (!(row->flags & ROW_CHANGED))
			continue;
		arrival = *tree_forest_arrival(forest, row);
		if ((arrival.what & CHANGE_PLACED) && previous.row != NULL &&
			same_request(&previous, &arrival))
			tree_forest_arrival(forest, row)->target_row = previous.target_row;
		else if (arrival.what & CHANGE_PLACED)
		{
			TreeRow *target = NULL;

			if (arrival.place == TREE_PLACE_BEFORE || arrival.place == TREE_PLACE_AFTER)
				target = read_target(forest, parent, arrival.target);
			if (target != NULL)
				tree_forest_arrival(forest, target);
			tree_forest_arrival(forest, row)->target_row = target;
			previous = *tree_forest_arrival(forest, row);
			if (!family->complete)
				read_around(forest, parent, arrival.place, target);
		}
		if (!family->complete && forest->shape.sorted)
			search_sorted(forest, parent, row);
		if (!waiters_served && (arrival.what & CHANGE_WAITED))
		{
			read_around(forest, parent, TREE_PLACE_FIRST, NULL);
			waiters_served = true;
		}
	}
}

/* Tell what has happened to the family of this parent. */
static TreeFamilyEvent
family_event(TreeForest *forest, const TreeRow *parent)
{
	if (parent->flags & ROW_REARRANGED)
		return TREE_REARRANGED;
	if (!(parent->flags & ROW_APPENDED))
		return TREE_CHANGED_BELOW;
	if (forest->shape.sorted)
		return TREE_REARRANGED;
	for (TreeRow *row = parent->children; row != NULL; row = row->next)
		if ((row->flags & ROW_CHANGED) &&
			(tree_forest_arrival(forest, row)->what & CHANGE_PLACED))
			return TREE_REARRANGED;
	return TREE_APPENDED;
}

void
tree_family_gather(TreeForest *forest, TreeFamily *family, bool all)
{
	const TreeEncoding *encoding = forest->tree->options.encoding;
	TreeRow *parent = family->parent;
	TreeRow *linked = parent->children;
	TreeFamilyEvent event = family_event(forest, parent);

	if (!all && encoding->last_slot != NULL &&
		(parent->flags & (ROW_APPENDED | ROW_REARRANGED | ROW_FRESH)) == ROW_APPENDED &&
		tree_family_can_append(forest, family))
		return;

	all |= encoding->needs_siblings(&forest->shape, event);
	/* A turn is no use with an old snapshot, unless that is proved to be current. */
	all |= event != TREE_CHANGED_BELOW && forest->tree->turns != TREE_TURNS_NONE &&
		   IsolationUsesXactSnapshot();

	if (parent->flags & ROW_FRESH)
		family->complete = true;
	else if (all)
	{
		catch_up(forest, parent);
		tree_require_current_children(forest->reader, parent);
		read_children(forest, parent);
		family->complete = true;
	}
	else if (event != TREE_CHANGED_BELOW)
	{
		int64 searches = count_searches(forest, linked);

		catch_up(forest, parent);
		/* Rows often come in order, and then the elder siblings do not matter. */
		if (forest->shape.sorted && searches == 1 && (linked->flags & ROW_CHANGED) &&
			(sorts_last(forest, parent, linked) ||
			 sorts_as_before(forest, parent, linked)))
			return;
		/* Each search may also have to pass all the other rows that changed. */
		if (forest->shape.sorted || searches > 2)
			family->complete = read_few_children(
				forest, parent, searches * Max(searches, SIBLINGS_PER_SEARCH));
	}
	if (event != TREE_CHANGED_BELOW)
		read_for_arrivals(forest, family, linked);
}

/*
 * Read this many of the siblings on one side of a row, not counting those that the log
 * names.  True if there are no more.
 */
static bool
read_beside(TreeForest *forest, TreeRow *parent, const TreeRow *row,
			StrategyNumber side, int64 reach)
{
	TreeRow *nearer = NULL;

	tree_read_placed_siblings(forest->reader, parent, side, &row->position);
	while (tree_read_next_placed_sibling(forest->reader, side))
	{
		TreeRow *sibling = link_sibling(forest, parent);

		if (sibling->flags & ROW_CHANGED)
			continue;
		if (nearer != NULL)
			nearer->flags |= ROW_SURROUNDED;
		nearer = sibling;
		if (reach-- == 0)
			return false;
	}
	if (nearer != NULL)
		nearer->flags |= ROW_SURROUNDED;
	return true;
}

/*
 * Only the first call takes a new snapshot, so a row that is surrounded stays so.  An
 * old snapshot can only be proved current for the whole family.
 */
void
tree_family_widen(TreeForest *forest, TreeFamily *family, int64 reach)
{
	TreeRow *parent = family->parent;
	bool is_first = !family->exclusive;
	TreeRow *linked;

	family->exclusive = true;
	if (family->complete || IsolationUsesXactSnapshot())
	{
		tree_family_gather(forest, family, true);
		return;
	}
	if (is_first)
		catch_up(forest, parent);
	linked = parent->children;
	read_around(forest, parent, TREE_PLACE_LAST, NULL);
	for (TreeRow *row = linked; row != NULL && !family->complete; row = row->next)
	{
		bool reached_first;
		bool reached_last;

		if ((row->flags & (ROW_FRINGE | ROW_SURROUNDED)) != ROW_FRINGE)
			continue;
		reached_first = read_beside(forest, parent, row, BTLessStrategyNumber, reach);
		reached_last = read_beside(forest, parent, row, BTGreaterStrategyNumber, reach);
		row->flags |= ROW_SURROUNDED;
		family->complete = reached_first && reached_last;
	}
	read_for_arrivals(forest, family, linked);
}
