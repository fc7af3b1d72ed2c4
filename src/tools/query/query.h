/*
 * query.h
 *	  Writing and running SQL on a managed table, with the caller's rights.
 *
 * This is the one way in which the extension runs SQL for its caller.  A tool starts a
 * query, appends text and conditions, and runs it.  It may then change the values of
 * parameters and run it again, but add nothing more.
 *
 * Names are quoted and qualified, operators are qualified and values are bound.  So
 * nothing that a caller passes becomes SQL, and search_path plays no part.
 */
#ifndef NT_TOOLS_QUERY_QUERY_H
#define NT_TOOLS_QUERY_QUERY_H

#include "access/stratnum.h"
#include "access/sysattr.h"

#include "tools/query/plan.h"
#include "tools/query/table.h"

/* A row that a query has returned. */
typedef struct ToolRow
{
	HeapTuple tuple;
	int number; /* which element of the query's array it belongs to, from 0 */
} ToolRow;

typedef struct ToolRows
{
	ToolRow *rows;
	int count;
	int capacity;
} ToolRows;

typedef struct ToolQuery
{
	ToolTable *table;
	AttrNumber key; /* only an index with this column may be scanned */
	StringInfoData sql;
	ParamListInfo params;
	int max_params;
	bool has_where;
	bool writes;
	bool stops_early; /* prefer an index that gives the query's order? */
	int ncolumns;	  /* how many of the table's columns it returns */
	AttrNumber *columns;
	List *filtered; /* the ToolValueLists that its output must still pass */
	ToolPlan *plan;
	ToolValue shard_key; /* see tool_remote_read */
} ToolQuery;

/* The key of a query that needs no index: an INSERT, or one that finds rows by ctid. */
#define TOOL_BY_CTID SelfItemPointerAttributeNumber
/* The key of a query that runs once, and leaves the choice of scans to the planner. */
#define TOOL_ANY_SCAN InvalidAttrNumber

/* Start a query with this text.  It will find its rows by the key column. */
extern ToolQuery *tool_query(ToolTable *table, AttrNumber key, const char *start);
/* "SELECT <row> FROM <table>" */
extern ToolQuery *tool_query_select(ToolTable *table, AttrNumber key);
/* "SELECT count(*) FROM <table>" */
extern ToolQuery *tool_query_counting(ToolTable *table, AttrNumber key);
extern void tool_query_free(ToolQuery *query);

extern void tool_sql(ToolQuery *query, const char *text);
/* Append the table and its alias, with ONLY unless it is partitioned. */
extern void tool_sql_table(ToolQuery *query);
/* The same without ONLY, for an INSERT. */
extern void tool_sql_insert_target(ToolQuery *query);
/* Append a column's bare name, as the target of a write. */
extern void tool_sql_name(ToolQuery *query, AttrNumber attnum);
/* Append a column's qualified name, to read it. */
extern void tool_sql_column(ToolQuery *query, AttrNumber attnum);
/*
 * Append the output list from which run.c forms a row: its address, the wanted columns
 * and the tree columns.  One more column may follow, a bigint from 1 that sets
 * ToolRow.number.
 */
extern void tool_sql_row(ToolQuery *query);
/* Append RETURNING and that list.  Every write must end with this. */
extern void tool_sql_returning(ToolQuery *query);
extern void tool_sql_set_parent(ToolQuery *query, ToolValue parent);

/* Add a parameter, and return its "$n". */
extern char *tool_bind(ToolQuery *query, ToolValue value);
/* Give another value, of the same type, to the nth parameter, from 0. */
extern void tool_rebind(ToolQuery *query, int n, ToolValue value);

/* Return the equality operator that queries use for a column, or raise 42883. */
extern Oid tool_equality(const ToolTable *table, AttrNumber attnum);

/* Start a condition, with WHERE or AND. */
extern void tool_where(ToolQuery *query);
/* Compare a column with an expression of the given type. */
extern void tool_where_compares(ToolQuery *query, AttrNumber attnum,
								StrategyNumber strategy, const char *expression,
								Oid type);
/* Compare a column with a value, which becomes the next parameter. */
extern void tool_where_value(ToolQuery *query, AttrNumber attnum,
							 StrategyNumber strategy, ToolValue value);
/* Require that a column equals a value, or is NULL if the value is. */
extern void tool_where_is(ToolQuery *query, AttrNumber attnum, ToolValue value);
extern void tool_where_one_of(ToolQuery *query, const ToolValueList *list);
/* Require the scope of this row. */
extern void tool_where_scope(ToolQuery *query, HeapTuple row);
/*
 * Compare a row's ctid with that of a stored one, by "=" or "<>".  A ctid is unique
 * only in one partition, so the query must name the scope too.
 */
extern void tool_sql_address(ToolQuery *query, const char *sign, HeapTuple row);
/* Require this stored row, or one of these, which are of one scope. */
extern void tool_where_ctid(ToolQuery *query, HeapTuple row);
extern void tool_where_rows(ToolQuery *query, const ToolRows *rows);
/* Return the ctids of stored rows as an array. */
extern ToolValue tool_ctids(const ToolRows *rows);
/*
 * Require the values in "match".  The query must return rows, not a count, since long
 * lists are tested on its output.
 */
extern void tool_where_match(ToolQuery *query);
/* End a sorted query of which only the first row will be read. */
extern void tool_sql_first(ToolQuery *query);
/* End a sorted query that tool_query_portion will run. */
extern void tool_sql_portions(ToolQuery *query);

/*
 * Run the query.  A read uses the active snapshot, and a write takes its own.
 * A limit of 0 is none.  Rows are allocated in the current memory context, in which
 * the callback also runs.  Policies and triggers run too, and may do anything.
 */
typedef void (*ToolRowCallback)(ToolRow row, void *arg);
extern void tool_query_each(ToolQuery *query, int64 limit, ToolRowCallback callback,
							void *arg);
/* Append its rows to a list. */
extern void tool_query_rows(ToolQuery *query, int limit, ToolRows *rows);
/* Append up to "limit" of its rows, after the first "offset". */
extern void tool_query_portion(ToolQuery *query, int64 limit, int64 offset,
							   ToolRows *rows);
/* Return its first row, or NULL. */
extern HeapTuple tool_query_row(ToolQuery *query);
/* Run a query that tool_query_counting has started. */
extern int64 tool_query_count(ToolQuery *query);

extern void tool_rows_add(ToolRows *rows, ToolRow row);
/* A ToolRowCallback that calls tool_rows_add. */
extern void tool_collect_row(ToolRow row, void *rows);

/* Where a function's rows go.  The row "except" is left out, unless that is NULL. */
typedef struct ToolOutput
{
	Tuplestorestate *store;
	HeapTuple except;
} ToolOutput;

/* ToolRowCallbacks that put the row into a ToolOutput, or into a HeapTuple variable. */
extern void tool_store_row(ToolRow row, void *arg);
extern void tool_keep_row(ToolRow row, void *result);

/* Free the tuples and empty the list. */
extern void tool_rows_clear(ToolRows *rows);

#endif
