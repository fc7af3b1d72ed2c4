/*
 * interval.c
 *	  Nested intervals: a row's node is its parent's node and one more level.
 *
 * A child keeps its last level for as long as that leaves it in order, and a newcomer
 * goes between its neighbours, so siblings rarely disturb each other (room.c).  With
 * "gapless", the last level is simply the row's rank among its siblings.
 */
#include "postgres.h"

#include "encoding/builtin.h"
#include "encoding/room.h"
#include "miscadmin.h"
#include "node/node.h"

/*
 * Up to this number, an append looks past dead rows for the last living child, and so
 * reuses their numbers.  A small family is then numbered the same whatever was rolled
 * back before.  In a larger one, every append would pass all the dead rows again.
 */
#define MAX_REUSED_NUMBER 100

static inline NiPath
path_of(const TreePosition *position)
{
	return DatumGetNiPath(position->node);
}

static bool
interval_check_shape(const TreeShape *shape, bool explain)
{
	return tree_lacks_option(shape->max_children != 0, "max_children", "pmptt",
							 explain);
}

static TreeTurns
interval_turns(const TreeShape *shape)
{
	return shape->gapless || shape->sorted ? TREE_TURNS_BY_PARENT : TREE_TURNS_NONE;
}

static bool
interval_needs_siblings(const TreeShape *shape, TreeFamilyEvent event)
{
	return shape->gapless && event == TREE_REARRANGED;
}

static void
interval_load(const TreeShape *shape, const Datum *values, const bool *isnull,
			  TreePosition *position)
{
	position->node = isnull[0] ? (Datum) 0 : values[0];
}

static void
interval_store(const TreeShape *shape, const TreePosition *position, Datum *values)
{
	values[0] = position->node;
}

static void
interval_top(TreePosition *position)
{
	NiPath top = {(const uint8_t *) "", 0};

	position->node = ni_node_from_path(top);
}

static void
interval_tagged_top(int64 tag, TreePosition *position)
{
	int64_t number = tag;

	position->node = ni_node_with_tag((NiPath){(const uint8_t *) "", 0}, &number);
}

/* A node that is too long to be stored is left alone, as it may have no room for a tag.
 */
static void
interval_retag(TreePosition *position, const TreePosition *like)
{
	NiPath node;

	if (position->node == 0 || like->node == 0)
		return;
	node = path_of(position);
	if (!ni_path_same_forest(node, path_of(like)) &&
		ni_path_bytes(node) <= TREE_MAX_NODE_BYTES + NI_PATH_MAX_NUMBER_NIBBLES)
		position->node =
			ni_node_reroot(node, ni_path_top(node), ni_path_top(path_of(like)));
}

/* A spare node is a root so far below zero that inserts at the front never reach it. */
static void
interval_spare(TreePosition *position, uint32 serial, bool narrow)
{
	interval_top(position);
	position->node = ni_node_child(
		path_of(position), -(INT64CONST(1) << 62) - ((int64) MyProcPid << 32) - serial);
}

static int
interval_compare(const TreePosition *a, const TreePosition *b)
{
	if (a->node == 0 || b->node == 0)
		return (a->node == 0) - (b->node == 0);
	return ni_path_compare(path_of(a), path_of(b));
}

static bool
interval_equal(const TreePosition *a, const TreePosition *b)
{
	return a->node == b->node || interval_compare(a, b) == 0;
}

static bool
interval_moved(const TreePosition *was, const TreePosition *now)
{
	return !interval_equal(was, now);
}

static bool
interval_is_child(const TreeShape *shape, const TreePosition *child,
				  const TreePosition *parent)
{
	return child->node != 0 && parent->node != 0 &&
		   ni_path_bytes(path_of(child)) <= TREE_MAX_NODE_BYTES &&
		   ni_path_is_child(path_of(child), path_of(parent));
}

/* Are the children simply numbered 1 to n? */
static bool
numbered_by_rank(const TreeFamily *family)
{
	return family->renumber || (family->shape->gapless && family->complete);
}

/* Find the first row, from this one on, that has just these flags of the mask. */
static TreeRow *
next_with(TreeRow *row, uint32 mask, uint32 flags)
{
	while (row != NULL && (row->flags & mask) != flags)
		row = row->next;
	return row;
}

/*
 * Set ROW_KEEPS on the children that keep their last level.  Their nodes ascend
 * strictly.
 *
 * A "firm" child stays under its parent and has not changed its place, and so it keeps
 * its level.  Any other child that has a node here keeps it only if that lies between
 * the last kept child's and the next firm one's.
 */
static void
choose_kept(TreeFamily *family)
{
	uint32 eligible = family->shape->gapless ? ROW_STAYS : ROW_STAYS | ROW_PROPOSED;
	TreeRow *firm =
		next_with(family->parent->children, ROW_STAYS | ROW_LOOSE, ROW_STAYS);
	TreeRow *kept = NULL;

	for (TreeRow *row = family->parent->children; row != NULL; row = row->next)
	{
		bool is_firm = (row == firm);

		if (is_firm)
			firm = next_with(row->next, ROW_STAYS | ROW_LOOSE, ROW_STAYS);
		if ((row->flags & eligible) == 0 ||
			(kept && interval_compare(&kept->position, &row->position) >= 0) ||
			(!is_firm && firm &&
			 interval_compare(&row->position, &firm->position) >= 0))
			continue;
		row->flags |= ROW_KEEPS;
		kept = row;
	}
}

