/*
 * slot.c
 *	  Slot arithmetic, against a honeycomb made by cutting ranges into parts.
 */
#include <stdio.h>
#include <string.h>

#include "core/slot.h"

#define MAX_SPAN 512

typedef struct Slot
{
	int level;
	int number;
} Slot;

/* The model: the slot with each pair of bounds; level 0 where there is none. */
static Slot slots[MAX_SPAN][MAX_SPAN];

static void
check(bool passed, const char *name)
{
	printf("%s - %s\n", passed ? "ok" : "not ok", name);
}

/* Fill the model, and return the number of slots in it. */
static int
cut(int total, int children)
{
	int count = 0;
	int level = 1;

	memset(slots, 0, sizeof(slots));
	for (int span = total; span > 2; span /= children, level++)
	{
		int part = span / children;

		for (int parent = 0; parent < total; parent += span)
			for (int k = 1; k <= children; k++, count++)
				slots[parent + (k - 1) * part][parent + k * part - 1] =
					(Slot){level, k};
	}
	return count;
}

static bool
matches_model(int depth, int children, int total)
{
	if (cut(total, children) != ni_slot_capacity(depth, children))
		return false;

	for (int left = 0; left < MAX_SPAN; left++)
		for (int right = 0; right < MAX_SPAN; right++)
		{
			Slot slot = slots[left][right];

			if (ni_slot_level(depth, children, left, right) != slot.level)
				return false;
			if (slot.level > 0 &&
				((int) ni_slot_span(depth, children, slot.level) != right - left + 1 ||
				 ni_slot_number(depth, children, slot.level, left) != slot.number ||
				 ni_slot_number(depth, children, slot.level, right) != slot.number))
				return false;
		}
	return true;
}

static bool
fits(int depth, int64_t children)
{
	__int128 numbers = 2;

	while (depth-- > 0 && numbers - 1 <= INT64_MAX)
		numbers *= children;
	return numbers - 1 <= INT64_MAX;
}

static bool
limits_are_tight(void)
{
	for (int depth = 1; depth <= 62; depth++)
	{
		int32_t widest = ni_slot_max_children(depth);
		int deepest = ni_slot_max_depth(widest);

		if (!fits(depth, widest) || (widest < INT32_MAX && fits(depth, widest + 1)) ||
			!fits(deepest, widest) || fits(deepest + 1, widest))
			return false;
	}
	return true;
}

int
main(void)
{
	check(matches_model(3, 2, 16), "every pair of bounds in 3 x 2");
	check(matches_model(1, 7, 14), "every pair of bounds in 1 x 7");
	check(matches_model(5, 3, 486), "every pair of bounds in 5 x 3");
	check(matches_model(3, 6, 432), "every pair of bounds in 3 x 6");

	check(ni_slot_max_depth(2) == 62 && ni_slot_max_depth(55) == 10 &&
			  ni_slot_max_depth(73) == 10 && ni_slot_max_depth(74) == 9,
		  "known depths");
	check(limits_are_tight(), "the limits fit, and one more does not");
	check(ni_slot_max_children(63) == 0, "nothing is 63 levels deep");

	check(ni_slot_level(62, 2, INT64_MAX - 1, INT64_MAX) == 62 &&
			  ni_slot_number(62, 2, 62, INT64_MAX) == 2 &&
			  ni_slot_capacity(62, 2) == INT64_MAX - 1,
		  "the last slot of the deepest tree");
	check(ni_slot_level(62, 2, 0, INT64_MAX) == 0 &&
			  ni_slot_level(62, 2, INT64_MIN, INT64_MAX) == 0 &&
			  ni_slot_level(3, 2, -2, -1) == 0,
		  "the top and negative bounds are no slots");
	return 0;
}
