/*
 * node_sum.c
 *	  The window function ni_subtree_sum.
 *
 * The first call in a partition reads all its rows, sorts them by node, and
 * adds them up in one pass; each call then looks up its row.  In depth-first
 * order the nodes whose subtrees are still open form a stack, and a node that
 * closes passes its total to the one beneath it.  Nothing is subtracted, so a
 * NaN, an infinity or a rounding error stays within the subtrees that hold it.
 *
 * The work is done in memory, whatever work_mem says: a sort that could spill
 * would need a second one to bring the totals back into the order of the rows.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "common/int.h"
#include "miscadmin.h"
#include "port/pg_bswap.h"
#include "utils/datum.h"
#include "utils/float.h"
#include "utils/fmgrprotos.h"
#include "utils/memutils.h"
#include "utils/numeric.h"
#include "windowapi.h"

#include "types/node.h"

#define NODE_ARG 0
#define VALUE_ARG 1

/* Rows between resets of the memory in which arguments are evaluated. */
#define ROWS_PER_RESET 64

/* Fewer entries than this are sorted by comparing them. */
#define MIN_RADIX_ENTRIES 48

/* Sorted entries visit their rows' sums at random, so those are fetched ahead. */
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

typedef enum SumKind
{
	SUM_NULL,
	SUM_INTEGER, /* turns into SUM_NUMERIC when it overflows */
	SUM_NUMERIC,
	SUM_FLOAT4,
	SUM_FLOAT8
} SumKind;

typedef struct Sum
{
	SumKind kind;
	union
	{
		int64 integer;
		Datum numeric;
		float4 real;
		float8 double_precision;
	};
} Sum;

/* A row's node.  Most nodes fit in the entry, so the sort follows no pointer. */
typedef struct Entry
{
	union
	{
		uint64 words[2]; /* a short node, padded with zeros */
		struct
		{
			uint64 first_word;
			const uint8 *whole;
		};
	};
	int32 nibbles;
	int32 row;
} Entry;

static inline bool
is_short(const Entry *entry)
{
	return entry->nibbles <= 2 * (int) sizeof(entry->words);
}

static inline NiPath
entry_path(const Entry *entry)
{
	NiPath path = {is_short(entry) ? (const uint8 *) entry->words : entry->whole,
				   entry->nibbles};

	return path;
}

static inline int
compare_words(uint64 a, uint64 b)
{
	return (pg_ntoh64(a) > pg_ntoh64(b)) - (pg_ntoh64(a) < pg_ntoh64(b));
}

static inline int
compare_entries(const Entry *a, const Entry *b)
{
	if (a->first_word != b->first_word)
		return compare_words(a->first_word, b->first_word);
	if (is_short(a) && is_short(b))
		return compare_words(a->words[1], b->words[1]);
	return ni_path_compare(entry_path(a), entry_path(b));
}

#define ST_SORT quicksort_entries
#define ST_ELEMENT_TYPE Entry
#define ST_COMPARE(a, b) compare_entries(a, b)
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

/* One of a node's first sizeof(words) bytes; zero past its end. */
static inline uint8
entry_byte(const Entry *entry, int offset)
{
	if (offset < (int) sizeof(entry->first_word) || is_short(entry))
		return ((const uint8 *) entry->words)[offset];
	return entry->whole[offset];
}

/*
 * Sort entries that agree in their first "offset" bytes: a radix sort, in place.
 * It calls itself once for each byte that an entry has room for, at most.
 */
static void
sort_entries(Entry *entries, int count, int offset)
{
	int next[PG_UINT8_MAX + 1] = {0};
	int end[PG_UINT8_MAX + 1];
	bool settled;

	if (count < MIN_RADIX_ENTRIES || offset == sizeof(entries->words))
	{
		quicksort_entries(entries, count);
		return;
	}

	for (int i = 0; i < count; i++)
		next[entry_byte(&entries[i], offset)]++;
	settled = next[entry_byte(entries, offset)] == count;
	for (int byte = 0, start = 0; byte <= PG_UINT8_MAX; start = end[byte++])
	{
		end[byte] = start + next[byte];
		next[byte] = start;
	}

	/*
	 * Each swap puts one entry in its bucket for good.  What comes back waits for
	 * the next sweep, so no swap depends on the one before, and cache misses overlap.
	 */
	while (!settled)
	{
		settled = true;
		for (int byte = 0; byte <= PG_UINT8_MAX; byte++)
		{
			CHECK_FOR_INTERRUPTS();
			for (int i = next[byte]; i < end[byte]; i++)
			{
				Entry entry = entries[i];
				int place = next[entry_byte(&entry, offset)]++;

				entries[i] = entries[place];
				entries[place] = entry;
			}
			settled &= next[byte] == end[byte];
		}
	}

	/* The nodes in bucket zero have ended, so they are equal. */
	for (int byte = 1; byte <= PG_UINT8_MAX; byte++)
		if (end[byte] - end[byte - 1] > 1)
			sort_entries(entries + end[byte - 1], end[byte] - end[byte - 1],
						 offset + 1);
}