/*
 * Find the last child in use of a gapless family, or return 0 if there is none.  The
 * children are 1 to n, and n is at most "high", so this searches the numbers by halves.
 */
static Datum
last_of_dense_family(TreeFamily *family, int64 high)
{
	/* A run of inserts finds one more each time, so that is tried first. */
	static int64 found_before;
	NiPath parent = path_of(&family->parent->position);
	int64 low = 0;

	for (int64 guess = found_before + 1; low < high; guess++)
	{
		int64 middle = guess <= found_before + 2 && guess > low && guess <= high
						   ? guess
						   : high - (high - low) / 2;
		TreePosition child = {.node = ni_node_child(parent, middle)};

		if (family->claims->in_use(family, &child))
			low = middle;
		else
			high = middle - 1;
	}
	found_before = low;
	return low > 0 ? ni_node_child(parent, low) : (Datum) 0;
}

/*
 * Find the child that is, or lies above, the last node in use below the parent.  Return
 * that or "lower", whichever is greater; 0 stands for none.
 */
static Datum
last_child_in_use(TreeFamily *family, Datum lower)
{
	TreePosition last;
	NiPath child;
	bool exact;

	for (bool patient = false;; patient = true)
	{
		if (!family->claims->last(family, patient, &last, &exact))
			return lower;
		child = ni_path_prefix(path_of(&last), family->depth);
		if (exact || patient || tree_room_edge(child).number > MAX_REUSED_NUMBER)
			break;
	}
	if (!exact && family->shape->gapless)
	{
		last.node = last_of_dense_family(family, tree_room_edge(child).number);
		if (last.node == 0)
			return lower;
		child = path_of(&last);
	}
	if (lower && ni_path_compare(DatumGetNiPath(lower), child) >= 0)
		return lower;
	return ni_node_from_path(child);
}

/* Does the last listed child need a new level? */
static bool
ends_with_newcomer(const TreeFamily *family)
{
	const TreeRow *row = family->parent->children;

	while (row != NULL && row->next != NULL)
		row = row->next;
	return row != NULL && !(row->flags & ROW_KEEPS);
}

/* While a family is placed, its state points to the next child that has ROW_KEEPS. */
static bool
interval_begin(TreeFamily *family)
{
	Datum last = family->previous ? family->previous->position.node : (Datum) 0;

	if (numbered_by_rank(family))
		return true;
	choose_kept(family);
	family->knows_last = false;
	if (family->claims != NULL && ends_with_newcomer(family))
	{
		/*
		 * An append takes the next plain number, which needs no room to be made.  Only
		 * after the greatest number must it refine the last child's level.
		 */
		last = last_child_in_use(family, last);
		family->last = last ? tree_room_edge(DatumGetNiPath(last)).number : 0;
		family->knows_last = family->last < PG_INT64_MAX;
		if (family->knows_last)
			last = (Datum) 0;
	}
	if (!tree_room_make(family, last))
		return false;
	family->state = next_with(family->parent->children, ROW_KEEPS, ROW_KEEPS);
	return true;
}

/*
 * Check the length of the row's new node.  A rebuild cannot shorten a node that is
 * numbered by rank already, or that has more levels than half-bytes fit.
 */
static TreeFit
fit(const TreeFamily *family, const TreeRow *row, bool claimed)
{
	NiPath node = path_of(&row->position);

	if (ni_path_bytes(node) <= TREE_MAX_NODE_BYTES)
		return claimed ? TREE_FITS_CLAIMED : TREE_FITS;
	if (family->renumber || family->shape->gapless ||
		ni_path_top(node).nibbles + family->depth > 2 * TREE_MAX_NODE_BYTES)
		return TREE_TOO_DEEP;
	return TREE_TOO_LONG;
}

/*
 * Find the node after which to append.  The first append to a family uses what
 * interval_begin has found.
 */
static Datum
last_child(TreeFamily *family, Datum lower)
{
	Datum last;

	if (!family->knows_last)
		return last_child_in_use(family, lower);
	family->knows_last = false;
	last = ni_node_child(path_of(&family->parent->position), family->last);
	return lower && ni_node_compare(lower, last) >= 0 ? lower : last;
}

/*
 * Give the row the level that it keeps, or one between its neighbours.  "lower" and
 * "upper" are the neighbours' nodes, or 0 at an end.  If a claim fails, the row goes
 * after the node that was refused.
 */
