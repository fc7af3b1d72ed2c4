/*
 * spot.c
 *	  Choosing and claiming the node of a row that is not stored yet.
 *
 * The encoding is shown the row between its two neighbours, or alone if it goes last.
 * No sibling can make room at this point.  So a row whose spot is crowded goes to an
 *end of its family for now, which at least puts it under its parent for policies and
 * constraints.
 */
#include "postgres.h"

#include "locks/claim.h"
#include "renumber/family.h"
#include "triggers/given.h"
#include "triggers/spot.h"

/* A row that only has a position, and that stays under its parent. */
static TreeRow *
stand_in(const Tree *tree, const TreePosition *position)
{
	TreeRow *row = palloc0(tree_row_size(tree));

	row->flags = ROW_STAYS;
	row->position.node = position->node;
	return row;
}

/*
 * Claim a position for the row in this gap.  "flags" says whether it may keep the
 * position that it has.  False if the gap is crowded, or the position too long.
 */
static bool
claim_in_gap(TreeOpenFamily *open, TreeRow *row, uint32 flags, const TreeGap *gap)
{
	const Tree *tree = open->reader->tree;
	const TreeEncoding *encoding = tree->options.encoding;
	TreeFamily *family = &open->family;
	TreeRow *lower = gap->lower.node ? stand_in(tree, &gap->lower) : NULL;
	TreeFit fit;

	row->flags = flags;
	row->next = gap->upper.node ? stand_in(tree, &gap->upper) : NULL;
	family->parent->children = lower != NULL ? lower : row;
	if (lower != NULL)
		lower->next = row;
	if (!encoding->begin(family))
		return false;
	if (lower != NULL)
	{
		(void) encoding->place(family, lower);
		family->previous = lower;
	}
	fit = encoding->place(family, row);
	return fit == TREE_FITS_CLAIMED || (fit == TREE_FITS && (row->flags & ROW_KEEPS));
}

static bool
claim_last(TreeOpenFamily *open, TreeRow *row, uint32 flags)
{
	return claim_in_gap(open, row, flags, &(TreeGap){0});
}

/*
 * A sorted row waits at the front for room to be made.  It will leave a dead index
 * entry there, and every search for a sorted place would pass one at the back.
 */
static bool
claim_first(TreeOpenFamily *open, TreeRow *row, uint32 flags)
{
	TreeGap gap;

	open->family.previous = NULL;
	return tree_gap_at_place(open->reader, open->family.parent, row, TREE_PLACE_FIRST,
							 row->tid, &gap) &&
		   claim_in_gap(open, row, flags, &gap);
}

/* Has the parent children, of which none has a position under it yet? */
static bool
has_only_waiters(TreeSpot *spot, TreeOpenFamily *open)
{
	TreeParent *parent = spot->parent;
	TreePosition last;
	bool exact;

	if (parent->ceiling.node || !spot->log->has_waiters || !parent->ours ||
		tree_claims.last(&open->family, true, &last, &exact))
		return false;
	tree_read_children(open->reader, parent->row);
	return tree_read_next_child(open->reader, parent->row);
}

/*
 * Skip the first numbers of the family, one for each child that was inserted before the
 * parent.  Those children then keep their order.  The reader is at the first of them.
 */
static void
leave_room(TreeOpenFamily *open)
{
	const Tree *tree = open->reader->tree;
	TreeFamily *family = &open->family;
	TreeRow *waiter = palloc0(tree_row_size(tree));

	family->claims = NULL;
	do
	{
		tree->options.encoding->place(family, waiter);
		family->previous = waiter;
	} while (tree_read_next_child(open->reader, family->parent));
	family->claims = &tree_claims;
}

/* Say whether the row's position is one that it may keep, as flags for the encoding. */
static uint32
flags_of(TreeSpot *spot, TreeOpenFamily *open)
{
	Tree *tree = open->reader->tree;
	const TreeEncoding *encoding = tree->options.encoding;
	const TreePosition *parent = &open->family.parent->position;
	TreeRow *row = spot->row;

	if (spot->old == NULL)
		encoding->retag(&row->position, parent);
	if (!encoding->is_child(open->family.shape, &row->position, parent))
		return 0;
	if (spot->old == NULL)
		return ROW_PROPOSED;
	return tree_compare_scopes(tree, spot->old, row) == 0 ? ROW_STAYS | ROW_LOOSE : 0;
}

