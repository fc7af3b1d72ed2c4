/*
 * room.c
 *	  Finding room for a newcomer among the nodes of its siblings.
 *
 * A newcomer refines its neighbour's position, so a level grows longer with each insert
 * at one spot.  A spot where it would pass MAX_LEVEL_BYTES is "crowded".  A window of
 * siblings around it then gets new levels: plain numbers if enough are free, and else
 * one number with one refinement.
 *
 * The window grows a row at a time until its n rows can be set n * n apart.  A larger
 * window thus leaves more room for each row, and many inserts must come before it is
 * needed again.  That is the rule of Dietz and Sleator's simple list labelling, with a
 * higher power.  It rewrites O(log n) siblings for each insert on average, in any order
 * of inserts.  The room that is left over goes next to the newcomer, where the next row
 * is likeliest to come, so inserts that stay at one spot rewrite one sibling each.
 *
 * The window stays among the refinements of one number, so siblings with plain numbers
 * do not move.  Only when those 64 bits run short, at two million rows, or at the ends
 * of bigint, does it grow past them.
 */
#include "postgres.h"

#include "encoding/room.h"
#include "miscadmin.h"

/*
 * The longest level that is not crowded.  It must hold two numbers of any size, and
 * leave room to refine them.
 */
#define MAX_LEVEL_BYTES 32
/* A level may grow by this much for each degree of leniency. */
#define LENIENT_BYTES (7 * MAX_LEVEL_BYTES)

typedef struct Range
{
	int64 low;
	int64 high;
} Range;

/* A kept child, and how many listed children come before it.  NULL is an open end. */
typedef struct KeptChild
{
	TreeRow *row;
	int64 rank;
} KeptChild;

/* The children between two kept ones.  The window slides along the family. */
typedef struct Window
{
	TreeFamily *family;
	KeptChild *lower; /* the top of a stack of the kept children so far */
	KeptChild upper;
} Window;

Datum
tree_room_follow(const TreeFamily *family, const TreeRow *row)
{
	NiPath parent = DatumGetNiPath(family->parent->position.node);
	NiPath node = DatumGetNiPath(row->position.node);

	if (ni_path_is_child(node, parent))
		return row->position.node;
	return ni_node_reroot(node, ni_path_parent(node), parent);
}

Datum
tree_room_between(NiPath parent, Datum lower, Datum upper)
{
	Datum first = ni_node_child(parent, 1);
	NiPath one = DatumGetNiPath(first);
	NiPath after = lower ? DatumGetNiPath(lower) : one;
	NiPath before = upper ? DatumGetNiPath(upper) : one;

	if ((!lower || ni_path_compare(after, one) < 0) &&
		(!upper || ni_path_compare(one, before) < 0))
		return first;
	return ni_node_between(parent, lower ? &after : NULL, upper ? &before : NULL);
}

TreeEdge
tree_room_edge(NiPath path)
{
	TreeEdge edge = {0};
	int offset = ni_path_parent(path).nibbles;
	bool refines;

	ni_path_next(path, &offset, &edge.number, &refines);
	edge.refined = ni_path_next(path, &offset, &edge.refinement, &refines);
	return edge;
}

static TreeEdge
edge_of(Datum node)
{
	return node ? tree_room_edge(DatumGetNiPath(node)) : (TreeEdge){.open = true};
}

/*
 * Are this many unrefined numbers free between the two edges?  If so, give the first.
 */
static bool
has_plain_numbers(TreeEdge lower, TreeEdge upper, int64 count, int64 *first)
{
	int64 low = lower.open ? PG_INT64_MIN : lower.number;
	int64 high = upper.open ? PG_INT64_MAX : upper.number;

	if (low >= high || (uint64) high - (uint64) low <= (uint64) count)
		return false;
	*first = !lower.open ? low + 1 : high > count ? 1 : high - count;
	return true;
}

/*
 * Return the range of the lower number's refinements that lies between the two edges.
 * The ends of the range are not free.
 */
static Range
free_refinements(TreeEdge lower, TreeEdge upper)
{
	Range range = {lower.refined ? lower.refinement : PG_INT64_MIN, PG_INT64_MAX};

	if (lower.open)
		range.high = range.low;
	else if (!upper.open && upper.number == lower.number)
		range.high = upper.refinement;
	return range;
}

