/*
 * query.c
 *	  Writing and running SQL on a managed table, with the caller's rights.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "executor/tuptable.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"

#include "table/api.h"
#include "tools/query/query.h"

/* Turns a query's output into rows of the table's type. */
typedef struct RowReceiver
{
	DestReceiver base;
	ToolQuery *query;
	MemoryContext context;
	Datum *values;
	bool *isnull;
	ToolRowCallback callback;
	void *arg;
} RowReceiver;

/*
 * The server logs no parameters that come through a hook.  Some of ours are
 * search keys, which are not values that their type can print.
 */
static ParamExternData *
fetch_parameter(ParamListInfo params, int number, bool speculative,
				ParamExternData *space)
{
	return &params->params[number - 1];
}

ToolQuery *
tool_query(ToolTable *table, AttrNumber key, const char *start)
{
	ToolQuery *query = palloc0(sizeof(ToolQuery));

	query->table = table;
	query->key = key;
	initStringInfo(&query->sql);
	tool_sql(query, start);
	query->max_params = 8;
	query->params = makeParamList(query->max_params);
	query->params->numParams = 0;
	query->params->paramFetch = fetch_parameter;
	return query;
}

ToolQuery *
tool_query_select(ToolTable *table, AttrNumber key)
{
	ToolQuery *query = tool_query(table, key, "SELECT ");

	tool_sql_row(query);
	tool_sql(query, " FROM ");
	tool_sql_table(query);
	return query;
}

ToolQuery *
tool_query_counting(ToolTable *table, AttrNumber key)
{
	ToolQuery *query = tool_query(table, key, "SELECT pg_catalog.count(*) FROM ");

	tool_sql_table(query);
	return query;
}

void
tool_query_free(ToolQuery *query)
{
	pfree(query->sql.data);
	pfree(query->params);
	pfree(query);
}

void
tool_sql(ToolQuery *query, const char *text)
{
	appendStringInfoString(&query->sql, text);
}

void
tool_sql_table(ToolQuery *query)
{
	if (!query->table->tree->partitioned)
		tool_sql(query, "ONLY ");
	tool_sql_insert_target(query);
}

void
tool_sql_insert_target(ToolQuery *query)
{
	Relation rel = query->table->rel;

	tool_sql(query,
			 quote_qualified_identifier(get_namespace_name(RelationGetNamespace(rel)),
										RelationGetRelationName(rel)));
	tool_sql(query, " AS " TOOL_ALIAS);
}

void
tool_sql_name(ToolQuery *query, AttrNumber attnum)
{
	tool_sql(query, quote_identifier(tool_column_name(query->table, attnum)));
}

/* A tree column is exempt from privileges unless the caller has asked for it. */
static char *
column_reference(const ToolTable *table, AttrNumber attnum)
{
	bool unchecked = tool_is_tree_column(table, attnum) &&
					 !bms_is_member(attnum, table->wanted) &&
					 !bms_is_member(attnum, table->match.columns);

	for (int i = 0; i < table->order.ncolumns; i++)
		if (table->order.columns[i].attnum == attnum)
			unchecked = false;
	return quote_qualified_identifier(unchecked ? TOOL_UNCHECKED : TOOL_ALIAS,
									  tool_column_name(table, attnum));
}

void
tool_sql_column(ToolQuery *query, AttrNumber attnum)
{
	tool_sql(query, column_reference(query->table, attnum));
}

void
tool_sql_row(ToolQuery *query)
{
	ToolTable *table = query->table;

	query->columns = palloc(table->desc->natts * sizeof(AttrNumber));
	tool_sql(query, TOOL_UNCHECKED ".ctid");
	if (table->tree->partitioned)
		tool_sql(query, ", " TOOL_UNCHECKED ".tableoid");
	for (int attnum = 1; attnum <= table->desc->natts; attnum++)
		if (bms_is_member(attnum, table->wanted) || tool_is_tree_column(table, attnum))
		{
			tool_sql(query, ", ");
			tool_sql_column(query, attnum);
			query->columns[query->ncolumns++] = attnum;
		}
}

void
tool_sql_returning(ToolQuery *query)
{
	query->writes = true;
	tool_sql(query, " RETURNING ");
	tool_sql_row(query);
}

