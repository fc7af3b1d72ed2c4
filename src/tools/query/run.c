/*
 * run.c
 *	  Running a tool's query, and turning its output into rows of the table's type.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "executor/tuptable.h"

#include "tools/query/list_filter.h"
#include "tools/query/query.h"

/* Takes the executor's output for one run of a query. */
typedef struct RowReceiver
{
	DestReceiver base;
	ToolQuery *query;
	MemoryContext context;
	Datum *values;
	bool *isnull;
	int64 limit;  /* the rows still to deliver; 0 for all */
	int64 offset; /* the rows still to skip before those */
	ToolRowCallback callback;
	void *arg;
} RowReceiver;

/* Return how many output columns hold a row's address: its ctid, and any partition. */
static int
address_columns(const ToolTable *table)
{
	return table->partitioned ? 2 : 1;
}

/* Has the current row a value from each of the long lists in "match"? */
static bool
passes_lists(const RowReceiver *receiver)
{
	ListCell *cell;

	foreach(cell, receiver->query->filtered)
	{
		const ToolValueList *list = lfirst(cell);

		Assert(bms_is_member(list->attnum, receiver->query->table->wanted));
		if (!tool_list_has(list->filter, receiver->values[list->attnum - 1],
						   receiver->isnull[list->attnum - 1]))
			return false;
	}
	return true;
}

/* Form a row of the table's type, and pass it on.  Return false to stop the query. */
static bool
receive_row(TupleTableSlot *slot, DestReceiver *self)
{
	RowReceiver *receiver = (RowReceiver *) self;
	ToolQuery *query = receiver->query;
	ToolTable *table = query->table;
	int first = address_columns(table);
	MemoryContext previous;
	ToolRow row = {0};

	slot_getallattrs(slot);
	for (int i = 0; i < query->ncolumns; i++)
	{
		receiver->values[query->columns[i] - 1] = slot->tts_values[first + i];
		receiver->isnull[query->columns[i] - 1] = slot->tts_isnull[first + i];
	}
	if (!passes_lists(receiver) || receiver->offset-- > 0)
		return true;
	if (slot->tts_nvalid > first + query->ncolumns)
		row.number = DatumGetInt64(slot->tts_values[first + query->ncolumns]) - 1;

	previous = MemoryContextSwitchTo(receiver->context);
	row.tuple = heap_form_tuple(table->desc, receiver->values, receiver->isnull);
	row.tuple->t_self = *(ItemPointer) DatumGetPointer(slot->tts_values[0]);
	if (table->partitioned)
		tool_enter_leaf(table, DatumGetObjectId(slot->tts_values[1]));
	row.tuple->t_tableOid = table->leaf;
	if (!query->writes)
		tool_require_placed(table, row.tuple);
	receiver->callback(row, receiver->arg);
	MemoryContextSwitchTo(previous);
	return receiver->limit == 0 || --receiver->limit > 0;
}

/*
 * Check that the plan returns the column types that we expect.  A kept query is parsed
 * again after DDL, and planning runs users' code, which may do more DDL.  So this can
 * only be checked when the plan is about to run.
 */
static void
start_receiving(DestReceiver *self, int operation, TupleDesc output)
{
	const ToolQuery *query = ((RowReceiver *) self)->query;
	const ToolTable *table = query->table;

	tool_require_same_columns(table);
	for (int i = 0; i < query->ncolumns; i++)
		if (TupleDescAttr(output, address_columns(table) + i)->atttypid !=
			TupleDescAttr(table->desc, query->columns[i] - 1)->atttypid)
			tool_report_changed_column(table, query->columns[i]);
}

static void
stop_receiving(DestReceiver *self)
{
}

