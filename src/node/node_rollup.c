/*
 * node_rollup.c
 *	  The window functions ni_subtree_sum, ni_subtree_min and ni_subtree_max.
 *
 * The first call in a partition reads all its rows, sorts them by node, and
 * totals them in one pass; each call then looks up its row.  In depth-first
 * order the nodes whose subtrees are still open form a stack, and a node that
 * closes passes its total to the one beneath it.  Nothing is subtracted, so a
 * NaN, an infinity or a rounding error stays within the subtrees that hold it.
 * The total of a minimum or a maximum is the value that comes first in an order.
 *
 * The work is done in memory, whatever work_mem says: a sort that could spill
 * would need a second one to bring the totals back into the order of the rows.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "common/int.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/datum.h"
#include "utils/float.h"
#include "utils/fmgrprotos.h"
#include "utils/memutils.h"
#include "utils/numeric.h"
#include "utils/sortsupport.h"
#include "utils/typcache.h"
#include "windowapi.h"

#include "node/node.h"
#include "node/node_sort.h"

#define NODE_ARG 0
#define VALUE_ARG 1

/* Rows between resets of the memory in which arguments are evaluated. */
#define ROWS_PER_RESET 64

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
	TOTAL_NULL,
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
	SortSupport order; /* NULL for a sum */
	int16 length;	   /* these two are set only with an order */
	bool by_value;
} Measure;

/*
 * Make a total of one row's value.  A value that is passed by reference is copied to
 * context.
 */
static inline Total
make_total(Datum value, const Measure *measure, MemoryContext context)
{
	MemoryContext caller;
	Total total;

	switch (measure->order ? InvalidOid : measure->type)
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
	Assert(measure->order || measure->type == NUMERICOID);
	caller = MemoryContextSwitchTo(context);
	if (measure->order)
		total =
			(Total){.kind = TOTAL_EXTREME,
					.extreme = datumCopy(value, measure->by_value, measure->length)};
	else
		total = (Total){.kind = TOTAL_NUMERIC,
						.numeric = NumericGetDatum(DatumGetNumericCopy(value))};
	MemoryContextSwitchTo(caller);
	return total;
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
								measure->order) < 0)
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

/*
 * Give each row its own value in totals, and each row that has a node an entry.
 * Return the number of entries.
 *
 * The server fetches a row once for each argument, unless that is a constant.  A
 * pass for each would be cheaper in memory, but to go back through a partition that
 * has spilled takes a read from its file for every row.
 */
static int
read_rows(FunctionCallInfo fcinfo, int rows, const Measure *measure, NiEntry *entries,
		  Total *totals)
{
	WindowObject window = PG_WINDOW_OBJECT();
	bool constant = get_fn_expr_arg_stable(fcinfo->flinfo, VALUE_ARG);
	MemoryContext lasting = CurrentMemoryContext;
	MemoryContext scratch =
		AllocSetContextCreate(lasting, "subtree arguments", ALLOCSET_DEFAULT_SIZES);
	int count = 0;

	MemoryContextSwitchTo(scratch);
	for (int row = 0; row < rows; row++)
	{
		bool isnull;
		Datum datum;

		if (row % ROWS_PER_RESET == 0)
			MemoryContextReset(scratch);
		CHECK_FOR_INTERRUPTS();

		totals[row].kind = TOTAL_NULL;
		datum = WinGetFuncArgInPartition(window, NODE_ARG, row, WINDOW_SEEK_HEAD, false,
										 &isnull, NULL);
		if (isnull)
			continue;
		ni_entry_fill(&entries[count++], DatumGetNiPath(datum), row, lasting);

		if (constant)
			datum = WinGetFuncArgCurrent(window, VALUE_ARG, &isnull);
		else
			datum = WinGetFuncArgInPartition(window, VALUE_ARG, row, WINDOW_SEEK_HEAD,
											 false, &isnull, NULL);
		if (!isnull)
			totals[row] = make_total(datum, measure, lasting);
	}
	MemoryContextSwitchTo(lasting);
	MemoryContextDelete(scratch);
	return count;
}

/* The sorted entries from "first" up to "end" have one node. */
typedef struct OpenNode
{
	int first; /* this one's row holds the total */
	int end;
} OpenNode;

