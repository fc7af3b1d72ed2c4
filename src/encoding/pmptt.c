/*
 * pmptt.c
 *	  PMPTT: a row takes one of the equal slots into which its parent's span is cut.
 *
 * A slot is kept for as long as the row keeps its parent, so the order of
 * siblings is a column of its own.
 */
#include "postgres.h"

#include "catalog/pg_type_d.h"
#include "core/slot.h"
#include "encoding/builtin.h"
#include "fractions/pmptt.h"
#include "miscadmin.h"

enum
{
	LEFT_BOUND,
	RIGHT_BOUND,
	LEVEL,
	SIBLING_ORDER,
	NUMBER_OF_CHILDREN
};

/* The level of bounds that are no slot's.  The top has level 0. */
#define NO_LEVEL (-1)

/* The state of a family: the slots that its children keep, and a search for others. */
typedef struct FreeSlots
{
	int64 candidate; /* no lower slot is free */
	int passed;		 /* how many of "taken" are below that */
	int ntaken;
	int32 taken[FLEXIBLE_ARRAY_MEMBER]; /* in ascending order */
} FreeSlots;

/* Return how many integers the bounds of a row at this level enclose. */
static uint64
span(const TreeShape *shape, int level)
{
	return ni_slot_span(shape->max_depth, shape->max_children, level);
}

static bool
pmptt_check_shape(const TreeShape *shape, bool explain)
{
	if (explain && (shape->max_depth == 0 || shape->max_children == 0))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("encoding \"pmptt\" needs max_depth and max_children"),
				errhint("Pass both, as in max_depth => 7, max_children => 100."));
	if (explain)
		pmptt_check_dimensions(shape->max_depth, shape->max_children);
	return tree_lacks_option(shape->gapless, "gapless", "interval", explain) &&
		   shape->max_depth >= 1 && shape->max_children >= 2 &&
		   shape->max_depth <= ni_slot_max_depth(shape->max_children);
}

static TreeTurns
pmptt_turns(const TreeShape *shape)
{
	return TREE_TURNS_BY_PARENT;
}

static bool
pmptt_needs_siblings(const TreeShape *shape, TreeFamilyEvent event)
{
	return event != TREE_CHANGED_BELOW;
}

/* Read a column as an int32, clamping its value.  A NULL becomes the greatest. */
static int32
small_number(const Datum *values, const bool *isnull, int column)
{
	int64 value = isnull[column] ? PG_INT32_MAX : DatumGetInt64(values[column]);

	return (int32) Max(Min(value, PG_INT32_MAX), PG_INT32_MIN);
}

static void
pmptt_load(const TreeShape *shape, const Datum *values, const bool *isnull,
		   TreePosition *position)
{
	int64 left = isnull[LEFT_BOUND] ? PG_INT64_MAX : DatumGetInt64(values[LEFT_BOUND]);
	int level = 0;

	if (!isnull[LEFT_BOUND] && !isnull[RIGHT_BOUND])
		level = ni_slot_level(shape->max_depth, shape->max_children, left,
							  DatumGetInt64(values[RIGHT_BOUND]));
	position->pmptt.left = left;
	position->pmptt.level = (int16) (level > 0 ? level : NO_LEVEL);
	position->pmptt.level_agrees = (small_number(values, isnull, LEVEL) == level);
	position->pmptt.slot =
		level > 0 ? ni_slot_number(shape->max_depth, shape->max_children, level, left)
				  : 0;
	position->pmptt.order = small_number(values, isnull, SIBLING_ORDER);
	position->pmptt.children = small_number(values, isnull, NUMBER_OF_CHILDREN);
}

static void
pmptt_store(const TreeShape *shape, const TreePosition *position, Datum *values)
{
	int level = position->pmptt.level;
	uint64 width = level != NO_LEVEL ? span(shape, level) : 2;

	values[LEFT_BOUND] = Int64GetDatum(position->pmptt.left);
	values[RIGHT_BOUND] = Int64GetDatum(position->pmptt.left + (int64) (width - 1));
	values[LEVEL] = Int64GetDatum(Max(level, 0));
	values[SIBLING_ORDER] = Int64GetDatum(position->pmptt.order);
	values[NUMBER_OF_CHILDREN] = Int64GetDatum(position->pmptt.children);
}

static void
pmptt_top(TreePosition *position)
{
	memset(&position->pmptt, 0, sizeof(position->pmptt));
}

/*
 * Spare bounds are negative.  In integer columns there is no room for the whole process
 * id, so two backends are only unlikely to choose the same.
 */
static void
pmptt_spare(TreePosition *position, uint32 serial, bool narrow)
{
	int64 number = ((int64) MyProcPid << 32) + serial;

	if (narrow)
		number = ((int64) MyProcPid * 1000003 + serial) % (PG_INT32_MAX / 2);
	pmptt_top(position);
	position->pmptt.left = -2 * number - 2;
	position->pmptt.level = NO_LEVEL;
	position->pmptt.order = PG_INT32_MAX - 1 - (int32) (serial % (PG_INT32_MAX / 2));
}

