/*
 * gather.c
 *	  Reading the siblings that a change is numbered among.
 *
 * Where there is always room between two positions, a newcomer needs only its two
 * neighbours, so a parent of millions costs no more than any other.  Other encodings
 * need the whole family, except for an append to numbered slots (append.c).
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

/* Link the row in the reader's slot under this parent, unless it is linked already. */
static TreeRow *
link_sibling(TreeForest *forest, TreeRow *parent)
{
	TreeRow *row = tree_forest_intern(forest);

	if (row->parent == NULL)
		tree_forest_link(parent, row);

	/* No log is read to find a gap.  A row that has yet to move shows by its position.
	 */
	if (forest->unstored != NULL &&
		(memcmp(&row->tid, &forest->unstored->tid, sizeof(ItemPointerData)) == 0 ||
		 !forest->tree->options.encoding->is_child(&forest->shape, &row->position,
												   &parent->position)))
		row->flags |= ROW_CHANGED;
	return row;
}

/*
 * Take a new snapshot, and bring the children that are linked already up to date.
 *
 * Rows are recognized by their addresses.  Another transaction may have updated a child
 * that was linked as an ancestor of a change, which would then be linked a second time.
 * A child that was linked only as a neighbour is not held, and is unlinked if it has
 * left.
 */
static void
refresh_linked_children(TreeForest *forest, TreeRow *parent)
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

			if (row->children == NULL && !(row->flags & ROW_CHILD_LEFT) &&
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

/* Link all placed children of the parent. */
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

/*
 * Link all children of a parent that does not move.  Give up and return false if there
 * are more than "limit".
 */
static bool
read_few_children(TreeForest *forest, TreeRow *parent, int64 limit)
{
	tree_read_placed_siblings(forest->reader, parent, BTGreaterStrategyNumber,
							  &parent->position);
	while (tree_read_next_sibling(forest->reader, BTGreaterStrategyNumber))
	{
		if (limit-- == 0)
			return false;
		link_sibling(forest, parent);
	}
	return true;
}

/*
 * Link and return the nearest sibling on one side of a position that the log does not
 * name, or return NULL.  Changed rows on the way are linked too.
 */
static TreeRow *
read_neighbour(TreeForest *forest, TreeRow *parent, StrategyNumber side,
			   const TreePosition *bound)
{
	tree_read_placed_siblings(forest->reader, parent, side, bound);
	while (tree_read_next_sibling(forest->reader, side))
	{
		TreeRow *row = link_sibling(forest, parent);

		if (!(row->flags & ROW_CHANGED))
			return row;
	}
	return NULL;
}

/* The same for the last child. */
static TreeRow *
read_last_child(TreeForest *forest, TreeRow *parent)
{
	TreePosition end;

	forest->tree->options.encoding->subtree_end(&parent->position, &end);
	return read_neighbour(forest, parent, BTLessStrategyNumber, &end);
}

/* A search for a row's place in a family that is sorted by order_by. */
typedef struct SortedSearch
{
	TreeForest *forest;
	TreeRow *parent;
	const TreeRow *row;
	Datum passed; /* the last node known to sort before the row, or 0 */
} SortedSearch;

/*
 * The node after which this backend's last search ended.  The next search tries that
 * place first, but does not rely on it.
 */
static TreePosition ended_after;

/* The TreeBisectStep of a SortedSearch. */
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

/* Does the row sort after all its siblings?  This links the last of them. */
static bool
sorts_last(TreeForest *forest, TreeRow *parent, const TreeRow *row)
{
	TreeRow *last = read_last_child(forest, parent);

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

/*
 * Link and return the sibling that a request names, or return NULL if it has left the
 * family.  A deleted sibling still marks the place, and gets ROW_DELETED.
 */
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

/* Link the rows on both sides of a requested place.  "target" may be NULL. */
static void
read_around(TreeForest *forest, TreeRow *parent, TreePlace place, const TreeRow *target)
{
	if (target != NULL && (target->flags & ROW_PLACED))
	{
		read_neighbour(forest, parent, BTLessStrategyNumber, &target->position);
		read_neighbour(forest, parent, BTGreaterStrategyNumber, &target->position);
	}
	else if (place == TREE_PLACE_FIRST)
		read_neighbour(forest, parent, BTGreaterStrategyNumber, &parent->position);
	else
		read_last_child(forest, parent);
}

/* Do two rows request the same place?  "previous" may be NULL. */
static bool
same_request(const TreeArrival *previous, const TreeArrival *arrival)
{
	return previous != NULL && previous->place == arrival->place &&
		   memcmp(&previous->target, &arrival->target, sizeof(ItemPointerData)) == 0;
}

/* Count the searches that read_for_arrivals would make in the family. */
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

/*
 * Find the target of each changed child's request.  Unless the family is complete, also
 * link the neighbours of each one's new place.
 *
 * The loop starts at "first".  Siblings are linked at the head of the list, and so it
 * does not meet those that it links.
 */
static void
read_for_arrivals(TreeForest *forest, TreeFamily *family, TreeRow *first)
{
	TreeRow *parent = family->parent;
	bool has_first_child = family->complete;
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
		if (!has_first_child && (arrival.what & CHANGE_WAITED))
		{
			read_around(forest, parent, TREE_PLACE_FIRST, NULL);
			has_first_child = true;
		}
	}
}

/* Tell what has happened to the family of this parent. */
static TreeFamilyEvent
family_event(TreeForest *forest, const TreeRow *parent)
{
	if (parent->flags & ROW_CHILD_LEFT)
		return TREE_REARRANGED;
	if (!(parent->flags & ROW_CHILD_ARRIVED))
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
		(parent->flags & (ROW_CHILD_ARRIVED | ROW_CHILD_LEFT | ROW_FRESH)) ==
			ROW_CHILD_ARRIVED &&
		tree_family_can_append(forest, family))
		return;

	all |= encoding->needs_siblings(&forest->shape, event);
	/*
	 * Above READ COMMITTED, the turn does not bring a new snapshot.  The old one must
	 * be proved current, and that takes the whole family.
	 */
	all |= event != TREE_CHANGED_BELOW && forest->tree->turns != TREE_TURNS_NONE &&
		   IsolationUsesXactSnapshot();

	if (parent->flags & ROW_FRESH)
		family->complete = true; /* all children of a new row are in the log */
	else if (all)
	{
		refresh_linked_children(forest, parent);
		tree_require_current_children(forest->reader, parent);
		read_children(forest, parent);
		family->complete = true;
	}
	else if (event != TREE_CHANGED_BELOW)
	{
		int64 searches = count_searches(forest, linked);

		refresh_linked_children(forest, parent);
		if (tree_family_counts_on(forest))
			read_last_child(forest, parent);
		/* Rows often come in order, and then the elder siblings do not matter. */
		if (forest->shape.sorted && searches == 1 && (linked->flags & ROW_CHANGED) &&
			(sorts_last(forest, parent, linked) ||
			 sorts_as_before(forest, parent, linked)))
			return;
		/*
		 * Read the whole family if that is cheaper than the searches, each of which may
		 * have to pass all the other changed rows.
		 */
		if (forest->shape.sorted || searches > 2)
			family->complete = read_few_children(
				forest, parent, searches * Max(searches, SIBLINGS_PER_SEARCH));
	}
	if (event != TREE_CHANGED_BELOW)
		read_for_arrivals(forest, family, linked);
}

