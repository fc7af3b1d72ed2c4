/*
 * node_distinct.c
 *	  The window function ni_subtree_count_distinct.
 *
 * A subtree is a run of the entries in depth-first order.  If it holds a value k times,
 * it holds k - 1 pairs of that value's neighbouring entries.  So each entry counts one,
 * each such pair takes one off at the deepest node that contains both, and a subtree's
 * sum is the number of its distinct values.
 */
#include "postgres.h"

#include "catalog/pg_collation.h"
#include "miscadmin.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"

#include "node/window.h"

#define NO_ENTRY (-1)

typedef struct Occurrence
{
	Datum value;
	int32 place; /* its row while rows are read, and then its entry */
} Occurrence;

typedef struct Occurrences
{
	NiValueOrder *order;
	Occurrence *items;
	int count;
} Occurrences;

static inline int
compare_values(const Occurrence *a, const Occurrence *b, SortSupport sort)
{
	return ApplySortComparator(a->value, false, b->value, false, sort);
}

static inline int
compare_occurrences(const Occurrence *a, const Occurrence *b, SortSupport sort)
{
	int order = compare_values(a, b, sort);

	return order != 0 ? order : a->place - b->place;
}

#define ST_SORT sort_occurrences
#define ST_ELEMENT_TYPE Occurrence
#define ST_COMPARE_ARG_TYPE SortSupportData
#define ST_COMPARE(a, b, sort) compare_occurrences(a, b, sort)
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

static void
take_value(int row, Datum value, void *state)
{
	Occurrences *all = state;

	all->items[all->count++] =
		(Occurrence){datumCopy(value, all->order->by_value, all->order->length), row};
}

/*
 * Count one for each entry that has a value.  Return, for each entry, the previous one
 * with the same value.
 */
static int32 *
pair_neighbours(const NiNesting *nesting, int rows, Occurrences *all, int32 *counts)
{
	SortSupport sort = &all->order->sort;
	Occurrence *items = all->items;
	int32 *entry_of_row = ni_partition_array(rows, sizeof(int32));
	int32 *previous = ni_partition_array(nesting->count, sizeof(int32));

	for (int i = 0; i < nesting->count; i++)
	{
		entry_of_row[nesting->entries[i].row] = i;
		previous[i] = NO_ENTRY;
	}
	for (int i = 0; i < all->count; i++)
		items[i].place = entry_of_row[items[i].place];
	pfree(entry_of_row);

	sort_occurrences(items, all->count, sort);
	for (int i = 0; i < all->count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		counts[items[i].place] = 1;
		if (i > 0 && compare_values(&items[i - 1], &items[i], sort) == 0)
			previous[items[i].place] = items[i - 1].place;
	}
	return previous;
}

/*
 * Take one off for each pair.  The nodes that contain its later entry are a stack in
 * ascending order, and those that come no later than its earlier entry contain both.
 * There is none if the two lie under different roots.
 */
static void
discount_pairs(const NiNesting *nesting, const int32 *previous, int32 *counts)
{
	int32 *stack = ni_partition_array(nesting->count, sizeof(int32));
	int height = 0;

	for (int i = 0; i < nesting->count; i++)
	{
		int low = 0;
		int high;

		CHECK_FOR_INTERRUPTS();
		while (height > 0 && stack[height - 1] != nesting->above[i])
			height--;
		for (high = previous[i] == NO_ENTRY ? 0 : height; low < high;)
		{
			int middle = low + (high - low) / 2;

			if (stack[middle] <= previous[i])
				low = middle + 1;
			else
				high = middle;
		}
		if (low > 0)
			counts[stack[low - 1]]--;
		if (!ni_nesting_repeats(nesting, i))
			stack[height++] = i;
	}
	pfree(stack);
}

/*
 * Return the order that brings equal values together.  Under a deterministic collation
 * only equal bytes are equal, and the C collation finds those fastest.
 */
static NiValueOrder *
grouping_order(FunctionCallInfo fcinfo)
{
	Oid collation = PG_GET_COLLATION();

	if (OidIsValid(collation) && get_collation_isdeterministic(collation))
		collation = C_COLLATION_OID;
	return ni_value_order(fcinfo, collation, false);
}

/* Return each row's count, or -1 if it has no node. */
static void *
count_partition(FunctionCallInfo fcinfo, int rows, const void *how)
{
	Occurrences all = {.order = grouping_order(fcinfo),
					   .items = ni_partition_array(rows, sizeof(Occurrence))};
	NiNesting nesting = ni_nesting_read(fcinfo, rows, take_value, &all);
	int32 *counts = ni_partition_array(nesting.count, sizeof(int32));
	int32 *previous = pair_neighbours(&nesting, rows, &all, counts);
	int32 *answers;

	pfree(all.items);
	discount_pairs(&nesting, previous, counts);
	pfree(previous);
	for (int i = nesting.count - 1; i >= 0; i--)
		if (nesting.above[i] >= 0)
			counts[nesting.above[i]] += counts[i];

	answers = ni_partition_array(rows, sizeof(int32));
	memset(answers, -1, rows * sizeof(int32));
	for (int i = 0; i < nesting.count; i++)
		answers[nesting.entries[i].row] =
			counts[ni_nesting_repeats(&nesting, i) ? nesting.above[i] : i];
	pfree(counts);
	ni_nesting_free(&nesting);
	return answers;
}

PG_FUNCTION_INFO_V1(ni_subtree_count_distinct);
Datum
ni_subtree_count_distinct(PG_FUNCTION_ARGS)
{
	const int32 *counts = ni_partition_answers(fcinfo, count_partition, NULL);
	int32 count = counts[WinGetCurrentPosition(PG_WINDOW_OBJECT())];

	if (count < 0)
		PG_RETURN_NULL();
	PG_RETURN_INT64(count);
}
