/*
 * arrange.c
 *	  The order of the children in a family that has changed.
 *
 * With order_by, the sort columns decide.  Otherwise the children that stay keep
 * their order, and newcomers follow them, statement by statement: first the
 * inserted rows, in the order of any positions that they were given, and then the
 * moved ones in their former order.  Last, each row for which a tool has requested
 * a place is moved there.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "renumber/family.h"
#include "rows/report.h"
#include "storage/visibility.h"

/*
 * Refuse a row that nobody has moved, and that does not lie under its parent.  That
 * need not be damage.  An old snapshot shows two rows with one id if we have taken an
 * id that another transaction gave up since, and a child of the former row then seems
 * to be ours.
 */
static void
refuse_misplaced(TreeForest *forest, const TreeRow *parent, TreeRow *row)
{
	TreeReader *reader = forest->reader;

	if (IsolationUsesXactSnapshot() && reader != NULL &&
		!(tree_fetch_version(forest->rel, &row->tid, SnapshotSelf, reader->slot) &&
		  tree_slot_is_child(forest->tree, reader->slot, parent)))
		tree_raise_conflict(forest->rel);
	tree_raise_unplaced(forest->rel, forest->tree, row);
}

/* Without order_by, children are sorted by this first. */
typedef enum Rank
{
	RANK_WAITED,	 /* was inserted before its parent, and so before its siblings */
	RANK_POSITIONED, /* its position gives its place */
	RANK_NEWCOMER
} Rank;

typedef struct Sibling
{
	dlist_node link;
	TreeRow *row;
	Rank rank;
} Sibling;

/* Return what the log says of the row, which may be nothing. */
static const TreeArrival *
arrival_of(const TreeForest *forest, const TreeRow *row)
{
	static const TreeArrival none = {0};

	return row->arrival != 0 ? &forest->arrivals[row->arrival - 1] : &none;
}

/* Was the row under this parent before, when that was at "was"? */
static bool
stays(TreeForest *forest, const TreeRow *parent, const TreePosition *was,
	  const TreeRow *row)
{
	Tree *tree = forest->tree;

	return (row->flags & parent->flags & ROW_PLACED) &&
		   tree->options.encoding->is_child(&tree->options.shape, &row->position,
											was) &&
		   tree_compare_scopes(tree, tree_forest_former(forest, row),
							   tree_forest_former(forest, parent)) == 0;
}

/* Does a fresh row's position name a free place under its parent? */
static bool
proposal_is_free(TreeForest *forest, const TreeFamily *family, const TreePosition *was,
				 const TreeRow *row)
{
	const TreeEncoding *encoding = forest->tree->options.encoding;
	const TreeRow *parent = family->parent;

	if (!encoding->is_child(&forest->shape, &row->position, &parent->position))
		return false;
	if (parent->flags & ROW_FRESH)
		return true;
	if (encoding->moved(was, &parent->position))
		return false;
	if (encoding->subtree_end != NULL)
		return !tree_read_last_occupant(forest->reader, parent,
										BTGreaterEqualStrategyNumber, &row->position,
										&row->position);

	/* The stored children were linked last, and so they head the list. */
	CHECK_FOR_INTERRUPTS();
	for (const TreeRow *other = parent->children;
		 other && !(other->flags & ROW_CHANGED); other = other->next)
		if (!encoding->moved(&other->position, &row->position))
			return false;
	return true;
}

/*
 * Set the flags that tell the encoding about the row, and return its rank.  Raises an
 * error for a stored child whose position does not lie under its parent's.
 */
static Rank
classify(TreeForest *forest, const TreeFamily *family, const TreePosition *was,
		 TreeRow *row)
{
	const TreeEncoding *encoding = forest->tree->options.encoding;
	const TreeRow *parent = family->parent;
	uint16 what = arrival_of(forest, row)->what;

	row->flags &=
		~(ROW_STAYS | ROW_LOOSE | ROW_PROPOSED | ROW_KEEPS | ROW_SPREAD | ROW_FRINGE);
	if (row->flags & ROW_FRESH)
	{
		/* Where positions need not be unique, a proposal gives only the order. */
		if (!encoding->unique)
			return RANK_NEWCOMER;
		if (encoding->retag != NULL && row->position.node != 0)
		{
			encoding->retag(&row->position, &parent->position);
			tree_position_keep(forest->tree, &forest->arena, &row->position);
		}
		if (proposal_is_free(forest, family, was, row))
		{
			row->flags |= ROW_PROPOSED;
			return encoding->subtree_end && !forest->shape.gapless ? RANK_POSITIONED
																   : RANK_NEWCOMER;
		}
		tree_position_clear(forest->tree, &row->position);
		return (what & CHANGE_WAITED) &&
					   (parent->flags & (ROW_OURS | ROW_FRESH)) == ROW_OURS
				   ? RANK_WAITED
				   : RANK_NEWCOMER;
	}

	row->flags |= parent->flags & ROW_REBUILD;
	if (row->flags & ROW_AHEAD)
		what |= forest->shape.sorted ? CHANGE_RESORTED : 0;
	/* With gapless, the number that a new row was stored with may be taken by now. */
	if ((row->flags & ROW_AHEAD) ||
		(stays(forest, parent, was, row) &&
		 !(forest->shape.gapless && (what & CHANGE_TENTATIVE))))
	{
		row->flags |=
			ROW_STAYS | (what & (CHANGE_RESORTED | CHANGE_PLACED) ? ROW_LOOSE : 0);
		return RANK_POSITIONED;
	}
	if (parent->flags & ROW_REBUILD)
		return RANK_POSITIONED;
	if (!(row->flags & (ROW_REBUILD | ROW_DELETED)) &&
		(row->flags & (ROW_CHANGED | ROW_PLACED)) != (ROW_CHANGED | ROW_PLACED))
		refuse_misplaced(forest, parent, row);
	return RANK_NEWCOMER;
}

