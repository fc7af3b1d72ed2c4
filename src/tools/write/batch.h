/*
 * batch.h
 *	  Reading, inserting and updating many rows of one scope with one statement.
 *
 * Each function calls back for the rows that it finds or writes, with "number" set
 * to the row's index in the list.  A write does so before its AFTER triggers fire.
 */
#ifndef NT_TOOLS_WRITE_BATCH_H
#define NT_TOOLS_WRITE_BATCH_H

#include "tools/query/query.h"

/*
 * Append two output columns: each of these ToolValues as "given", a row of the type
 * that "desc" describes, and its number from 1 as "n".
 */
extern void tool_sql_numbered_rows(ToolQuery *query, TupleDesc desc, const List *rows);

/* The rows with these ids that "match" admits.  The list holds ToolValues. */
extern void tool_batch_find(ToolTable *table, HeapTuple scope, const List *rows,
							ToolRowCallback callback, void *arg);

/* Insert these ToolValues, in order.  Columns that one lacks get their defaults. */
extern void tool_batch_insert(ToolTable *table, const List *rows,
							  ToolRowCallback callback, void *arg);

/*
 * Give each of these ToolValues to the row that its t_self names, which the caller
 * has locked.  The callback is called in any order.
 */
extern void tool_batch_update(ToolTable *table, HeapTuple scope, const List *rows,
							  ToolRowCallback callback, void *arg);

#endif
