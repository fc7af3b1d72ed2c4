/*
 * pmptt.c
 *	  The pmptt_* functions: from a node to the bounds of its slot, and back.
 */
#include "postgres.h"

#include "core/slot.h"
#include "types/pmptt.h"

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