static int
pmptt_compare(const TreePosition *a, const TreePosition *b)
{
	if (a->pmptt.order != b->pmptt.order)
		return a->pmptt.order < b->pmptt.order ? -1 : 1;
	return (a->pmptt.left > b->pmptt.left) - (a->pmptt.left < b->pmptt.left);
}

static bool
pmptt_moved(const TreePosition *was, const TreePosition *now)
{
	return was->pmptt.left != now->pmptt.left || was->pmptt.level != now->pmptt.level;
}

static bool
pmptt_equal(const TreePosition *a, const TreePosition *b)
{
	return !pmptt_moved(a, b) && a->pmptt.order == b->pmptt.order &&
		   a->pmptt.children == b->pmptt.children &&
		   a->pmptt.level_agrees == b->pmptt.level_agrees;
}

static bool
pmptt_contains(const TreeShape *shape, const TreePosition *top,
			   const TreePosition *position)
{
	return top->pmptt.level != NO_LEVEL && position->pmptt.level >= top->pmptt.level &&
		   position->pmptt.left >= top->pmptt.left &&
		   (uint64) (position->pmptt.left - top->pmptt.left) <
			   span(shape, top->pmptt.level);
}

static bool
pmptt_is_child(const TreeShape *shape, const TreePosition *child,
			   const TreePosition *parent)
{
	return child->pmptt.level == parent->pmptt.level + 1 &&
		   pmptt_contains(shape, parent, child);
}

/* Sort rows by slot.  A row that has a slot comes before one that only proposes it. */
static int
compare_slots(const void *left, const void *right)
{
	const TreeRow *a = *(TreeRow *const *) left;
	const TreeRow *b = *(TreeRow *const *) right;

	if (a->position.pmptt.slot != b->position.pmptt.slot)
		return a->position.pmptt.slot < b->position.pmptt.slot ? -1 : 1;
	return (int) (a->flags & ROW_PROPOSED) - (int) (b->flags & ROW_PROPOSED);
}

/*
 * Set ROW_KEEPS on the children that keep their slots, and note those slots as taken.
 * Even a rebuild keeps sound slots, since other tables may hold copies of the bounds.
 */
static bool
pmptt_begin(TreeFamily *family)
{
	TreeRow **candidates;
	FreeSlots *slots;
	Size count = 0;

	if (!family->complete || family->parent->children == NULL)
		return true;
	for (TreeRow *row = family->parent->children; row != NULL; row = row->next)
		count++;
	candidates = palloc_extended(count * sizeof(TreeRow *), MCXT_ALLOC_HUGE);
	slots = palloc_extended(offsetof(FreeSlots, taken) + count * sizeof(int32),
							MCXT_ALLOC_HUGE);
	slots->candidate = 1;
	slots->passed = slots->ntaken = 0;

	count = 0;
	for (TreeRow *row = family->parent->children; row != NULL; row = row->next)
		if ((row->flags & (ROW_STAYS | ROW_PROPOSED)) &&
			row->position.pmptt.slot <= family->shape->max_children)
			candidates[count++] = row;
	qsort(candidates, count, sizeof(TreeRow *), compare_slots);
	for (Size i = 0; i < count; i++)
	{
		int32 slot = candidates[i]->position.pmptt.slot;

		if (slots->ntaken > 0 && slots->taken[slots->ntaken - 1] == slot)
			continue;
		slots->taken[slots->ntaken++] = slot;
		candidates[i]->flags |= ROW_KEEPS;
	}
	pfree(candidates);
	family->state = slots;
	return true;
}

/* Return the lowest slot that is still free, which may exceed max_children. */
static int64
take_free_slot(FreeSlots *slots)
{
	while (slots->passed < slots->ntaken &&
		   slots->taken[slots->passed] == slots->candidate)
	{
		slots->passed++;
		slots->candidate++;
	}
	return slots->candidate++;
}

static int64
pmptt_last_slot(const TreeFamily *family, const TreePosition *last)
{
	const TreePosition *parent = &family->parent->position;
	int64 slot;

	if (parent->pmptt.level != family->depth - 1 ||
		family->depth > family->shape->max_depth)
		return 0;
	Assert(last->pmptt.left >= parent->pmptt.left);
	slot = (last->pmptt.left - parent->pmptt.left) /
			   (int64) span(family->shape, family->depth) +
		   1;

	/* The top has no row, and so no count. */
	return family->depth == 1 || parent->pmptt.children == slot ? slot : 0;
}

/* Count the children up to the one placed last, including those that are not listed. */
static int64
count_children(const TreeFamily *family)
{
	if (family->complete)
		return family->count;
	return Max(family->nstored,
			   family->previous ? family->previous->position.pmptt.order : 0);
}