/* Place a row where its sort key or a tool says, or else anywhere under its parent. */
static bool
claim_among_siblings(TreeSpot *spot, TreeOpenFamily *open, uint32 flags)
{
	const TreeStatement *outermost = linitial(spot->log->activity->open);
	const TreeDirection *direction = spot->direction;
	TreeRow *row = spot->row;
	TreeGap gap = {0};

	if (spot->old != NULL)
		row->tid = spot->old->tid;
	else
		ItemPointerSetInvalid(&row->tid);
	if (direction != NULL && direction->place == TREE_PLACE_LAST &&
		!(flags & ROW_STAYS))
		spot->is_exact = true;
	else if (direction != NULL)
		spot->is_exact = tree_gap_at_place(open->reader, open->family.parent, row,
										   direction->place, direction->target, &gap);
	else
		spot->is_exact =
			spot->knows_order && tree_gap_by_order(open->reader, open->family.parent,
												   row, outermost->command, &gap);
	if (open->family.shape->gapless && gap.upper.node)
		spot->is_exact = false;
	if (spot->is_exact)
	{
		if (claim_in_gap(open, row, flags, &gap))
			return true;
		spot->is_exact = false;
		if (open->family.shape->sorted && !open->family.shape->gapless &&
			claim_first(open, row, flags))
			return true;
	}
	open->family.previous = NULL;
	return claim_last(open, row, flags);
}

/* With gapless, upkeep numbers the newcomers again, and so it can still order them. */
static bool
claim_gapless(TreeSpot *spot, TreeOpenFamily *open, uint32 flags)
{
	if (flags & ROW_STAYS)
		return true;
	if (has_only_waiters(spot, open))
		return false;

	/* The rows of a dump come in any order, and each has its final node. */
	if ((flags & ROW_PROPOSED) && !spot->is_alone &&
		tree_claims.claim(&open->family, &spot->row->position, false))
		return true;
	if (open->family.shape->sorted && spot->is_alone)
		return claim_among_siblings(spot, open, 0);
	spot->is_exact = !open->family.shape->sorted && spot->direction == NULL;
	return claim_last(open, spot->row, 0);
}

/* Place a row after the siblings that were there before its statement. */
static bool
claim_as_newcomer(TreeSpot *spot, TreeOpenFamily *open, uint32 flags)
{
	TreeLog *log = spot->log;
	TreeStatement *outermost = linitial(log->activity->open);
	TreeRow *row = spot->row;
	TreeGap gap = {0};

	/* Only the parent's id is new. */
	if (flags & ROW_STAYS)
		return true;
	if (has_only_waiters(spot, open))
		leave_room(open);
	row->flags = 0;
	row->next = NULL;
	open->family.parent->children = row;
	if (spot->old != NULL)
		return tree_place_moved(outermost, open, row);
	if (row->position.node != 0)
		return tree_place_given(llast(log->activity->open), open, row,
								log->has_waiters && spot->parent->ours);
	if (log->checks_inserts && tree_gap_before_moved(outermost, open, &gap) &&
		claim_in_gap(open, row, 0, &gap))
		return true;
	return claim_last(open, row, 0);
}

bool
tree_claim_spot(TreeSpot *spot)
{
	Tree *tree = spot->reader->tree;
	const TreeEncoding *encoding = tree->options.encoding;
	const TreeShape *shape = &tree->options.shape;
	TreeParent *parent = spot->parent;
	TreeOpenFamily open = {.reader = spot->reader,
						   .claim = spot->claim,
						   .ceiling = parent->ceiling,
						   .arena = parent->arena};
	TreeRow *row = spot->row;
	uint32 flags;
	bool claimed;

	Assert(parent->row->flags & ROW_PLACED);
	open.family = (TreeFamily){.shape = shape,
							   .parent = parent->row,
							   .depth = encoding->level(&parent->row->position) + 1,
							   .claims = &tree_claims};
	if (shape->max_depth != 0 && open.family.depth > shape->max_depth)
		return false;
	if (spot->old != NULL)
	{
		/* Below itself, the row closes a cycle, unless its parent is yet to move. */
		if (tree_compare_scopes(tree, spot->old, row) == 0 &&
			encoding->contains(shape, &spot->old->position, &parent->row->position))
			return false;
		tree_position_copy(tree, &row->position, &spot->old->position);
	}

	flags = flags_of(spot, &open);
	spot->is_exact = false;
	if (shape->gapless)
		claimed = claim_gapless(spot, &open, flags);
	else if (shape->sorted || spot->direction != NULL)
		claimed = claim_among_siblings(spot, &open, flags);
	else
		claimed = claim_as_newcomer(spot, &open, flags);
	if (!claimed)
		return false;

	Assert(encoding->is_child(shape, &row->position, &parent->row->position));
	tree_position_copy(tree, &spot->position, &row->position);
	if (tree->turns == TREE_TURNS_NONE)
		parent->ceiling = open.ceiling;
	return true;
}
