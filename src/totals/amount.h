/*
 * amount.h
 *	  Exact sums, in machine integers for as long as those will do.
 */
#ifndef NT_TOTALS_AMOUNT_H
#define NT_TOTALS_AMOUNT_H

#include "utils/numeric.h"

/* An amount is the sum of its two parts.  A struct of zeros is the amount 0. */
typedef struct TreeAmount
{
	int64 small;
	Numeric large; /* or NULL; never changed in place, so amounts may share one */
} TreeAmount;

/* Add or subtract, as the sign is 1 or -1.  Allocates in the current context. */
extern void tree_amount_add(TreeAmount *sum, TreeAmount term, int sign);
/*
 * Add, and free the sum's former large part, so that memory does not grow.  No other
 * amount may share that part.
 */
extern void tree_amount_accumulate(TreeAmount *sum, TreeAmount term,
								   MemoryContext scratch);
/* A copy whose large part is in the current memory context. */
extern TreeAmount tree_amount_copy(TreeAmount amount);
extern bool tree_amount_is_zero(TreeAmount amount);
extern bool tree_amounts_are_zero(const TreeAmount *amounts, int count);
extern Numeric tree_amount_numeric(TreeAmount amount);

#endif
