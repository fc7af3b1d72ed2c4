/*
 * amount.c
 *	  Exact sums, in machine integers for as long as those will do.
 */
#include "postgres.h"

#include "common/int.h"
#include "totals/amount.h"
#include "utils/fmgrprotos.h"

/* Add to the sum's numeric part, or subtract from it. */
static void
add_large(TreeAmount *sum, Numeric term, int sign)
{
	Datum base = NumericGetDatum(sum->large ? sum->large : int64_to_numeric(0));

	sum->large = DatumGetNumeric(DirectFunctionCall2(
		sign > 0 ? numeric_add : numeric_sub, base, NumericGetDatum(term)));
}

void
tree_amount_add(TreeAmount *sum, TreeAmount term, int sign)
{
	int64 small;

	Assert(sign == 1 || sign == -1);
	if (sign > 0 ? pg_add_s64_overflow(sum->small, term.small, &small)
				 : pg_sub_s64_overflow(sum->small, term.small, &small))
		add_large(sum, int64_to_numeric(term.small), sign);
	else
		sum->small = small;
	if (term.large != NULL)
		add_large(sum, term.large, sign);
}

void
tree_amount_accumulate(TreeAmount *sum, TreeAmount term, MemoryContext scratch)
{
	Numeric former = sum->large;
	MemoryContext caller = MemoryContextSwitchTo(scratch);

	tree_amount_add(sum, term, 1);
	MemoryContextSwitchTo(caller);
	if (sum->large == former)
		return;
	*sum = tree_amount_copy(*sum);
	if (former != NULL)
		pfree(former);
}

TreeAmount
tree_amount_copy(TreeAmount amount)
{
	if (amount.large != NULL)
		amount.large = DatumGetNumericCopy(NumericGetDatum(amount.large));
	return amount;
}

Numeric
tree_amount_numeric(TreeAmount amount)
{
	if (amount.large == NULL)
		return int64_to_numeric(amount.small);
	if (amount.small != 0)
		add_large(&amount, int64_to_numeric(amount.small), 1);
	return amount.large;
}

bool
tree_amount_is_zero(TreeAmount amount)
{
	if (amount.large == NULL)
		return amount.small == 0;
	return DatumGetBool(
		DirectFunctionCall2(numeric_eq, NumericGetDatum(tree_amount_numeric(amount)),
							NumericGetDatum(int64_to_numeric(0))));
}

bool
tree_amounts_are_zero(const TreeAmount *amounts, int count)
{
	for (int i = 0; i < count; i++)
		if (!tree_amount_is_zero(amounts[i]))
			return false;
	return true;
}