static TreeFit
interval_place(TreeFamily *family, TreeRow *row)
{
	NiPath parent = path_of(&family->parent->position);
	Datum lower = family->previous ? family->previous->position.node : (Datum) 0;
	Datum upper = (Datum) 0;

	if (numbered_by_rank(family))
	{
		row->position.node = ni_node_child(parent, family->count + 1);
		return fit(family, row, false);
	}
	if (row->flags & ROW_KEEPS)
	{
		family->state = next_with(row->next, ROW_KEEPS, ROW_KEEPS);
		family->window.end = 0;
		row->position.node = tree_room_follow(family, row);
		if (!(row->flags & ROW_PROPOSED) || family->claims == NULL)
			return fit(family, row, false);
		if (family->claims->claim(family, &row->position, false))
			return fit(family, row, true);
	}

	if (family->state != NULL)
		upper = tree_room_follow(family, family->state);
	if (row->flags & ROW_SPREAD)
	{
		/* Spread rows claim nothing, which is safe only if no child can come. */
		Assert(family->exclusive);
		row->position.node = tree_room_spread(family, row, lower, upper);
		return fit(family, row, false);
	}
	for (;;)
	{
		CHECK_FOR_INTERRUPTS();
		if (family->claims != NULL && !upper)
			lower = last_child(family, lower);
		lower = row->position.node = tree_room_between(parent, lower, upper);
		if (family->claims == NULL ||
			family->claims->claim(family, &row->position, !upper))
			return fit(family, row, family->claims != NULL);
	}
}

static TreeFault
interval_check(const TreeFamily *family, const TreeRow *row)
{
	const TreePosition *parent = &family->parent->position;
	NiPath node = path_of(&row->position);
	TreeFault fault = {NULL, NULL};
	int64 expected = 1;

	if (!interval_is_child(family->shape, &row->position, parent))
	{
		fault.problem = "wrong parent";
		fault.detail =
			psprintf("Node '%s' is not a child of '%s'.", ni_node_describe(node),
					 ni_node_describe(path_of(parent)));
	}
	else if (family->shape->gapless)
	{
		TreeEdge level = tree_room_edge(node);

		if (family->previous != NULL)
			expected = tree_room_edge(path_of(&family->previous->position)).number + 1;
		if (level.number != expected || level.refined)
		{
			fault.problem = "gap";
			fault.detail =
				psprintf("Node '%s' should be child number " INT64_FORMAT ".",
						 ni_node_describe(node), expected);
		}
	}
	return fault;
}

static void
interval_subtree_end(const TreePosition *position, TreePosition *end)
{
	end->node = ni_node_subtree_end(path_of(position));
}

/*
 * Halve the distance in the first three bytes that differ.  The result is only
 * a search key, and the search is right wherever it falls.
 */
static void
interval_midpoint(const TreePosition *low, const TreePosition *high,
				  TreePosition *middle)
{
	NiPath a = path_of(low);
	NiPath b = path_of(high);
	int same = 0;
	uint32 sum = 0;
	bytea *key;

	while (same < ni_path_bytes(a) && same < ni_path_bytes(b) &&
		   a.data[same] == b.data[same])
		same++;
	for (int i = same; i < same + 3; i++)
		sum = (sum << 8) + (i < ni_path_bytes(a) ? a.data[i] : 0) +
			  (i < ni_path_bytes(b) ? b.data[i] : 0);

	key = palloc(VARHDRSZ + same + 3);
	SET_VARSIZE(key, VARHDRSZ + same + 3);
	memcpy(VARDATA(key), a.data, same);
	for (int i = 0; i < 3; i++)
		VARDATA(key)[same + i] = (char) (sum >> (17 - 8 * i));
	middle->node = PointerGetDatum(key);
}

static int
interval_level(const TreePosition *position)
{
	return ni_path_depth(path_of(position));
}

static bool
interval_contains(const TreeShape *shape, const TreePosition *top,
				  const TreePosition *position)
{
	return ni_path_contains(path_of(top), path_of(position));
}

static int
interval_subtree_bounds(const TreeShape *shape, const TreePosition *top,
						TreeBound *bounds)
{
	bounds[0] = (TreeBound){0, BTGreaterEqualStrategyNumber, top->node};
	bounds[1] = (TreeBound){0, BTLessStrategyNumber, ni_node_subtree_end(path_of(top))};
	return 2;
}

const TreeEncoding tree_interval_encoding = {
	.name = "interval",
	.ncolumns = 1,
	.columns = {{"node", InvalidOid}},
	.nindexed = 1,
	.unique = true,
	.order_column = 0,
	.depth_first = true,
	.position_size = sizeof(Datum),
	.is_node = true,
	.attaches_online = true,
	.check_shape = interval_check_shape,
	.turns = interval_turns,
	.needs_siblings = interval_needs_siblings,
	.load = interval_load,
	.store = interval_store,
	.top = interval_top,
	.spare = interval_spare,
	.compare = interval_compare,
	.equal = interval_equal,
	.moved = interval_moved,
	.is_child = interval_is_child,
	.level = interval_level,
	.contains = interval_contains,
	.subtree_bounds = interval_subtree_bounds,
	.begin = interval_begin,
	.place = interval_place,
	.check = interval_check,
	.subtree_end = interval_subtree_end,
	.midpoint = interval_midpoint,
	.tagged_top = interval_tagged_top,
	.retag = interval_retag,
};