/*
 * Link up to "reach" siblings on one side of a row, and one more, not counting those
 * that the log names.  All but the outermost get ROW_SURROUNDED.  Return true if the
 * end of the family was reached.
 */
static bool
read_beside(TreeForest *forest, TreeRow *parent, const TreeRow *row,
			StrategyNumber side, int64 reach)
{
	TreeRow *nearer = NULL;

	tree_read_placed_siblings(forest->reader, parent, side, &row->position);
	while (tree_read_next_sibling(forest->reader, side))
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
 * Only the first call for a family takes a new snapshot, so a row that has
 * ROW_SURROUNDED stays surrounded.  Above READ COMMITTED this reads the whole family,
 * to prove the snapshot current.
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
		refresh_linked_children(forest, parent);
	linked = parent->children;
	read_last_child(forest, parent);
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

static TreeForest *
open_gap(TreeReader *reader, TreeRow *parent, const TreeRow *row)
{
	TreeForest *forest = tree_forest_create(reader->rel, reader->tree);

	forest->reader = reader;
	forest->unstored = row;
	parent->children = NULL;
	return forest;
}

static void
close_gap(TreeForest *forest, TreeRow *parent, const TreeRow *lower,
		  const TreeRow *upper, TreeGap *gap)
{
	gap->lower.node = lower ? datumCopy(lower->position.node, false, -1) : (Datum) 0;
	gap->upper.node = upper ? datumCopy(upper->position.node, false, -1) : (Datum) 0;
	parent->children = NULL;
	tree_forest_free(forest);
}

bool
tree_gap_at_place(TreeReader *reader, TreeRow *parent, const TreeRow *row,
				  TreePlace place, ItemPointerData target, TreeGap *gap)
{
	TreeForest *forest = open_gap(reader, parent, row);
	TreeRow *lower = NULL;
	TreeRow *upper = NULL;
	bool found = true;

	if (place == TREE_PLACE_FIRST)
		upper =
			read_neighbour(forest, parent, BTGreaterStrategyNumber, &parent->position);
	else if (place == TREE_PLACE_LAST)
		lower = read_last_child(forest, parent);
	else
	{
		TreeRow *beside = read_target(forest, parent, target);
		bool is_before = place == TREE_PLACE_BEFORE;
		TreeRow *other = NULL;

		found = beside != NULL && !(beside->flags & ROW_CHANGED);
		if (found)
			other = read_neighbour(forest, parent,
								   is_before ? BTLessStrategyNumber
											 : BTGreaterStrategyNumber,
								   &beside->position);
		lower = is_before || !found ? other : beside;
		upper = is_before && found ? beside : other;
	}
	close_gap(forest, parent, lower, upper, gap);
	return found;
}

/* Has this transaction written the row since that command began? */
static bool
is_recent(TreeReader *reader, TreeRow *row, CommandId begun)
{
	return row != NULL && (row->flags & ROW_OURS) &&
		   table_tuple_fetch_row_version(reader->rel, &row->tid, SnapshotAny,
										 reader->slot) &&
		   HeapTupleHeaderGetCmin(tree_header_of(reader->slot)) >= begun;
}

/* Find the last linked sibling that sorts before the row, and the next one after that.
 */
static void
choose_neighbours(TreeForest *forest, const TreeRow *parent, TreeRow **lower,
				  TreeRow **upper)
{
	Tree *tree = forest->tree;

	*lower = *upper = NULL;
	for (TreeRow *row = parent->children; row != NULL; row = row->next)
		if (!(row->flags & ROW_CHANGED) &&
			(*lower == NULL || tree_compare_placed(tree, *lower, row) < 0) &&
			tree_compare_sorted(tree, row, forest->unstored) < 0)
			*lower = row;
	for (TreeRow *row = parent->children; row != NULL; row = row->next)
		if (!(row->flags & ROW_CHANGED) &&
			(*lower == NULL || tree->options.encoding->compare(&(*lower)->position,
															   &row->position) < 0) &&
			(*upper == NULL || tree_compare_placed(tree, row, *upper) < 0))
			*upper = row;
}

/*
 * Go back from the last child, which was read last, to the first sibling that sorts
 * before the row.  Give up and return false after "limit" siblings.
 */
static bool
step_back(TreeForest *forest, TreeRow *parent, int limit, TreeRow **lower,
		  TreeRow **upper)
{
	while (*lower != NULL &&
		   (((*lower)->flags & ROW_CHANGED) ||
			tree_compare_sorted(forest->tree, *lower, forest->unstored) >= 0))
	{
		if (limit-- == 0)
			return false;
		if (!((*lower)->flags & ROW_CHANGED))
			*upper = *lower;
		*lower = tree_read_next_sibling(forest->reader, BTLessStrategyNumber)
					 ? link_sibling(forest, parent)
					 : NULL;
	}
	return true;
}

/* In the family where the last search ended, that place is tried after the end. */
bool
tree_gap_by_order(TreeReader *reader, TreeRow *parent, const TreeRow *row,
				  CommandId begun, TreeGap *gap)
{
	TreeForest *forest = open_gap(reader, parent, row);
	bool has_hint = reader->tree->options.encoding->is_child(
		&forest->shape, &ended_after, &parent->position);
	TreeRow *last = read_last_child(forest, parent);
	TreeRow *lower = last;
	TreeRow *upper = NULL;
	bool found = true;

	if (!step_back(forest, parent, has_hint ? 0 : SIBLINGS_PER_SEARCH, &lower, &upper))
	{
		bool is_large =
			!has_hint || (!sorts_as_before(forest, parent, row) &&
						  !read_few_children(forest, parent, SIBLINGS_PER_SEARCH));

		found = !is_large || !is_recent(reader, last, begun);
		if (is_large && found)
			search_sorted(forest, parent, row);
		choose_neighbours(forest, parent, &lower, &upper);
		found &= !is_large ||
				 !(is_recent(reader, lower, begun) || is_recent(reader, upper, begun));
	}
	close_gap(forest, parent, lower, upper, gap);
	return found;
}
