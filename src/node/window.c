/*
 * window.c
 *	  What the window functions share that see a whole partition before they answer.
 *
 * The first call in a partition reads all its rows, sorts them, and computes every
 * answer; each call then looks up its row.  The work is done in memory, whatever
 * work_mem says: a sort that could spill would need a second one to bring the answers
 * back into the order of the rows.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/typcache.h"

#include "node/node.h"
#include "node/window.h"

#define NODE_ARG 0
#define VALUE_ARG 1

/* Rows between resets of the memory in which arguments are evaluated. */
#define ROWS_PER_RESET 64

void *
ni_partition_answers(FunctionCallInfo fcinfo, NiPartitionWork work, const void *how)
{
	WindowObject window = PG_WINDOW_OBJECT();
	void **answers = WinGetPartitionLocalMemory(window, sizeof(void *));

	if (*answers == NULL)
	{
		int64 rows = WinGetPartitionRowCount(window);
		MemoryContext caller;

		if (rows > PG_INT32_MAX)
			ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
					errmsg("cannot arrange more than %d rows as a tree", PG_INT32_MAX),
					errhint("Divide the rows with PARTITION BY."));

		/* The context of the partition's local memory ends with the partition. */
		caller = MemoryContextSwitchTo(GetMemoryChunkContext(answers));
		*answers = work(fcinfo, (int) rows, how);
		MemoryContextSwitchTo(caller);
	}
	return *answers;
}

NiRowReader
ni_rows_begin(FunctionCallInfo fcinfo, int rows)
{
	NiRowReader reader = {.fcinfo = fcinfo, .rows = rows, .row = -1};

	for (int argument = 0; argument < PG_NARGS(); argument++)
		if (get_fn_expr_arg_stable(fcinfo->flinfo, argument))
			reader.constants |= 1U << argument;
	reader.scratch = AllocSetContextCreate(CurrentMemoryContext, "window arguments",
										   ALLOCSET_DEFAULT_SIZES);
	return reader;
}

bool
ni_rows_next(NiRowReader *reader)
{
	CHECK_FOR_INTERRUPTS();
	if (++reader->row == reader->rows)
	{
		MemoryContextDelete(reader->scratch);
		return false;
	}
	if (reader->row % ROWS_PER_RESET == 0)
		MemoryContextReset(reader->scratch);
	return true;
}

/*
 * The server fetches a row once for each argument, so we do not ask it for a constant.
 * A pass for each argument would be cheaper in memory, but to go back through a
 * partition that has spilled takes a read from its file for every row.
 */
Datum
ni_rows_argument(NiRowReader *reader, int argument, bool *isnull)
{
	FunctionCallInfo fcinfo = reader->fcinfo;
	MemoryContext caller = MemoryContextSwitchTo(reader->scratch);
	Datum value;

	if (reader->constants & (1U << argument))
		value = WinGetFuncArgCurrent(PG_WINDOW_OBJECT(), argument, isnull);
	else
		value = WinGetFuncArgInPartition(PG_WINDOW_OBJECT(), argument, reader->row,
										 WINDOW_SEEK_HEAD, false, isnull, NULL);
	MemoryContextSwitchTo(caller);
	return value;
}

/*
 * Fill in "above".  The chain from the previous entry is the stack of the nodes whose
 * subtrees are open.  An entry that is passed over is in no later chain, so this takes
 * linear time.
 */
static void
link_entries(NiNesting *nesting)
{
	const NiEntry *entries = nesting->entries;
	int open = -1;

	for (int i = 0; i < nesting->count; i++)
	{
		NiPath node = ni_entry_path(&entries[i]);

		CHECK_FOR_INTERRUPTS();
		while (open >= 0 && !ni_path_contains(ni_entry_path(&entries[open]), node))
			open = nesting->above[open];
		nesting->above[i] = open;
		if (!ni_nesting_repeats(nesting, i))
			open = i;
	}
}

NiNesting
ni_nesting_read(FunctionCallInfo fcinfo, int rows, NiValueTaker take, void *state)
{
	NiNesting nesting = {.entries = ni_partition_array(rows, sizeof(NiEntry))};
	NiRowReader reader = ni_rows_begin(fcinfo, rows);

	while (ni_rows_next(&reader))
	{
		bool isnull;
		Datum datum = ni_rows_argument(&reader, NODE_ARG, &isnull);
		MemoryContext lasting;

		if (isnull)
			continue;
		lasting = MemoryContextSwitchTo(reader.scratch);
		ni_entry_fill(&nesting.entries[nesting.count++], DatumGetNiPath(datum),
					  reader.row, lasting);
		MemoryContextSwitchTo(lasting);

		if (take == NULL)
			continue;
		datum = ni_rows_argument(&reader, VALUE_ARG, &isnull);
		if (!isnull)
			take(reader.row, datum, state);
	}

	ni_sort_entries(nesting.entries, nesting.count);
	nesting.above = ni_partition_array(nesting.count, sizeof(int32));
	link_entries(&nesting);
	return nesting;
}

void
ni_nesting_free(NiNesting *nesting)
{
	pfree(nesting->entries);
	pfree(nesting->above);
}

NiValueOrder *
ni_value_order(FunctionCallInfo fcinfo, Oid collation, bool descending)
{
	FmgrInfo *call = fcinfo->flinfo;

	if (call->fn_extra == NULL)
	{
		TypeCacheEntry *type =
			lookup_type_cache(get_fn_expr_argtype(call, VALUE_ARG), TYPECACHE_LT_OPR);
		NiValueOrder *order = MemoryContextAllocZero(call->fn_mcxt, sizeof(*order));

		if (!OidIsValid(type->lt_opr))
			ereport(ERROR, errcode(ERRCODE_UNDEFINED_FUNCTION),
					errmsg("could not identify an ordering operator for type %s",
						   format_type_be(type->type_id)),
					errhint("Cast the value to a type that ORDER BY accepts."));
		order->length = type->typlen;
		order->by_value = type->typbyval;
		order->sort.ssup_cxt = call->fn_mcxt;
		order->sort.ssup_collation = collation;
		PrepareSortSupportFromOrderingOp(type->lt_opr, &order->sort);
		order->sort.ssup_reverse = descending;
		call->fn_extra = order;
	}
	return call->fn_extra;
}