/*
 * Give the row the slot that it keeps, or else the lowest free one.
 *
 * A family is listed only in part in two cases.  Either it is merely on the way to one
 * that changed, or rows are appended to "nstored" children that leave no slot free
 * between them.  In both, the children that it had stay as they are.
 */
static TreeFit
pmptt_place(TreeFamily *family, TreeRow *row)
{
	int64 order = count_children(family) + 1;
	int64 slot = order;

	if (family->complete)
		slot = row->flags & ROW_KEEPS ? row->position.pmptt.slot
									  : take_free_slot(family->state);
	else if (family->nstored == 0 || (row->flags & ROW_STAYS))
		return TREE_FITS;
	Assert(family->complete || !(row->flags & ROW_PROPOSED));

	if (slot > family->shape->max_children)
		return TREE_TOO_MANY_CHILDREN;
	row->position.pmptt.slot = (int32) slot;
	row->position.pmptt.left = family->parent->position.pmptt.left +
							   (slot - 1) * (int64) span(family->shape, family->depth);
	row->position.pmptt.level = (int16) family->depth;
	row->position.pmptt.level_agrees = true;
	row->position.pmptt.order = (int32) order;
	return TREE_FITS;
}

static void
pmptt_finish(TreeFamily *family)
{
	if (family->complete || family->nstored > 0)
		family->parent->position.pmptt.children = (int32) count_children(family);
	if (family->state != NULL)
		pfree(family->state);
}

static TreeFault
pmptt_check(const TreeFamily *family, const TreeRow *row)
{
	const TreePosition *position = &row->position;
	int64 order =
		family->previous ? (int64) family->previous->position.pmptt.order + 1 : 1;
	int64 children = 0;

	for (const TreeRow *child = row->children; child != NULL; child = child->next)
		children++;

	if (position->pmptt.level == NO_LEVEL)
		return (TreeFault){"wrong bounds", "The bounds are not those of any slot."};
	if (family->parent->position.pmptt.level != NO_LEVEL &&
		!pmptt_is_child(family->shape, position, &family->parent->position))
		return (TreeFault){"wrong parent", "The bounds are not a slot of the parent."};
	if (!position->pmptt.level_agrees)
		return (TreeFault){"wrong depth",
						   psprintf("The level should be %d.", position->pmptt.level)};
	if (position->pmptt.order != order)
		return (TreeFault){
			"gap", psprintf("The sibling order is %d, and should be " INT64_FORMAT ".",
							position->pmptt.order, order)};
	if (position->pmptt.children != children)
		return (TreeFault){
			"wrong count",
			psprintf("The number of children is %d, and should be " INT64_FORMAT ".",
					 position->pmptt.children, children)};
	return (TreeFault){NULL, NULL};
}

static int
pmptt_level(const TreePosition *position)
{
	return position->pmptt.level;
}

/* The third condition leaves out the ancestors that share the top's left bound. */
static int
pmptt_subtree_bounds(const TreeShape *shape, const TreePosition *top, TreeBound *bounds)
{
	Datum values[TREE_MAX_COLUMNS];

	pmptt_store(shape, top, values);
	bounds[0] =
		(TreeBound){LEFT_BOUND, BTGreaterEqualStrategyNumber, values[LEFT_BOUND]};
	bounds[1] = (TreeBound){LEFT_BOUND, BTLessEqualStrategyNumber, values[RIGHT_BOUND]};
	bounds[2] =
		(TreeBound){RIGHT_BOUND, BTLessEqualStrategyNumber, values[RIGHT_BOUND]};
	return 3;
}

const TreeEncoding tree_pmptt_encoding = {
	.name = "pmptt",
	.ncolumns = 5,
	.columns = {{"left_bound", INT8OID},
				{"right_bound", INT8OID},
				{"level", INT4OID},
				{"sibling_order", INT4OID},
				{"number_of_children", INT4OID}},
	.nindexed = 2,
	.unique = true,
	/* The bounds exist to be copied by other tables, whose foreign keys need that. */
	.unique_by_default = true,
	.order_column = SIBLING_ORDER,
	.depth_column = LEVEL,
	.position_size = sizeof(((TreePosition *) NULL)->pmptt),
	.check_shape = pmptt_check_shape,
	.turns = pmptt_turns,
	.needs_siblings = pmptt_needs_siblings,
	.load = pmptt_load,
	.store = pmptt_store,
	.top = pmptt_top,
	.spare = pmptt_spare,
	.compare = pmptt_compare,
	.equal = pmptt_equal,
	.moved = pmptt_moved,
	.is_child = pmptt_is_child,
	.level = pmptt_level,
	.contains = pmptt_contains,
	.subtree_bounds = pmptt_subtree_bounds,
	.begin = pmptt_begin,
	.place = pmptt_place,
	.finish = pmptt_finish,
	.check = pmptt_check,
	.last_slot = pmptt_last_slot,
};
