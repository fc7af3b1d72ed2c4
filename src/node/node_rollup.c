/*
 * node_rollup.c
 *	  The window functions ni_subtree_sum, ni_subtree_min and ni_subtree_max.
 *
 * In reverse depth-first order each node comes after all that lie below it, and passes
 * its total to the one above.  Nothing is subtracted, so a NaN, an infinity or a
 * rounding error stays within the subtrees that hold it.  The total of a minimum or a
 * maximum is the value that comes first in an order.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "common/int.h"
#include "miscadmin.h"
#include "utils/datum.h"
#include "utils/float.h"
#include "utils/fmgrprotos.h"
#include "utils/numeric.h"

#include "node/window.h"

/* Sorted entries visit their rows' totals at random, so those are fetched ahead. */
#define PREFETCH_DISTANCE 16
#ifdef __GNUC__
#define prefetch(address) __builtin_prefetch(address)
#else
#define prefetch(address) ((void) 0)
#endif

PG_FUNCTION_INFO_V1(ni_subtree_sum_int2);
PG_FUNCTION_INFO_V1(ni_subtree_sum_int4);
PG_FUNCTION_INFO_V1(ni_subtree_sum_int8);
PG_FUNCTION_INFO_V1(ni_subtree_sum_numeric);
PG_FUNCTION_INFO_V1(ni_subtree_sum_float4);
PG_FUNCTION_INFO_V1(ni_subtree_sum_float8);
PG_FUNCTION_INFO_V1(ni_subtree_min);
PG_FUNCTION_INFO_V1(ni_subtree_max);

typedef enum TotalKind
{
	TOTAL_NULL = 0,
	TOTAL_INTEGER, /* turns into TOTAL_NUMERIC when it overflows */
	TOTAL_NUMERIC,
	TOTAL_FLOAT4,
	TOTAL_FLOAT8,
	TOTAL_EXTREME
} TotalKind;

typedef struct Total
{
	TotalKind kind;
	union
	{
		int64 integer;
		Datum numeric;
		float4 real;
		float8 double_precision;
		Datum extreme; /* shared by all the rows that have it */
	};
} Total;

/* What is totalled, and how. */
typedef struct Measure
{
	Oid type;
	NiValueOrder *order; /* NULL for a sum */
} Measure;

/* Make a total of one row's value, which is copied if it is passed by reference. */
static inline Total
make_total(Datum value, const Measure *measure)
{
	const NiValueOrder *order = measure->order;

	if (order)
		return (Total){.kind = TOTAL_EXTREME,
					   .extreme = datumCopy(value, order->by_value, order->length)};
	switch (measure->type)
	{
		case INT2OID:
			return (Total){.kind = TOTAL_INTEGER, .integer = DatumGetInt16(value)};
		case INT4OID:
			return (Total){.kind = TOTAL_INTEGER, .integer = DatumGetInt32(value)};
		case INT8OID:
			return (Total){.kind = TOTAL_INTEGER, .integer = DatumGetInt64(value)};
		case FLOAT4OID:
			return (Total){.kind = TOTAL_FLOAT4, .real = DatumGetFloat4(value)};
		case FLOAT8OID:
			return (Total){.kind = TOTAL_FLOAT8,
						   .double_precision = DatumGetFloat8(value)};
	}
	Assert(measure->type == NUMERICOID);
	return (Total){.kind = TOTAL_NUMERIC,
				   .numeric = NumericGetDatum(DatumGetNumericCopy(value))};
}

static Datum
as_numeric(const Total *total)
{
	if (total->kind == TOTAL_NUMERIC)
		return total->numeric;
	return NumericGetDatum(int64_to_numeric(total->integer));
}

/*
 * Add one total to another.  Each owns its numeric, if it has one, so none is shared
 * afterwards.
 */