static int
compare_sorted(const void *a, const void *b, void *forest)
{
	return tree_compare_sorted(((TreeForest *) forest)->tree,
							   ((const Sibling *) a)->row, ((const Sibling *) b)->row);
}

static bool
is_inserted(const TreeArrival *arrival)
{
	return (arrival->what & CHANGE_INSERTED) ||
		   (arrival->what & (CHANGE_TENTATIVE | CHANGE_MOVED)) == CHANGE_TENTATIVE;
}

/* Compare two siblings in a tree without order_by, as the top of this file says. */
static int
compare_ranks(const void *left, const void *right, void *argument)
{
	TreeForest *forest = argument;
	const Sibling *a = left;
	const Sibling *b = right;
	const TreeArrival *first = arrival_of(forest, a->row);
	const TreeArrival *second = arrival_of(forest, b->row);
	int order;

	if (a->rank != b->rank)
		return a->rank < b->rank ? -1 : 1;
	if (a->rank == RANK_POSITIONED)
		return tree_compare_placed(forest->tree, a->row, b->row);
	if (first->statement != second->statement)
		return first->statement < second->statement ? -1 : 1;
	if (is_inserted(first) != is_inserted(second))
		return is_inserted(first) ? -1 : 1;
	order = forest->tree->options.encoding->compare(
		first->given ? &first->given->position : &a->row->position,
		second->given ? &second->given->position : &b->row->position);
	if (order != 0)
		return order;
	return (first->sequence > second->sequence) - (first->sequence < second->sequence);
}

/*
 * Move each row to the place that a tool has requested, in the order of the requests.
 */
static void
grant_requests(TreeForest *forest, dlist_head *siblings, List *requests)
{
	ListCell *cell;

	list_sort(requests, tree_compare_arrivals);
	foreach(cell, requests)
	{
		const TreeArrival *request = lfirst(cell);
		dlist_node *target =
			request->target_row ? arrival_of(forest, request->target_row)->entry : NULL;

		CHECK_FOR_INTERRUPTS();
		if (target == request->entry)
			continue;
		dlist_delete(request->entry);
		if (request->place == TREE_PLACE_FIRST)
			dlist_push_head(siblings, request->entry);
		else if (target == NULL)
			dlist_push_tail(siblings, request->entry);
		else if (request->place == TREE_PLACE_BEFORE)
			dlist_insert_before(target, request->entry);
		else
			dlist_insert_after(target, request->entry);
	}
}

void
tree_family_arrange(TreeForest *forest, TreeFamily *family, const TreePosition *was)
{
	TreeRow *parent = family->parent;
	List *requests = NIL;
	bool resort = false;
	Size count = 0;
	Size unfilled;
	Sibling *siblings;
	dlist_head order;
	dlist_iter entry;

	for (TreeRow *row = parent->children; row != NULL; row = row->next)
		count++;
	if (count == 0)
		return;

	/*
	 * Children were linked at the head of the list, so filling the array from its end
	 * restores the order of the index.
	 */
	siblings = palloc_extended(count * sizeof(Sibling), MCXT_ALLOC_HUGE);
	unfilled = count;
	for (TreeRow *row = parent->children; row != NULL; row = row->next)
	{
		siblings[--unfilled] =
			(Sibling){.row = row, .rank = classify(forest, family, was, row)};
		resort |= forest->shape.sorted && (row->flags & (ROW_CHANGED | ROW_REBUILD));
	}
	Assert(unfilled == 0);
	qsort_interruptible(siblings, count, sizeof(Sibling),
						resort ? compare_sorted : compare_ranks, forest);

	dlist_init(&order);
	for (Size i = 0; i < count; i++)
	{
		TreeArrival *arrival;

		dlist_push_tail(&order, &siblings[i].link);
		if (siblings[i].row->arrival == 0)
			continue;
		arrival = tree_forest_arrival(forest, siblings[i].row);
		arrival->entry = &siblings[i].link;
		if ((arrival->what & CHANGE_PLACED) && !forest->shape.sorted)
			requests = lappend(requests, arrival);
	}
	grant_requests(forest, &order, requests);

	parent->children = NULL;
	dlist_reverse_foreach(entry, &order)
	{
		TreeRow *row = dlist_container(Sibling, link, entry.cur)->row;

		/* Leave no stale pointers, as the family may be arranged once more. */
		row->parent = NULL;
		if (row->arrival != 0)
			tree_forest_arrival(forest, row)->entry = NULL;
		if (!(row->flags & ROW_DELETED))
			tree_forest_link(parent, row);
	}
	pfree(siblings);
}