/* Return how far apart to set this many rows, or 0 if the range is too small. */
static int64
step_for(Range range, int64 count)
{
	uint64 widest;

	if (count < 1 || range.low >= range.high)
		return 0;
	widest = ((uint64) range.high - (uint64) range.low) / ((uint64) count + 1);
	return widest / count >= (uint64) count ? count * count : 0;
}

/*
 * Measure the run of children with ROW_SPREAD that begins with this row.  Those up to
 * the last newcomer are set from the lower end, and the others from the upper end.
 */
static void
begin_window(TreeFamily *family, const TreeRow *row, Range range)
{
	TreeWindow *window = &family->window;

	window->end = window->turn = family->count;
	for (; row != NULL && (row->flags & ROW_SPREAD); row = row->next)
	{
		window->end++;
		if ((row->flags & (ROW_STAYS | ROW_LOOSE)) != ROW_STAYS)
			window->turn = window->end;
	}
	window->step = step_for(range, window->end - family->count);
}

Datum
tree_room_spread(TreeFamily *family, const TreeRow *row, Datum lower, Datum upper)
{
	NiPath parent = DatumGetNiPath(family->parent->position.node);
	const TreeWindow *window = &family->window;
	TreeEdge low = edge_of(lower);
	TreeEdge high = edge_of(upper);
	Range range = free_refinements(low, high);
	NiPathBuf node;
	int64 number;
	int64 left;

	if (window->end == 0)
		begin_window(family, row, range);
	left = window->end - family->count;
	if (has_plain_numbers(low, high, left, &number))
		return ni_node_child(parent, number);
	/* The rows may no longer fit, if the kept child after them has left the family. */
	if (window->step == 0)
		return tree_room_between(parent, lower, upper);

	number = family->count < window->turn
				 ? range.low + window->step
				 : (int64) ((uint64) range.high - (uint64) window->step * left);
	node = ni_node_begin(parent.nibbles + 2 * NI_PATH_MAX_NUMBER_NIBBLES);
	if (!ni_path_append(&node, parent, 0) ||
		!ni_path_append_number(&node, low.number, false) ||
		!ni_path_append_number(&node, number, true))
		ni_node_too_long(NULL);
	return ni_node_finish(&node);
}

/* Does the node end in the lowest number?  Then nothing fits directly before it. */
static bool
ends_lowest(NiPath path)
{
	int offset = ni_path_parent(path).nibbles;
	int64_t number = 0;
	bool refines;

	while (ni_path_next(path, &offset, &number, &refines))
		;
	return number == PG_INT64_MIN;
}

/* Find the first kept child from this row on.  "rank" is the rank of this row. */
static KeptChild
next_kept(TreeRow *row, int64 rank)
{
	for (; row != NULL && !(row->flags & ROW_KEEPS); row = row->next)
		rank++;
	return (KeptChild){row, rank};
}

static int64
count_rows(const Window *window)
{
	return window->upper.rank - window->lower->rank - 1;
}

static Datum
node_of(const Window *window, const KeptChild *bound)
{
	return bound->row ? tree_room_follow(window->family, bound->row) : (Datum) 0;
}

/* Would a row of the window get too long a level, if each went after the one before? */
static bool
is_crowded(const Window *window, Datum last)
{
	NiPath parent = DatumGetNiPath(window->family->parent->position.node);
	int lenient = MAX_LEVEL_BYTES + (int) window->family->leniency * LENIENT_BYTES;
	int limit =
		Max(MAX_LEVEL_BYTES, Min(lenient, TREE_MAX_NODE_BYTES - ni_path_bytes(parent)));
	int64 count = count_rows(window);
	Datum lower;
	Datum upper;

	if (count == 0)
		return false;
	lower = node_of(window, window->lower);
	upper = node_of(window, &window->upper);
	if (upper && ends_lowest(DatumGetNiPath(upper)))
		return true;

	/* Appended rows only count upward, so the first of them stands for all. */
	if (!upper)
	{
		count = 1;
		if (last && (!lower || ni_node_compare(lower, last) < 0))
			lower = last;
	}
	while (count-- > 0)
	{
		CHECK_FOR_INTERRUPTS();
		lower = tree_room_between(parent, lower, upper);
		if (DatumGetNiPath(lower).nibbles - parent.nibbles > 2 * limit)
			return true;
	}
	return false;
}

