/*
 * amount.c
 *	  What a total keeps of some values, or of a change to them.
 */
#include "postgres.h"

#include "common/int.h"
#include "totals/amount.h"
#include "utils/fmgrprotos.h"
#include "utils/typcache.h"

int
tree_amount_place(const Tree *tree, AttrNumber column, Oid form)
{
	int place = tree_total_place(tree, column);

	return place >= 0 && tree_amount_form(tree_total_at(tree, place)) == form ? place
																			  : -1;
}

TreeRule *
tree_total_alike(const Tree *tree, const TreeRule *total)
{
	int place = tree_amount_place(tree, total->column, tree_amount_form(total));

	return place >= 0 ? tree_total_at(tree, place) : NULL;
}

/* Add to the sum's numeric part, or subtract from it. */
static void
add_large(TreeAmount *sum, Numeric term, int sign)
{
	Datum base = NumericGetDatum(sum->large ? sum->large : int64_to_numeric(0));

	sum->large = DatumGetNumeric(DirectFunctionCall2(
		sign > 0 ? numeric_add : numeric_sub, base, NumericGetDatum(term)));
}

static void
add_to_sum(TreeAmount *sum, TreeAmount term, int sign)
{
	int64 small;

	if (sign > 0 ? pg_add_s64_overflow(sum->small, term.small, &small)
				 : pg_sub_s64_overflow(sum->small, term.small, &small))
		add_large(sum, int64_to_numeric(term.small), sign);
	else
		sum->small = small;
	if (term.large != NULL)
		add_large(sum, term.large, sign);
}

static Datum
sum_as_numeric(TreeAmount sum)
{
	if (sum.large == NULL)
		return NumericGetDatum(int64_to_numeric(sum.small));
	if (sum.small != 0)
		add_large(&sum, int64_to_numeric(sum.small), 1);
	return NumericGetDatum(sum.large);
}

/* Copy a value of an extreme, detoasted, into one chunk that begins with its Datum. */
static Datum *
copy_value(const TreeRule *total, Datum value)
{
	const TypeCacheEntry *type = total->order;
	Datum whole = type->typlen == -1 ? PointerGetDatum(PG_DETOAST_DATUM(value)) : value;
	Size size = type->typbyval ? 0 : datumGetSize(whole, false, type->typlen);
	Datum *copy = palloc(MAXALIGN(sizeof(Datum)) + size);

	*copy = type->typbyval
				? whole
				: PointerGetDatum(memcpy((char *) copy + MAXALIGN(sizeof(Datum)),
										 DatumGetPointer(whole), size));
	if (whole != value)
		pfree(DatumGetPointer(whole));
	return copy;
}

/* Is "a" greater than "b", or for a minimum less?  Any value beats none. */
static bool
beats(const TreeRule *total, const Datum *a, const Datum *b)
{
	int order;

	if (a == NULL || b == NULL)
		return a != NULL;
	order = DatumGetInt32(
		FunctionCall2Coll(&total->order->cmp_proc_finfo, total->collation, *a, *b));
	return total->aggregate == TOTAL_MAX ? order > 0 : order < 0;
}

static void
keep_best(const TreeRule *total, Datum **best, const Datum *value)
{
	if (beats(total, value, *best))
		*best = copy_value(total, *value);
}

TreeAmount
tree_amount_of(const TreeRule *total, Datum value)
{
	if (total->aggregate != TOTAL_SUM)
		return (TreeAmount){.added = copy_value(total, value)};
	if (total->type == INT8OID)
		return (TreeAmount){.small = DatumGetInt64(value)};
	return (TreeAmount){.large = DatumGetNumericCopy(value)};
}

NullableDatum
tree_amount_value(const TreeRule *total, TreeAmount amount)
{
	if (total->aggregate == TOTAL_SUM)
		return (NullableDatum){sum_as_numeric(amount), false};
	return (NullableDatum){amount.added ? *amount.added : 0, amount.added == NULL};
}

void
tree_amount_merge(const TreeRule *total, TreeAmount *sum, TreeAmount term)
{
	if (total->aggregate == TOTAL_SUM)
		add_to_sum(sum, term, 1);
	else
	{
		keep_best(total, &sum->added, term.added);
		keep_best(total, &sum->removed, term.removed);
	}
}

/* The best that was added bounds all values of an extreme, even if it is not exact. */
void
tree_amount_remove(const TreeRule *total, TreeAmount *sum, TreeAmount term)
{
	if (total->aggregate == TOTAL_SUM)
		add_to_sum(sum, term, -1);
	else
		keep_best(total, &sum->removed, term.added);
}

void
tree_amount_add(const TreeRule *total, TreeAmount *sum, TreeAmount term, int sign)
{
	Assert(sign == 1 || sign == -1);
	if (sign > 0)
		tree_amount_merge(total, sum, term);
	else
		tree_amount_remove(total, sum, term);
}