static void
fill_entry(Entry *entry, NiPath node, int row, MemoryContext context)
{
	size_t bytes = ni_path_bytes(node);

	*entry = (Entry){.nibbles = node.nibbles, .row = row};
	memcpy(entry->words, node.data, Min(bytes, sizeof(entry->words)));
	if (!is_short(entry))
		entry->whole = memcpy(MemoryContextAlloc(context, bytes), node.data, bytes);
}

static Sum
make_sum(Datum value, Oid type, MemoryContext context)
{
	MemoryContext caller;
	Sum sum = {.kind = SUM_NUMERIC};

	switch (type)
	{
		case INT2OID:
			return (Sum){.kind = SUM_INTEGER, .integer = DatumGetInt16(value)};
		case INT4OID:
			return (Sum){.kind = SUM_INTEGER, .integer = DatumGetInt32(value)};
		case INT8OID:
			return (Sum){.kind = SUM_INTEGER, .integer = DatumGetInt64(value)};
		case FLOAT4OID:
			return (Sum){.kind = SUM_FLOAT4, .real = DatumGetFloat4(value)};
		case FLOAT8OID:
			return (Sum){.kind = SUM_FLOAT8, .double_precision = DatumGetFloat8(value)};
	}
	Assert(type == NUMERICOID);
	caller = MemoryContextSwitchTo(context);
	sum.numeric = NumericGetDatum(DatumGetNumericCopy(value));
	MemoryContextSwitchTo(caller);
	return sum;
}

static Datum
sum_as_numeric(const Sum *sum)
{
	if (sum->kind == SUM_NUMERIC)
		return sum->numeric;
	return NumericGetDatum(int64_to_numeric(sum->integer));
}

/* The total owns its numeric, if it has one; the addend keeps its own. */
static void
add_sum(Sum *total, const Sum *addend)
{
	int64 integer;

	if (addend->kind == SUM_NULL)
		return;
	if (total->kind == SUM_NULL)
	{
		*total = *addend;
		if (total->kind == SUM_NUMERIC)
			total->numeric = datumCopy(addend->numeric, false, -1);
	}
	else if (total->kind == SUM_FLOAT4)
		total->real = float4_pl(total->real, addend->real);
	else if (total->kind == SUM_FLOAT8)
		total->double_precision =
			float8_pl(total->double_precision, addend->double_precision);
	else if (total->kind == SUM_INTEGER && addend->kind == SUM_INTEGER &&
			 !pg_add_s64_overflow(total->integer, addend->integer, &integer))
		total->integer = integer;
	else
	{
		Datum left = sum_as_numeric(total);
		Datum right = sum_as_numeric(addend);

		total->kind = SUM_NUMERIC;
		total->numeric = DirectFunctionCall2(numeric_add, left, right);
		pfree(DatumGetPointer(left));
		if (addend->kind != SUM_NUMERIC)
			pfree(DatumGetPointer(right));
	}
}

/*
 * Give each row its own value in sums, and each row that has a node an entry.
 * Return the number of entries.
 */