/* Are the row's true neighbours listed?  An open end has none to list. */
static bool
is_surrounded(const Window *window, const TreeRow *row)
{
	return row == NULL || window->family->complete || (row->flags & ROW_SURROUNDED);
}

/* Take a row into the window, so that it gets a new level. */
static void
take_into_window(TreeRow *row)
{
	row->flags = (row->flags & ~ROW_KEEPS) | ROW_SPREAD;
}

/*
 * Grow a crowded window until its rows can be spread.  Return false if the family must
 * first be locked, or more of it be listed.
 */
static bool
grow(Window *window)
{
	if (!window->family->exclusive)
		return false;
	take_into_window(window->lower->row ? window->lower->row->next
										: window->family->parent->children);
	for (bool leftward = true;; leftward = !leftward)
	{
		TreeRow *before = window->lower->row;
		TreeRow *after = window->upper.row;
		TreeEdge lower = edge_of(before ? before->position.node : (Datum) 0);
		TreeEdge upper = edge_of(after ? after->position.node : (Datum) 0);
		int64 count = count_rows(window);
		bool may_go_left = lower.refined;
		bool may_go_right = !lower.open && !upper.open && upper.number == lower.number;
		int64 first;

		CHECK_FOR_INTERRUPTS();
		if (!is_surrounded(window, before) || !is_surrounded(window, after))
			return false;
		if (has_plain_numbers(lower, upper, count, &first) ||
			step_for(free_refinements(lower, upper), count) > 0)
			return true;

		/* Plain numbers always fit between two open ends. */
		if (before == NULL && after == NULL)
			return true;
		if (!may_go_left && !may_go_right)
			may_go_left = may_go_right = true;
		if (after == NULL ||
			(before != NULL && may_go_left && (leftward || !may_go_right)))
		{
			take_into_window(before);
			window->lower--;
		}
		else
		{
			take_into_window(after);
			window->upper = next_kept(after, window->upper.rank);
		}
	}
}

/*
 * Set ROW_SPREAD on all rows of each run between kept children in which one has it.
 * These are the newcomers that a window has grown over.
 */
static void
mark_windows(TreeRow *row)
{
	while (row != NULL)
	{
		TreeRow *first = row;
		uint32 spread = 0;

		for (; row != NULL && !(row->flags & ROW_KEEPS); row = row->next)
			spread |= row->flags & ROW_SPREAD;
		for (; first != row; first = first->next)
			first->flags |= spread;
		if (row != NULL)
			row = row->next;
	}
}

bool
tree_room_make(TreeFamily *family, Datum last)
{
	TreeRow *children = family->parent->children;
	Size nbounds = 1;
	bool crowded = false;
	bool has_room = true;
	KeptChild *bounds;
	Window window;

	for (TreeRow *row = children; row != NULL; row = row->next)
		nbounds += (row->flags & ROW_KEEPS) != 0;
	if (nbounds == 1 && !last)
		return true;
	bounds = palloc_extended(nbounds * sizeof(KeptChild), MCXT_ALLOC_HUGE);
	bounds[0] = (KeptChild){NULL, -1};
	window = (Window){family, bounds, next_kept(children, 0)};

	for (;;)
	{
		if (is_crowded(&window, last))
		{
			crowded = true;
			if (!grow(&window))
			{
				has_room = false;
				if (window.lower->row != NULL)
					window.lower->row->flags |= ROW_FRINGE;
				if (window.upper.row != NULL)
					window.upper.row->flags |= ROW_FRINGE;
			}
		}
		if (window.upper.row == NULL)
			break;
		*++window.lower = window.upper;
		window.upper = next_kept(window.upper.row->next, window.upper.rank + 1);
	}
	pfree(bounds);
	if (crowded && has_room)
		mark_windows(children);
	return has_room;
}
