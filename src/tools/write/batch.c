/*
 * batch.c
 *	  Reading, inserting and updating many rows of one scope with one statement.
 *
 * The rows travel as one array of the table's own type, which serves columns of
 * every type and needs one plan for any number of rows.  unnest stands in the
 * select list, where it neither stores its result nor spreads it into columns.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/builtins.h"

#include "tools/write/batch.h"
#include "tools/write/insert.h"

static Bitmapset *
columns_of_any(const List *rows)
{
	Bitmapset *columns = NULL;
	ListCell *cell;

	foreach(cell, rows)
		columns = bms_add_members(columns, ((ToolValues *) lfirst(cell))->columns);
	return columns;
}

/* Append "unnest($n) AS name" for an array of these elements. */
static void
sql_unnest(ToolQuery *query, Oid type, Datum *elements, int count, const char *name)
{
	appendStringInfo(&query->sql, "pg_catalog.unnest(%s) AS %s",
					 tool_bind(query, tool_value_array(type, elements, NULL, count)),
					 name);
}

void
tool_sql_numbered_rows(ToolQuery *query, TupleDesc desc, const List *rows)
{
	int count = list_length(rows);
	Datum *elements = palloc(count * sizeof(Datum));

	for (int i = 0; i < count; i++)
		elements[i] =
			heap_copy_tuple_as_datum(((ToolValues *) list_nth(rows, i))->row, desc);
	sql_unnest(query, desc->tdtypeid, elements, count, "given");
	tool_sql(query, ", ");
	for (int i = 0; i < count; i++)
		elements[i] = Int64GetDatum(i + 1);
	sql_unnest(query, INT8OID, elements, count, "n");
}

/*
 * Return the SQL for one column of "given".  The rows were formed here, and have passed
 * no domain check or length limit.  A CASE that the planner cannot fold strips those
 * from the value's type, so that the assignment checks them.
 */
static char *
given_value(const ToolTable *table, AttrNumber attnum)
{
	return psprintf(
		"CASE WHEN batch.given IS DISTINCT FROM NULL THEN (batch.given).%s END",
		quote_identifier(tool_column_name(table, attnum)));
}

/*
 * OFFSET keeps the planner from merging the subquery, so it runs for each id in turn.
 */
void
tool_batch_find(ToolTable *table, HeapTuple scope, const List *rows,
				ToolRowCallback callback, void *arg)
{
	AttrNumber id = table->options->id;
	ToolQuery *query = tool_query(table, id, "SELECT found.*, batch.n FROM (SELECT ");

	tool_sql_numbered_rows(query, table->desc, rows);
	tool_sql(query, ") AS batch, LATERAL (SELECT ");
	tool_sql_row(query);
	tool_sql(query, " FROM ");
	tool_sql_table(query);
	tool_where_compares(query, id, BTEqualStrategyNumber, given_value(table, id),
						tool_column_type(table->desc, id));
	tool_where_scope(query, scope);
	tool_where_match(query);
	tool_sql(query, " OFFSET 0) AS found");
	tool_query_each(query, 0, callback, arg);
}

/*
 * Return the rows as datums, with a default in each of these columns that a row lacks.
 * SQL cannot say DEFAULT for only some rows of a SELECT, so they are evaluated here, as
 * in COPY.
 */
static Datum *
with_defaults(const ToolTable *table, const List *rows, const Bitmapset *columns)
{
	TupleDesc desc = table->desc;
	EState *state = CreateExecutorState();
	ExprState **defaults = palloc0(desc->natts * sizeof(ExprState *));
	Datum *values = palloc(desc->natts * sizeof(Datum));
	bool *isnull = palloc(desc->natts * sizeof(bool));
	Datum *result = palloc(list_length(rows) * sizeof(Datum));

	for (int n = 0; n < list_length(rows); n++)
	{
		const ToolValues *row = list_nth(rows, n);
		int attnum = -1;

		CHECK_FOR_INTERRUPTS();
		ResetPerTupleExprContext(state);
		heap_deform_tuple(row->row, desc, values, isnull);
		while ((attnum = bms_next_member(columns, attnum)) >= 0)
		{
			int i = attnum - 1;

			if (bms_is_member(attnum, row->columns))
				continue;
			if (defaults[i] == NULL)
				defaults[i] =
					ExecPrepareExpr(tool_column_default(table, attnum), state);
			values[i] = ExecEvalExprSwitchContext(
				defaults[i], GetPerTupleExprContext(state), &isnull[i]);
		}
		result[n] = HeapTupleGetDatum(heap_form_tuple(desc, values, isnull));
	}
	FreeExecutorState(state);
	return result;
}

