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

/* The span of a node at 0 <= level <= max_depth, in dimensions that fit. */
extern uint64_t ni_slot_span(int max_depth, int32_t max_children, int level);

/* The level of the slot with these inclusive bounds, or 0 if there is none. */
extern int ni_slot_level(int max_depth, int32_t max_children, int64_t left,
						 int64_t right);

#endif
