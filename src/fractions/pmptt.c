/*
 * pmptt.c
 *	  The pmptt_* functions: from a node to the bounds of its slot, and back.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "funcapi.h"
#include "utils/numeric.h"

#include "core/slot.h"
#include "fractions/pmptt.h"
#include "node/node.h"

static void
check_max_children(int32 max_children)
{
	if (max_children < 2)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("max_children must be at least 2, not %d", max_children),
				errdetail("An only child would have the same bounds as its parent."));
}

void
pmptt_check_dimensions(int32 max_depth, int32 max_children)
{
	int deepest;
	int32 widest;

	if (max_depth < 1)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("max_depth must be at least 1, not %d", max_depth),
				errdetail("Roots are on level 1."));
	check_max_children(max_children);

	deepest = ni_slot_max_depth(max_children);
	if (max_depth <= deepest)
		return;

	widest = ni_slot_max_children(max_depth);
	ereport(
		ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
		errmsg(
			"bounds for max_depth %d and max_children %d are out of range for type bigint",
			max_depth, max_children),
		widest > 0
			? errhint("Lower max_depth to %d, or max_children to %d.", deepest, widest)
			: errhint("Lower max_depth to %d.", deepest));
}

/* The hint for a node that needs more of one dimension, whose bounds may not fit. */
static int
errhint_raise(const char *dimension, bool fits)
{
	if (fits)
		return errhint("Raise %s; tree_resize() does that for a table.", dimension);
	return errhint("Raising %s that far would take the bounds out of range for type "
				   "bigint, unless the other dimension is lowered.",
				   dimension);
}

/* The left bound of a node's slot.  Raises 54000 if the node has none. */
static int64
left_bound(NiPath path, int32 max_depth, int32 max_children)
{
	int depth = ni_path_depth(path);
	int64 left = 0;
	int offset = ni_path_top(path).nibbles;
	int64 number;
	bool refines;

	if (depth > max_depth)
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("node does not fit max_depth %d", max_depth),
				errdetail("Its depth is %d.", depth),
				errhint_raise("max_depth", depth <= ni_slot_max_depth(max_children)));

	for (int level = 1; ni_path_next(path, &offset, &number, &refines); level++)
	{
		if (refines || number < 1)
			ereport(
				ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("node does not fit any slot"),
				errdetail("Its position on level %d is not a plain positive number.",
						  refines ? level - 1 : level),
				errhint(
					"Pass ni_outline_number(node) OVER (), which numbers siblings from 1 without gaps."));
		if (number > max_children)
			ereport(
				ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("node does not fit max_children %d", max_children),
				errdetail("Its number on level %d is %lld.", level, (long long) number),
				errhint_raise("max_children",
							  number <= ni_slot_max_children(max_depth)));
		left += (number - 1) * ni_slot_span(max_depth, max_children, level);
	}
	return left;
}

PG_FUNCTION_INFO_V1(pmptt_bounds);
Datum
pmptt_bounds(PG_FUNCTION_ARGS)
{
	NiPath path = PG_GETARG_NI_PATH(0);
	int32 max_depth = PG_GETARG_INT32(1);
	int32 max_children = PG_GETARG_INT32(2);
	TupleDesc row_type;
	int64 left;
	uint64 span;
	Datum bounds[2];
	bool nulls[2] = {false, false};

	pmptt_check_dimensions(max_depth, max_children);
	left = left_bound(path, max_depth, max_children);
	span = ni_slot_span(max_depth, max_children, ni_path_depth(path));
	bounds[0] = Int64GetDatum(left);
	bounds[1] = Int64GetDatum(left + (int64) (span - 1));

	if (get_call_result_type(fcinfo, NULL, &row_type) != TYPEFUNC_COMPOSITE)
		elog(ERROR, "return type must be a row type");
	return HeapTupleGetDatum(heap_form_tuple(BlessTupleDesc(row_type), bounds, nulls));
}

PG_FUNCTION_INFO_V1(pmptt_node);
Datum
pmptt_node(PG_FUNCTION_ARGS)
{
	int64 left = PG_GETARG_INT64(0);
	int64 right = PG_GETARG_INT64(1);
	int32 max_depth = PG_GETARG_INT32(2);
	int32 max_children = PG_GETARG_INT32(3);
	Datum node = ni_node_from_path((NiPath){(const uint8 *) "", 0});
	int depth;

	pmptt_check_dimensions(max_depth, max_children);
	depth = ni_slot_level(max_depth, max_children, left, right);
	if (depth == 0)
		ereport(
			ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("no slot has the bounds %lld and %lld", (long long) left,
				   (long long) right),
			errdetail(
				"With max_depth %d and max_children %d, slots lie between 0 and %llu.",
				max_depth, max_children,
				(unsigned long long) ni_slot_span(max_depth, max_children, 0) - 1),
			errhint(
				"Both bounds are inclusive, and belong to the dimensions that they were made with."));

	for (int level = 1; level <= depth; level++)
		node = ni_node_child(DatumGetNiPath(node),
							 ni_slot_number(max_depth, max_children, level, left));
	return node;
}

PG_FUNCTION_INFO_V1(pmptt_capacity);
Datum
pmptt_capacity(PG_FUNCTION_ARGS)
{
	int32 max_depth = PG_GETARG_INT32(0);
	int32 max_children = PG_GETARG_INT32(1);

	pmptt_check_dimensions(max_depth, max_children);
	PG_RETURN_NUMERIC(int64_to_numeric(ni_slot_capacity(max_depth, max_children)));
}

PG_FUNCTION_INFO_V1(pmptt_max_depth);
Datum
pmptt_max_depth(PG_FUNCTION_ARGS)
{
	int32 max_children = PG_GETARG_INT32(0);

	check_max_children(max_children);
	PG_RETURN_INT32(ni_slot_max_depth(max_children));
}