static int
read_rows(WindowObject window, int rows, Oid type, Entry *entries, Sum *sums)
{
	MemoryContext lasting = CurrentMemoryContext;
	MemoryContext scratch = AllocSetContextCreate(lasting, "ni_subtree_sum arguments",
												  ALLOCSET_DEFAULT_SIZES);
	int count = 0;

	MemoryContextSwitchTo(scratch);
	for (int row = 0; row < rows; row++)
	{
		bool isnull;
		Datum datum;

		if (row % ROWS_PER_RESET == 0)
			MemoryContextReset(scratch);
		CHECK_FOR_INTERRUPTS();

		sums[row].kind = SUM_NULL;
		datum = WinGetFuncArgInPartition(window, NODE_ARG, row, WINDOW_SEEK_HEAD, false,
										 &isnull, NULL);
		if (isnull)
			continue;
		fill_entry(&entries[count++], DatumGetNiPath(datum), row, lasting);

		datum = WinGetFuncArgInPartition(window, VALUE_ARG, row, WINDOW_SEEK_HEAD,
										 false, &isnull, NULL);
		if (!isnull)
			sums[row] = make_sum(datum, type, lasting);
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
roll_up(const Entry *entries, int count, Sum *sums)
{
	/* Each open node is longer than the one beneath it. */
	OpenNode *stack = palloc(Min(count, 2 * NI_PATH_MAX_BYTES + 2) * sizeof(OpenNode));
	int height = 0;

	for (int i = 0; i < count || height > 0;)
	{
		OpenNode *top = height > 0 ? &stack[height - 1] : NULL;
		const Entry *open = top ? &entries[top->first] : NULL;

		CHECK_FOR_INTERRUPTS();
		if (count - i > PREFETCH_DISTANCE)
			prefetch(&sums[entries[i + PREFETCH_DISTANCE].row]);
		if (top && (i == count ||
					!ni_path_contains(entry_path(open), entry_path(&entries[i]))))
		{
			for (int repeat = top->first + 1; repeat < top->end; repeat++)
				sums[entries[repeat].row] = sums[open->row];
			if (--height > 0)
				add_sum(&sums[entries[stack[height - 1].first].row], &sums[open->row]);
		}
		else if (top && open->nibbles == entries[i].nibbles)
		{
			add_sum(&sums[open->row], &sums[entries[i].row]);
			top->end = ++i;
		}
		else
		{
			stack[height++] = (OpenNode){i, i + 1};
			i++;
		}
	}
	pfree(stack);
}

/* The total of each row, allocated in the current memory context. */
static Sum *
sum_partition(WindowObject window, Oid type)
{
	int64 rows = WinGetPartitionRowCount(window);
	int64 most = Min(PG_INT32_MAX, MaxAllocHugeSize / sizeof(Entry));
	Entry *entries;
	Sum *sums;
	int count;

	if (rows > most)
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("cannot sum subtrees over more than %d rows", (int) most),
				errhint("Divide the rows with PARTITION BY."));
	entries = palloc_extended(rows * sizeof(Entry), MCXT_ALLOC_HUGE);
	sums = palloc_extended(rows * sizeof(Sum), MCXT_ALLOC_HUGE);

	count = read_rows(window, rows, type, entries, sums);
	sort_entries(entries, count, 0);
	roll_up(entries, count, sums);
	pfree(entries);
	return sums;
}

static Datum
subtree_sum(FunctionCallInfo fcinfo, Oid type)
{
	WindowObject window = PG_WINDOW_OBJECT();
	Sum **sums = WinGetPartitionLocalMemory(window, sizeof(Sum *));
	const Sum *sum;

	if (*sums == NULL)
	{
		/* The context of the partition's local memory ends with the partition. */
		MemoryContext caller = MemoryContextSwitchTo(GetMemoryChunkContext(sums));

		*sums = sum_partition(window, type);
		MemoryContextSwitchTo(caller);
	}

	sum = &(*sums)[WinGetCurrentPosition(window)];
	if (sum->kind == SUM_NULL)
		PG_RETURN_NULL();
	if (sum->kind == SUM_FLOAT4)
		PG_RETURN_FLOAT4(sum->real);
	if (sum->kind == SUM_FLOAT8)
		PG_RETURN_FLOAT8(sum->double_precision);
	/* There are too few rows for a sum of smaller integers to overflow. */
	if (type == INT2OID || type == INT4OID)
		PG_RETURN_INT64(sum->integer);
	return sum_as_numeric(sum);
}

Datum
ni_subtree_sum_int2(PG_FUNCTION_ARGS)
{
	return subtree_sum(fcinfo, INT2OID);
}

Datum
ni_subtree_sum_int4(PG_FUNCTION_ARGS)
{
	return subtree_sum(fcinfo, INT4OID);
}

Datum
ni_subtree_sum_int8(PG_FUNCTION_ARGS)
{
	return subtree_sum(fcinfo, INT8OID);
}

Datum
ni_subtree_sum_numeric(PG_FUNCTION_ARGS)
{
	return subtree_sum(fcinfo, NUMERICOID);
}

Datum
ni_subtree_sum_float4(PG_FUNCTION_ARGS)
{
	return subtree_sum(fcinfo, FLOAT4OID);
}

Datum
ni_subtree_sum_float8(PG_FUNCTION_ARGS)
{
	return subtree_sum(fcinfo, FLOAT8OID);
}