static void
add_to_total(Total *total, const Total *addend, const Measure *measure)
{
	int64 integer;

	Assert(total != addend);
	if (addend->kind == TOTAL_NULL)
		return;
	if (total->kind == TOTAL_NULL)
	{
		*total = *addend;
		if (total->kind == TOTAL_NUMERIC)
			total->numeric = datumCopy(addend->numeric, false, -1);
	}
	else if (total->kind == TOTAL_EXTREME)
	{
		if (ApplySortComparator(addend->extreme, false, total->extreme, false,
								&measure->order->sort) < 0)
			*total = *addend;
	}
	else if (total->kind == TOTAL_FLOAT4)
		total->real = float4_pl(total->real, addend->real);
	else if (total->kind == TOTAL_FLOAT8)
		total->double_precision =
			float8_pl(total->double_precision, addend->double_precision);
	else if (total->kind == TOTAL_INTEGER && addend->kind == TOTAL_INTEGER &&
			 !pg_add_s64_overflow(total->integer, addend->integer, &integer))
		total->integer = integer;
	else
	{
		Datum left = as_numeric(total);
		Datum right = as_numeric(addend);

		total->kind = TOTAL_NUMERIC;
		total->numeric = DirectFunctionCall2(numeric_add, left, right);
		pfree(DatumGetPointer(left));
		if (addend->kind != TOTAL_NUMERIC)
			pfree(DatumGetPointer(right));
	}
}

typedef struct Rollup
{
	const Measure *measure;
	Total *totals; /* by row */
} Rollup;

static void
take_value(int row, Datum value, void *state)
{
	Rollup *rollup = state;

	rollup->totals[row] = make_total(value, rollup->measure);
}

/* Return the total of each row's subtree. */
static void *
total_partition(FunctionCallInfo fcinfo, int rows, const void *measure)
{
	Total *totals = ni_partition_array(rows, sizeof(Total));
	NiNesting nesting =
		ni_nesting_read(fcinfo, rows, take_value, &(Rollup){measure, totals});
	const NiEntry *entries = nesting.entries;
	const int32 *above = nesting.above;

	for (int i = nesting.count - 1; i >= 0; i--)
	{
		CHECK_FOR_INTERRUPTS();
		if (i >= PREFETCH_DISTANCE)
			prefetch(&totals[entries[i - PREFETCH_DISTANCE].row]);
		if (above[i] >= 0)
			add_to_total(&totals[entries[above[i]].row], &totals[entries[i].row],
						 measure);
	}
	for (int i = 0; i < nesting.count; i++)
		if (ni_nesting_repeats(&nesting, i))
			totals[entries[i].row] = totals[entries[above[i]].row];
	ni_nesting_free(&nesting);
	return totals;
}

static Datum
subtree_total(FunctionCallInfo fcinfo, const Measure *measure)
{
	const Total *totals = ni_partition_answers(fcinfo, total_partition, measure);
	const Total *total = &totals[WinGetCurrentPosition(PG_WINDOW_OBJECT())];

	if (total->kind == TOTAL_NULL)
		PG_RETURN_NULL();
	if (total->kind == TOTAL_EXTREME)
		return total->extreme;
	if (total->kind == TOTAL_FLOAT4)
		PG_RETURN_FLOAT4(total->real);
	if (total->kind == TOTAL_FLOAT8)
		PG_RETURN_FLOAT8(total->double_precision);
	/* There are too few rows for a sum of smaller integers to overflow. */
	if (measure->type == INT2OID || measure->type == INT4OID)
		PG_RETURN_INT64(total->integer);
	return as_numeric(total);
}

Datum
ni_subtree_sum_int2(PG_FUNCTION_ARGS)
{
	return subtree_total(fcinfo, &(Measure){.type = INT2OID});
}

Datum
ni_subtree_sum_int4(PG_FUNCTION_ARGS)
{
	return subtree_total(fcinfo, &(Measure){.type = INT4OID});
}

Datum
ni_subtree_sum_int8(PG_FUNCTION_ARGS)
{
	return subtree_total(fcinfo, &(Measure){.type = INT8OID});
}

Datum
ni_subtree_sum_numeric(PG_FUNCTION_ARGS)
{
	return subtree_total(fcinfo, &(Measure){.type = NUMERICOID});
}

Datum
ni_subtree_sum_float4(PG_FUNCTION_ARGS)
{
	return subtree_total(fcinfo, &(Measure){.type = FLOAT4OID});
}

Datum
ni_subtree_sum_float8(PG_FUNCTION_ARGS)
{
	return subtree_total(fcinfo, &(Measure){.type = FLOAT8OID});
}

Datum
ni_subtree_min(PG_FUNCTION_ARGS)
{
	NiValueOrder *order = ni_value_order(fcinfo, PG_GET_COLLATION(), false);

	return subtree_total(fcinfo, &(Measure){.order = order});
}

Datum
ni_subtree_max(PG_FUNCTION_ARGS)
{
	NiValueOrder *order = ni_value_order(fcinfo, PG_GET_COLLATION(), true);

	return subtree_total(fcinfo, &(Measure){.order = order});
}
