/*
 * nested_set.c
 *	  Nested sets: a walk counts 1..2n, once on entering a row and once on leaving.
 *
 * A row that keeps its start and depth, with no change below it, keeps its whole
 * subtree.  So the walk skips all that lies outside the two places of a move.
 */
#include "postgres.h"

#include "catalog/pg_type_d.h"
#include "encoding/builtin.h"

enum
{
	SET_START,
	SET_END,
	DEPTH
};

static bool
nested_set_check_shape(const TreeShape *shape, bool explain)
{
	return tree_lacks_option(shape->gapless, "gapless", "interval", explain) &&
		   tree_lacks_option(shape->max_children != 0, "max_children", "pmptt",
							 explain);
}

static TreeTurns
nested_set_turns(const TreeShape *shape)
{
	return TREE_TURNS_BY_SCOPE;
}

/*
 * All children are always needed, since a change of size anywhere below shifts the
 * younger ones.
 */
static bool
nested_set_needs_siblings(const TreeShape *shape, TreeFamilyEvent event)
{
	return true;
}

static void
nested_set_load(const TreeShape *shape, const Datum *values, const bool *isnull,
				TreePosition *position)
{
	int64 depth = isnull[DEPTH] ? -1 : DatumGetInt64(values[DEPTH]);

	position->set.start =
		isnull[SET_START] ? PG_INT64_MAX : DatumGetInt64(values[SET_START]);
	position->set.end = isnull[SET_END] ? PG_INT64_MAX : DatumGetInt64(values[SET_END]);
	position->set.depth = depth < 0 || depth >= PG_INT32_MAX ? -1 : (int32) depth;
}

static void
nested_set_store(const TreeShape *shape, const TreePosition *position, Datum *values)
{
	values[SET_START] = Int64GetDatum(position->set.start);
	values[SET_END] = Int64GetDatum(position->set.end);
	values[DEPTH] = Int64GetDatum(position->set.depth);
}

static void
nested_set_top(TreePosition *position)
{
	position->set.start = 0;
	position->set.end = PG_INT64_MAX;
	position->set.depth = 0;
}

/*
 * Spare numbers count down from the greatest integer, since adopted columns often must
 * be positive.  Two backends may use the same ones, because they take turns in a scope.
 */
static void
nested_set_spare(TreePosition *position, uint32 serial, bool narrow)
{
	position->set.end = (narrow ? PG_INT32_MAX : PG_INT64_MAX) - 1 -
						2 * (int64) (serial % (PG_INT32_MAX / 4));
	position->set.start = position->set.end - 1;
	position->set.depth = 0;
}

static int
nested_set_compare(const TreePosition *a, const TreePosition *b)
{
	return (a->set.start > b->set.start) - (a->set.start < b->set.start);
}

static bool
nested_set_moved(const TreePosition *was, const TreePosition *now)
{
	return was->set.start != now->set.start || was->set.depth != now->set.depth;
}

static bool
nested_set_equal(const TreePosition *a, const TreePosition *b)
{
	return !nested_set_moved(a, b) && a->set.end == b->set.end;
}

static bool
encloses(const TreePosition *parent, const TreePosition *child)
{
	return child->set.start > parent->set.start && child->set.end < parent->set.end;
}

static bool
nested_set_is_child(const TreeShape *shape, const TreePosition *child,
					const TreePosition *parent)
{
	return encloses(parent, child) && child->set.depth == parent->set.depth + 1;
}

static bool
nested_set_begin(TreeFamily *family)
{
	return true;
}

/*
 * Return the number that follows the child "previous", or the parent's start if that is
 * NULL.
 */
static int64
next_number(const TreeRow *parent, const TreeRow *previous)
{
	return (previous ? previous->position.set.end : parent->position.set.start) + 1;
}

/*
 * This sets only the start and the depth.  If either changes, the walk goes below the
 * row, and nested_set_finish sets its end.
 */
static TreeFit
nested_set_place(TreeFamily *family, TreeRow *row)
{
	Assert(family->complete);
	row->position.set.start = next_number(family->parent, family->previous);
	row->position.set.depth = family->depth;
	return TREE_FITS;
}

static void
nested_set_finish(TreeFamily *family)
{
	family->parent->position.set.end = next_number(family->parent, family->previous);
}

static TreeFault
wrong_number(const char *which, int64 stored, int64 expected)
{
	return (TreeFault){"gap", psprintf("The %s is " INT64_FORMAT
									   ", and should be " INT64_FORMAT ".",
									   which, stored, expected)};
}

static TreeFault
nested_set_check(const TreeFamily *family, const TreeRow *row)
{
	const TreePosition *position = &row->position;
	const TreeRow *last = row->children;
	int64 start = next_number(family->parent, family->previous);

	while (last != NULL && last->next != NULL)
		last = last->next;

	if (!encloses(&family->parent->position, position))
		return (TreeFault){"wrong parent", "The bounds are not inside the parent's."};
	if (position->set.depth != family->depth)
		return (TreeFault){"wrong depth",
						   psprintf("The depth should be %d.", family->depth)};
	if (position->set.start != start)
		return wrong_number("start", position->set.start, start);
	/* If the last child lies outside the row, the fault is reported for that child. */
	if (position->set.end != next_number(row, last) &&
		(last == NULL || encloses(position, &last->position)))
		return wrong_number("end", position->set.end, next_number(row, last));
	return (TreeFault){NULL, NULL};
}

static int
nested_set_level(const TreePosition *position)
{
	return position->set.depth;
}

static bool
nested_set_contains(const TreeShape *shape, const TreePosition *top,
					const TreePosition *position)
{
	return position->set.start >= top->set.start && position->set.start <= top->set.end;
}

static int
nested_set_subtree_bounds(const TreeShape *shape, const TreePosition *top,
						  TreeBound *bounds)
{
	bounds[0] = (TreeBound){SET_START, BTGreaterEqualStrategyNumber,
							Int64GetDatum(top->set.start)};
	bounds[1] =
		(TreeBound){SET_START, BTLessEqualStrategyNumber, Int64GetDatum(top->set.end)};
	return 2;
}

const TreeEncoding tree_nested_set_encoding = {
	.name = "nested_set",
	.ncolumns = 3,
	.columns = {{"set_start", INT8OID}, {"set_end", INT8OID}, {"depth", INT4OID}},
	.nindexed = 1,
	.order_column = SET_START,
	.depth_column = DEPTH,
	.depth_first = true,
	.position_size = sizeof(((TreePosition *) NULL)->set),
	.check_shape = nested_set_check_shape,
	.turns = nested_set_turns,
	.needs_siblings = nested_set_needs_siblings,
	.load = nested_set_load,
	.store = nested_set_store,
	.top = nested_set_top,
	.spare = nested_set_spare,
	.compare = nested_set_compare,
	.equal = nested_set_equal,
	.moved = nested_set_moved,
	.is_child = nested_set_is_child,
	.level = nested_set_level,
	.contains = nested_set_contains,
	.subtree_bounds = nested_set_subtree_bounds,
	.begin = nested_set_begin,
	.place = nested_set_place,
	.finish = nested_set_finish,
	.check = nested_set_check,
};