/* Plan the query if this is its first run, and send its output to the receiver. */
static void
execute(ToolQuery *query, RowReceiver *receiver)
{
	ToolTable *table = query->table;
	/* The executor's limit would also count the rows that a long list rejects. */
	int64 limit = query->filtered == NIL ? receiver->limit : 0;

	receiver->base.rStartup = start_receiving;
	receiver->base.rShutdown = receiver->base.rDestroy = stop_receiving;
	receiver->base.mydest = DestTuplestore;
	receiver->query = query;

	tool_require_same_columns(table);
	if (query->plan == NULL && table->remote == NULL)
		query->plan = tool_plan_get(RelationGetRelid(table->rel), query->key,
									query->stops_early, query->sql.data, query->params);
	if (table->remote != NULL)
		tool_remote_read(table->remote, query->sql.data, query->params,
						 query->shard_key, limit, &receiver->base);
	else if (query->writes)
		tool_plan_write(query->plan, query->params, limit, &receiver->base);
	else
		tool_plan_read(query->plan, query->params, limit, &receiver->base);
	tool_require_same_columns(table);
}

static void
receive_rows(ToolQuery *query, int64 limit, int64 offset, ToolRowCallback callback,
			 void *arg)
{
	int natts = query->table->desc->natts;
	RowReceiver receiver = {.base.receiveSlot = receive_row,
							.context = CurrentMemoryContext,
							.values = palloc0(natts * sizeof(Datum)),
							.isnull = palloc(natts * sizeof(bool)),
							.limit = limit,
							.offset = offset,
							.callback = callback,
							.arg = arg};

	memset(receiver.isnull, true, natts * sizeof(bool));
	execute(query, &receiver);
	pfree(receiver.values);
	pfree(receiver.isnull);
}

void
tool_query_each(ToolQuery *query, int64 limit, ToolRowCallback callback, void *arg)
{
	receive_rows(query, limit, 0, callback, arg);
}

void
tool_collect_row(ToolRow row, void *rows)
{
	tool_rows_add(rows, row);
}

void
tool_query_rows(ToolQuery *query, int limit, ToolRows *rows)
{
	tool_query_each(query, limit, tool_collect_row, rows);
}

void
tool_query_portion(ToolQuery *query, int64 limit, int64 offset, ToolRows *rows)
{
	int nparams = query->params->numParams;

	Assert(limit > 0);
	if (query->filtered != NIL)
	{
		receive_rows(query, limit, offset, tool_collect_row, rows);
		return;
	}
	tool_rebind(query, nparams - 2, (ToolValue){INT8OID, Int64GetDatum(limit), false});
	tool_rebind(query, nparams - 1, (ToolValue){INT8OID, Int64GetDatum(offset), false});
	tool_query_rows(query, 0, rows);
}

void
tool_store_row(ToolRow row, void *arg)
{
	ToolOutput *output = arg;

	if (output->except == NULL || !tool_same_row(row.tuple, output->except))
		tuplestore_puttuple(output->store, row.tuple);
	heap_freetuple(row.tuple);
}

void
tool_keep_row(ToolRow row, void *result)
{
	*(HeapTuple *) result = row.tuple;
}

HeapTuple
tool_query_row(ToolQuery *query)
{
	HeapTuple row = NULL;

	tool_query_each(query, query->writes ? 0 : 1, tool_keep_row, &row);
	return row;
}

static bool
receive_count(TupleTableSlot *slot, DestReceiver *self)
{
	bool isnull;

	*(int64 *) ((RowReceiver *) self)->arg =
		DatumGetInt64(slot_getattr(slot, 1, &isnull));
	return true;
}

int64
tool_query_count(ToolQuery *query)
{
	int64 count = 0;
	RowReceiver receiver = {.base.receiveSlot = receive_count, .arg = &count};

	Assert(query->filtered == NIL);
	execute(query, &receiver);
	return count;
}

void
tool_rows_add(ToolRows *rows, ToolRow row)
{
	if (rows->count == rows->capacity)
	{
		Size size;

		rows->capacity = Max(2, rows->capacity * 2);
		size = rows->capacity * sizeof(ToolRow);
		rows->rows = rows->rows == NULL ? palloc(size) : repalloc(rows->rows, size);
	}
	rows->rows[rows->count++] = row;
}

void
tool_rows_clear(ToolRows *rows)
{
	/* A NULL tuple stands for the place above the roots. */
	for (int i = 0; i < rows->count; i++)
		if (rows->rows[i].tuple != NULL)
			heap_freetuple(rows->rows[i].tuple);
	rows->count = 0;
}