/* Turn each row's own value into the total of its subtree. */
static void
roll_up(const NiEntry *entries, int count, Total *totals, const Measure *measure)
{
	/* Each open node is longer than the one beneath it, which bounds the stack. */
	OpenNode *stack = palloc(Min(count, 2 * NI_PATH_MAX_BYTES + 2) * sizeof(OpenNode));
	int height = 0;

	for (int i = 0; i < count || height > 0;)
	{
		OpenNode *top = height > 0 ? &stack[height - 1] : NULL;
		const NiEntry *open = top ? &entries[top->first] : NULL;

		CHECK_FOR_INTERRUPTS();
		if (count - i > PREFETCH_DISTANCE)
			prefetch(&totals[entries[i + PREFETCH_DISTANCE].row]);
		if (top && (i == count ||
					!ni_path_contains(ni_entry_path(open), ni_entry_path(&entries[i]))))
		{
			for (int repeat = top->first + 1; repeat < top->end; repeat++)
				totals[entries[repeat].row] = totals[open->row];
			if (--height > 0)
				add_to_total(&totals[entries[stack[height - 1].first].row],
							 &totals[open->row], measure);
		}
		else if (top && open->nibbles == entries[i].nibbles)
		{
			add_to_total(&totals[open->row], &totals[entries[i].row], measure);
			top->end = ++i;
		}
		else
		{
			Assert(height < 2 * NI_PATH_MAX_BYTES + 2);
			stack[height++] = (OpenNode){i, i + 1};
			i++;
		}
	}
	pfree(stack);
}

/* The total of each row, allocated in the current memory context. */
static Total *
total_partition(FunctionCallInfo fcinfo, const Measure *measure)
{
	int64 rows = WinGetPartitionRowCount(PG_WINDOW_OBJECT());
	int64 most = Min(PG_INT32_MAX, MaxAllocHugeSize / sizeof(NiEntry));
	NiEntry *entries;
	Total *totals;
	int count;

	if (rows > most)
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("cannot total subtrees over more than %d rows", (int) most),
				errhint("Divide the rows with PARTITION BY."));
	entries = palloc_extended(rows * sizeof(NiEntry), MCXT_ALLOC_HUGE);
	totals = palloc_extended(rows * sizeof(Total), MCXT_ALLOC_HUGE);

	count = read_rows(fcinfo, rows, measure, entries, totals);
	ni_sort_entries(entries, count);
	roll_up(entries, count, totals, measure);
	pfree(entries);
	return totals;
}

/*
 * Return the current row's total.  The first call in a partition computes all of them.
 */
static Datum
subtree_total(FunctionCallInfo fcinfo, const Measure *measure)
{
	WindowObject window = PG_WINDOW_OBJECT();
	Total **totals = WinGetPartitionLocalMemory(window, sizeof(Total *));
	const Total *total;

	if (*totals == NULL)
	{
		/* The context of the partition's local memory ends with the partition. */
		MemoryContext caller = MemoryContextSwitchTo(GetMemoryChunkContext(totals));

		*totals = total_partition(fcinfo, measure);
		MemoryContextSwitchTo(caller);
	}

	total = &(*totals)[WinGetCurrentPosition(window)];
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

/*
 * Return the measure for a minimum or a maximum, in the order of the call's type and
 * collation.  It is kept for the whole query.
 */
static const Measure *
ordered_measure(FunctionCallInfo fcinfo, bool descending)
{
	FmgrInfo *call = fcinfo->flinfo;

	if (call->fn_extra == NULL)
	{
		TypeCacheEntry *type =
			lookup_type_cache(get_fn_expr_argtype(call, VALUE_ARG), TYPECACHE_LT_OPR);
		Measure *measure = MemoryContextAlloc(call->fn_mcxt, sizeof(Measure));
		SortSupport order = MemoryContextAllocZero(call->fn_mcxt, sizeof(*order));

		if (!OidIsValid(type->lt_opr))
			ereport(ERROR, errcode(ERRCODE_UNDEFINED_FUNCTION),
					errmsg("could not identify an ordering operator for type %s",
						   format_type_be(type->type_id)),
					errhint("Cast the value to a type that ORDER BY accepts."));
		*measure = (Measure){type->type_id, order, type->typlen, type->typbyval};
		order->ssup_cxt = call->fn_mcxt;
		order->ssup_collation = PG_GET_COLLATION();
		PrepareSortSupportFromOrderingOp(type->lt_opr, order);
		order->ssup_reverse = descending;
		call->fn_extra = measure;
	}
	return call->fn_extra;
}

Datum
ni_subtree_min(PG_FUNCTION_ARGS)
{
	return subtree_total(fcinfo, ordered_measure(fcinfo, false));
}

Datum
ni_subtree_max(PG_FUNCTION_ARGS)
{
	return subtree_total(fcinfo, ordered_measure(fcinfo, true));
}