static void
free_if_replaced(void *former, const void *present)
{
	if (former != NULL && former != present)
		pfree(former);
}

void
tree_amount_accumulate(const TreeRule *total, TreeAmount *sum, TreeAmount term,
					   MemoryContext scratch)
{
	TreeAmount former = *sum;
	MemoryContext caller;

	if (total->aggregate != TOTAL_SUM)
	{
		tree_amount_merge(total, sum, term);
		free_if_replaced(former.added, sum->added);
		free_if_replaced(former.removed, sum->removed);
		return;
	}
	caller = MemoryContextSwitchTo(scratch);
	add_to_sum(sum, term, 1);
	MemoryContextSwitchTo(caller);
	if (sum->large != former.large)
		*sum = tree_amount_copy(total, *sum);
	free_if_replaced(former.large, sum->large);
}

TreeAmount
tree_amount_copy(const TreeRule *total, TreeAmount amount)
{
	TreeAmount copy = {0};

	if (total->aggregate != TOTAL_SUM)
		tree_amount_merge(total, &copy, amount);
	else
	{
		copy.small = amount.small;
		if (amount.large != NULL)
			copy.large = DatumGetNumericCopy(NumericGetDatum(amount.large));
	}
	return copy;
}

bool
tree_amount_is_empty(const TreeRule *total, TreeAmount amount)
{
	if (total->aggregate != TOTAL_SUM)
		return amount.added == NULL && amount.removed == NULL;
	if (amount.large == NULL)
		return amount.small == 0;
	return DatumGetBool(DirectFunctionCall2(numeric_eq, sum_as_numeric(amount),
											NumericGetDatum(int64_to_numeric(0))));
}

bool
tree_amount_equals(const TreeRule *total, TreeAmount a, TreeAmount b)
{
	if (total->aggregate != TOTAL_SUM)
		return !beats(total, a.added, b.added) && !beats(total, b.added, a.added) &&
			   tree_amount_is_exact(total, a) == tree_amount_is_exact(total, b);
	add_to_sum(&a, b, -1);
	return tree_amount_is_empty(total, a);
}

bool
tree_amount_is_exact(const TreeRule *total, TreeAmount amount)
{
	return total->aggregate == TOTAL_SUM || amount.removed == NULL ||
		   beats(total, amount.added, amount.removed);
}

bool
tree_amount_beats(const TreeRule *total, TreeAmount a, TreeAmount b)
{
	Assert(total->aggregate != TOTAL_SUM);
	return beats(total, a.added, b.added);
}

static Datum *
load_value(const TreeRule *total, TupleTableSlot *row, AttrNumber column)
{
	bool isnull;
	Datum value = slot_getattr(row, column, &isnull);

	return isnull ? NULL : copy_value(total, value);
}

/* A sum may point into the row. */
TreeAmount
tree_amount_load(const TreeRule *total, TupleTableSlot *row)
{
	bool isnull;
	Datum value;

	if (total->aggregate != TOTAL_SUM)
		return (TreeAmount){.added = load_value(total, row, total->column),
							.removed = load_value(total, row, total->removed)};
	value = slot_getattr(row, total->column, &isnull);
	return (TreeAmount){.large = isnull ? NULL : DatumGetNumeric(value)};
}

void
tree_amount_store(const TreeRule *total, TreeAmount amount, TupleTableSlot *row)
{
	NullableDatum value = tree_amount_value(total, amount);

	row->tts_values[total->column - 1] = value.value;
	row->tts_isnull[total->column - 1] = value.isnull;
	if (total->aggregate == TOTAL_SUM)
		return;
	row->tts_values[total->removed - 1] = amount.removed ? *amount.removed : 0;
	row->tts_isnull[total->removed - 1] = amount.removed == NULL;
}

TreeAmount *
tree_amounts_new(const Tree *tree)
{
	return palloc0(tree->rules.ntotals * sizeof(TreeAmount));
}

void
tree_amounts_add(const Tree *tree, TreeAmount *sums, const TreeAmount *terms, int sign,
				 const Bitmapset *skipped)
{
	for (int i = 0; i < tree->rules.ntotals; i++)
		if (!bms_is_member(tree_total_at(tree, i)->column, skipped))
			tree_amount_add(tree_total_at(tree, i), &sums[i], terms[i], sign);
}

bool
tree_amounts_are_empty(const Tree *tree, const TreeAmount *amounts)
{
	for (int i = 0; i < tree->rules.ntotals; i++)
		if (!tree_amount_is_empty(tree_total_at(tree, i), amounts[i]))
			return false;
	return true;
}

bool
tree_amounts_are_exact(const Tree *tree, const TreeAmount *amounts)
{
	for (int i = 0; i < tree->rules.ntotals; i++)
		if (!tree_amount_is_exact(tree_total_at(tree, i), amounts[i]))
			return false;
	return true;
}