void
tool_sql_set_parent(ToolQuery *query, ToolValue parent)
{
	tool_sql(query, " SET ");
	tool_sql_name(query, query->table->options->parent);
	tool_sql(query, " = ");
	tool_sql(query, tool_bind(query, parent));
}

char *
tool_bind(ToolQuery *query, ToolValue value)
{
	if (query->params->numParams == query->max_params)
	{
		query->max_params *= 2;
		query->params =
			repalloc(query->params, offsetof(ParamListInfoData, params) +
										query->max_params * sizeof(ParamExternData));
		query->params->parserSetupArg = query->params;
	}
	tool_rebind(query, query->params->numParams++, value);
	return psprintf("$%d", query->params->numParams);
}

void
tool_rebind(ToolQuery *query, int n, ToolValue value)
{
	Assert(n < query->params->numParams);
	query->params->params[n] = (ParamExternData){.value = value.datum,
												 .isnull = value.isnull,
												 .pflags = PARAM_FLAG_CONST,
												 .ptype = value.type};
}

void
tool_where(ToolQuery *query)
{
	tool_sql(query, query->has_where ? " AND " : " WHERE ");
	query->has_where = true;
}

/* The operator that compares a column with a value of the given type, or 42883. */
static Oid
comparison(const ToolTable *table, AttrNumber attnum, StrategyNumber strategy, Oid type)
{
	TypeCacheEntry *column =
		lookup_type_cache(tool_column_type(table->desc, attnum),
						  TYPECACHE_EQ_OPR | TYPECACHE_BTREE_OPFAMILY);
	Oid opr = column->eq_opr;

	if (OidIsValid(column->btree_opf))
		opr = get_opfamily_member(column->btree_opf, column->btree_opintype,
								  tree_is_integer(type) ? type : column->btree_opintype,
								  strategy);
	if (!OidIsValid(column->eq_opr) || !OidIsValid(opr))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_FUNCTION),
				errmsg("cannot compare values of column \"%s\"",
					   tool_column_name(table, attnum)),
				errdetail("Type %s has no equality operator.",
						  format_type_be(column->type_id)),
				errhint("Use another column, or filter the result with WHERE."));
	return opr;
}

Oid
tool_equality(const ToolTable *table, AttrNumber attnum)
{
	return comparison(table, attnum, BTEqualStrategyNumber,
					  tool_column_type(table->desc, attnum));
}

static void
sql_operator(ToolQuery *query, AttrNumber attnum, Oid opr, const char *expression,
			 Oid type)
{
	generate_operator_clause(&query->sql, column_reference(query->table, attnum),
							 TupleDescAttr(query->table->desc, attnum - 1)->atttypid,
							 opr, expression, type);
}

void
tool_where_compares(ToolQuery *query, AttrNumber attnum, StrategyNumber strategy,
					const char *expression, Oid type)
{
	tool_where(query);
	sql_operator(query, attnum, comparison(query->table, attnum, strategy, type),
				 expression, type);
}

void
tool_where_is(ToolQuery *query, AttrNumber attnum, ToolValue value)
{
	if (value.isnull)
	{
		tool_where(query);
		tool_sql_column(query, attnum);
		tool_sql(query, " IS NULL");
	}
	else
		tool_where_compares(query, attnum, BTEqualStrategyNumber,
							tool_bind(query, value), value.type);
}

void
tool_where_scope(ToolQuery *query, HeapTuple row)
{
	const TreeOptions *options = query->table->options;

	for (int i = 0; i < options->nscope; i++)
		tool_where_is(query, options->scope[i],
					  tool_get(query->table, row, options->scope[i]));
}

static void
where_one_of(ToolQuery *query, const ToolValueList *list)
{
	Oid opr = tool_equality(query->table, list->attnum);
	Oid left;
	Oid right;

	/* Told that it has the operator's own type, the server puts no cast on ANY. */
	op_input_types(opr, &left, &right);
	tool_where(query);
	tool_sql(query, "(");
	sql_operator(query, list->attnum, opr,
				 psprintf("ANY (%s)", tool_bind(query, list->array)), right);
	if (list->has_null)
	{
		tool_sql(query, " OR ");
		tool_sql_column(query, list->attnum);
		tool_sql(query, " IS NULL");
	}
	tool_sql(query, ")");
}