typedef struct Numbering
{
	int next;
	ToolRowCallback callback;
	void *arg;
} Numbering;

/*
 * Number the inserted rows by counting.  RETURNING cannot refer to the SELECT's
 * columns, but keeps its order.
 */
static void
number_inserted(ToolRow row, void *arg)
{
	Numbering *numbering = arg;

	row.number = numbering->next++;
	numbering->callback(row, numbering->arg);
}

void
tool_batch_insert(ToolTable *table, const List *rows, ToolRowCallback callback,
				  void *arg)
{
	ToolQuery *query = tool_query(table, TOOL_BY_CTID, "INSERT INTO ");
	Bitmapset *columns = columns_of_any(rows);
	Numbering numbering = {0, callback, arg};
	StringInfoData values;
	int attnum = -1;

	if (tool_needs_random_id(table))
		columns = bms_add_member(columns, table->options->id);
	initStringInfo(&values);
	tool_sql_insert_target(query);
	while ((attnum = bms_next_member(columns, attnum)) >= 0)
	{
		tool_sql(query, values.len > 0 ? ", " : " (");
		tool_sql_name(query, attnum);
		appendStringInfo(&values, "%s%s", values.len > 0 ? ", " : "",
						 given_value(table, attnum));
	}
	appendStringInfo(&query->sql, ") OVERRIDING SYSTEM VALUE SELECT %s FROM (SELECT ",
					 values.data);
	sql_unnest(query, table->desc->tdtypeid, with_defaults(table, rows, columns),
			   list_length(rows), "given");
	tool_sql(query, ") AS batch");
	tool_sql_returning(query);
	tool_query_each(query, 0, number_inserted, &numbering);
}

/* Return a bytea with a byte for each member of "all": 1 if it is in "some", else 0. */
static Datum
column_mask(const Bitmapset *all, const Bitmapset *some)
{
	bytea *mask = palloc(VARHDRSZ + bms_num_members(all));
	int attnum = -1;
	int n = 0;

	while ((attnum = bms_next_member(all, attnum)) >= 0)
		VARDATA(mask)[n++] = bms_is_member(attnum, some) ? 1 : 0;
	SET_VARSIZE(mask, VARHDRSZ + n);
	return PointerGetDatum(mask);
}

void
tool_batch_update(ToolTable *table, HeapTuple scope, const List *rows,
				  ToolRowCallback callback, void *arg)
{
	ToolQuery *query = tool_query(table, TOOL_BY_CTID, "UPDATE ");
	Bitmapset *columns = columns_of_any(rows);
	int count = list_length(rows);
	Datum *masks = palloc(count * sizeof(Datum));
	Datum *ctids = palloc(count * sizeof(Datum));
	int attnum = -1;

	for (int i = 0; i < count; i++)
	{
		const ToolValues *row = list_nth(rows, i);

		masks[i] = column_mask(columns, row->columns);
		ctids[i] = PointerGetDatum(&row->row->t_self);
	}

	tool_sql_table(query);
	for (int n = 0; (attnum = bms_next_member(columns, attnum)) >= 0; n++)
	{
		tool_sql(query, n > 0 ? ", " : " SET ");
		tool_sql_name(query, attnum);
		appendStringInfo(&query->sql,
						 " = CASE WHEN pg_catalog.get_byte(batch.mask, %d) "
						 "OPERATOR(pg_catalog.=) 1 THEN %s ELSE ",
						 n, given_value(table, attnum));
		tool_sql_column(query, attnum);
		tool_sql(query, " END");
	}
	tool_sql(query, " FROM (SELECT ");
	tool_sql_numbered_rows(query, table->desc, rows);
	tool_sql(query, ", ");
	sql_unnest(query, BYTEAOID, masks, count, "mask");
	tool_sql(query, ", ");
	sql_unnest(query, TIDOID, ctids, count, "tid");
	tool_sql(query, ") AS batch");
	tool_where(query);
	tool_sql(query, TOOL_UNCHECKED ".ctid OPERATOR(pg_catalog.=) batch.tid");
	tool_where_scope(query, scope);
	tool_sql_returning(query);
	tool_sql(query, ", batch.n");
	tool_query_each(query, 0, callback, arg);
}
