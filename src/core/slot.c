/*
 * slot.c
 *	  PMPTT slot arithmetic.
 *
 * The top spans 0 to 2 * C^L - 1, so dimensions fit a bigint exactly when
 * C^L <= 2^62.  The top's span can then be 2^63, which is why spans are unsigned.
 */
#include "core/slot.h"

#define LEAF_SPAN 2
#define MAX_LEAVES (UINT64_C(1) << 62)

int
ni_slot_max_depth(int32_t max_children)
{
	int depth = 0;

	for (uint64_t room = MAX_LEAVES; room >= (uint64_t) max_children;
		 room /= max_children)
		depth++;
	return depth;
}

int32_t
ni_slot_max_children(int max_depth)
{
	int32_t low = 2;
	int32_t high = INT32_MAX;

	if (max_depth > ni_slot_max_depth(low))
		return 0;

	/* low always fits, and nothing above high does. */
	while (low < high)
	{
		int32_t middle = high - (high - low) / 2;

		if (max_depth <= ni_slot_max_depth(middle))
			low = middle;
		else
			high = middle - 1;
	}
	return low;
}

uint64_t
ni_slot_span(int max_depth, int32_t max_children, int level)
{
	uint64_t span = LEAF_SPAN;

	for (; level < max_depth; level++)
		span *= max_children;
	return span;
}

int
ni_slot_level(int max_depth, int32_t max_children, int64_t left, int64_t right)
{
	uint64_t span = LEAF_SPAN;

	if (left < 0 || right < left ||
		(uint64_t) right >= ni_slot_span(max_depth, max_children, 0))
		return 0;

	for (int level = max_depth; level >= 1; level--)
	{
		if ((uint64_t) (right - left) == span - 1)
			return (uint64_t) left % span == 0 ? level : 0;
		span *= max_children;
	}
	return 0;
}

int32_t
ni_slot_number(int max_depth, int32_t max_children, int level, int64_t bound)
{
	uint64_t earlier = (uint64_t) bound / ni_slot_span(max_depth, max_children, level);

	return (int32_t) (earlier % max_children) + 1;
}

/* C + C^2 + ... + C^L is less than 2 * C^L, so it cannot overflow. */
int64_t
ni_slot_capacity(int max_depth, int32_t max_children)
{
	int64_t slots = 0;

	for (int level = 1; level <= max_depth; level++)
		slots = (slots + 1) * max_children;
	return slots;
}
