/*
 * amount.h
 *	  What a total keeps of some values, or of a change to them.
 *
 * This is the only file that knows how each aggregate combines values.  An amount is
 * made from one value, and amounts are merged and removed in any order.
 */
#ifndef NT_TOTALS_AMOUNT_H
#define NT_TOTALS_AMOUNT_H

#include "utils/numeric.h"

#include "catalog/tree.h"

/*
 * A union of zeros is the empty amount.  What it points to is never changed in place,
 * so amounts may share that.
 */
typedef union TreeAmount
{
	/* A sum is the sum of two parts, and is in the first for as long as it fits. */
	struct
	{
		int64 small;
		Numeric large; /* or NULL */
	};

	/*
	 * An extreme cannot be subtracted.  So we keep the best value that was added and
	 * the best that was removed.  Each is NULL if there was none.
	 */
	struct
	{
		Datum *added;
		Datum *removed;
	};
} TreeAmount;

/*
 * What a total's amounts hold: values of this type, or with 0 a sum.  An owner can
 * replace a rule's trigger at any moment, so an amount may pass from one description of
 * a total to another only if they agree in this.
 */
static inline Oid
tree_amount_form(const TreeRule *total)
{
	return total->aggregate == TOTAL_SUM ? InvalidOid : total->type;
}

/* The place of the tree's total that has this column and this form, or -1. */
extern int tree_amount_place(const Tree *tree, AttrNumber column, Oid form);
/* This tree's description of a total that another describes, or NULL. */
extern TreeRule *tree_total_alike(const Tree *tree, const TreeRule *total);

/* All functions allocate in the current memory context. */

/* The amount for one value, which is not NULL and has the total's type. */
extern TreeAmount tree_amount_of(const TreeRule *total, Datum value);
/* The total's value for an exact amount.  Only an empty extreme gives NULL. */
extern NullableDatum tree_amount_value(const TreeRule *total, TreeAmount amount);

/* Apply all that "term" holds to "sum". */
extern void tree_amount_merge(const TreeRule *total, TreeAmount *sum, TreeAmount term);
/* Take out of "sum" the values that "term" stands for. */
extern void tree_amount_remove(const TreeRule *total, TreeAmount *sum, TreeAmount term);
/* Merge if the sign is 1, and remove if it is -1. */
extern void tree_amount_add(const TreeRule *total, TreeAmount *sum, TreeAmount term,
							int sign);
/*
 * Merge, and free what "sum" pointed to before, so that memory does not grow.  No other
 * amount may share that.
 */
extern void tree_amount_accumulate(const TreeRule *total, TreeAmount *sum,
								   TreeAmount term, MemoryContext scratch);
extern TreeAmount tree_amount_copy(const TreeRule *total, TreeAmount amount);

extern bool tree_amount_is_empty(const TreeRule *total, TreeAmount amount);
extern bool tree_amount_equals(const TreeRule *total, TreeAmount a, TreeAmount b);
/*
 * Does the amount give the total's value?  A sum always does.  An extreme does unless
 * its best value may have been removed, and is then only a bound.
 */
extern bool tree_amount_is_exact(const TreeRule *total, TreeAmount amount);
/* Of two extremes, was a better value added to the first than any to the second? */
extern bool tree_amount_beats(const TreeRule *total, TreeAmount a, TreeAmount b);

/* Read an amount from the total's columns in a row of the side table. */
extern TreeAmount tree_amount_load(const TreeRule *total, TupleTableSlot *row);
/* Put it into those columns of a row that is being built. */
extern void tree_amount_store(const TreeRule *total, TreeAmount amount,
							  TupleTableSlot *row);

/* The functions below work on arrays with one amount for each of tree->rules.totals. */

extern TreeAmount *tree_amounts_new(const Tree *tree);
/* tree_amount_add for each total whose column is not in "skipped". */
extern void tree_amounts_add(const Tree *tree, TreeAmount *sums,
							 const TreeAmount *terms, int sign,
							 const Bitmapset *skipped);
extern bool tree_amounts_are_empty(const Tree *tree, const TreeAmount *amounts);
extern bool tree_amounts_are_exact(const Tree *tree, const TreeAmount *amounts);

#endif
