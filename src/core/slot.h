/*
 * slot.h
 *	  PMPTT slot arithmetic.
 *
 * With max_depth L and max_children C, a node at level l spans 2 * C^(L - l)
 * numbers, and its child k takes the k-th part.  Level 0 is the top.
 */
#ifndef NT_CORE_SLOT_H
#define NT_CORE_SLOT_H

#include <stdbool.h>
#include <stdint.h>

/* The deepest tree whose bounds fit a bigint; max_children is at least 2. */
extern int ni_slot_max_depth(int32_t max_children);

/* The widest tree of this depth, which is at least 1, that fits; 0 if none does. */
extern int32_t ni_slot_max_children(int max_depth);

/* The span of a node at 0 <= level <= max_depth, in dimensions that fit. */
extern uint64_t ni_slot_span(int max_depth, int32_t max_children, int level);

/* The level of the slot with these inclusive bounds, or 0 if there is none. */
extern int ni_slot_level(int max_depth, int32_t max_children, int64_t left,
						 int64_t right);

/* Which child of its parent, from 1, is the slot at this level that holds bound? */
extern int32_t ni_slot_number(int max_depth, int32_t max_children, int level,
							  int64_t bound);

/* How many slots there are on all levels, in dimensions that fit. */
extern int64_t ni_slot_capacity(int max_depth, int32_t max_children);

#endif