void
tool_where_match(ToolQuery *query)
{
	const ToolValues *match = &query->table->match;
	Bitmapset *single = bms_copy(match->columns);
	int attnum = -1;
	ListCell *cell;

	foreach(cell, match->lists)
	{
		const ToolValueList *list = lfirst(cell);

		where_one_of(query, list);
		single = bms_del_member(single, list->attnum);
	}
	while ((attnum = bms_next_member(single, attnum)) >= 0)
		tool_where_is(query, attnum, tool_get(query->table, match->row, attnum));
}

/* The output starts with the row's address: its ctid, and perhaps its partition. */
static int
address_columns(const ToolTable *table)
{
	return table->tree->partitioned ? 2 : 1;
}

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
	if (slot->tts_nvalid > first + query->ncolumns)
		row.number = DatumGetInt64(slot->tts_values[first + query->ncolumns]) - 1;

	previous = MemoryContextSwitchTo(receiver->context);
	row.tuple = heap_form_tuple(table->desc, receiver->values, receiver->isnull);
	row.tuple->t_self = *(ItemPointer) DatumGetPointer(slot->tts_values[0]);
	row.tuple->t_tableOid = table->tree->partitioned
								? DatumGetObjectId(slot->tts_values[1])
								: RelationGetRelid(table->rel);
	tool_enter_leaf(table, row.tuple->t_tableOid);
	if (!query->writes)
		tool_require_placed(table, row.tuple);
	receiver->callback(row, receiver->arg);
	MemoryContextSwitchTo(previous);
	return true;
}

/*
 * A kept query is parsed again after DDL, and planning it runs users' code, which
 * may do more.  So only the plan that is about to run can say what will come back.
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

static void
execute(ToolQuery *query, int64 limit, RowReceiver *receiver)
{
	ToolTable *table = query->table;

	receiver->base.rStartup = start_receiving;
	receiver->base.rShutdown = receiver->base.rDestroy = stop_receiving;
	receiver->base.mydest = DestTuplestore;
	receiver->query = query;

	tool_require_same_columns(table);
	if (query->plan == NULL)
		query->plan = tool_plan_get(RelationGetRelid(table->rel), query->key,
									query->stops_early, query->sql.data, query->params);
	if (query->writes)
		tool_plan_write(query->plan, query->params, limit, &receiver->base);
	else
		tool_plan_read(query->plan, query->params, limit, &receiver->base);
	tool_require_same_columns(table);
}

void
tool_query_each(ToolQuery *query, int64 limit, ToolRowCallback callback, void *arg)
{
	int natts = query->table->desc->natts;
	RowReceiver receiver = {.base.receiveSlot = receive_row,
							.context = CurrentMemoryContext,
							.values = palloc0(natts * sizeof(Datum)),
							.isnull = palloc(natts * sizeof(bool)),
							.callback = callback,
							.arg = arg};

	memset(receiver.isnull, true, natts * sizeof(bool));
	execute(query, limit, &receiver);
	pfree(receiver.values);
	pfree(receiver.isnull);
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

typedef struct Output
{
	Tuplestorestate *store;
	HeapTuple except;
} Output;

static void
store_row(ToolRow row, void *arg)
{
	Output *output = arg;

	if (output->except == NULL || !tool_same_row(row.tuple, output->except))
		tuplestore_puttuple(output->store, row.tuple);
	heap_freetuple(row.tuple);
}

void
tool_query_store(ToolQuery *query, Tuplestorestate *store, HeapTuple except)
{
	Output output = {store, except};

	tool_query_each(query, 0, store_row, &output);
}

static void
keep_row(ToolRow row, void *result)
{
	*(HeapTuple *) result = row.tuple;
}

HeapTuple
tool_query_row(ToolQuery *query)
{
	HeapTuple row = NULL;

	tool_query_each(query, query->writes ? 0 : 1, keep_row, &row);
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

	execute(query, 0, &receiver);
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
	while (rows->count > 0)
		heap_freetuple(rows->rows[--rows->count].tuple);
}
