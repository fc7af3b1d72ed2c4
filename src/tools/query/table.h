/*
 * table.h
 *	  A managed table as one call of a tool sees it.
 *
 * A "tool" is an SQL function that reads or edits a tree with its caller's rights, by
 * running ordinary queries, so that grants, policies and triggers apply.  Where those
 * would hide nothing, it reads the tree's indexes itself (lookup.h).
 *
 * Rows travel as heap tuples of the table's own type, with t_self and t_tableOid set,
 * and with NULL in the columns that the call has no use for.
 */
#ifndef NT_TOOLS_QUERY_TABLE_H
#define NT_TOOLS_QUERY_TABLE_H

#include "access/htup_details.h"
#include "utils/tuplestore.h"

#include "catalog/tree.h"
#include "tools/query/remote.h"
#include "tools/query/value.h"

#define TOOL_ALL_LEVELS PG_INT32_MAX

typedef struct ToolTable
{
	Relation rel;
	TupleDesc desc;		  /* as at the start of the call; pinned by the slot */
	TupleTableSlot *slot; /* for reading a row's position */
	ToolRemote *remote;	  /* NULL unless Citus keeps the rows elsewhere */
	bool partitioned;
	Oid leaf;	  /* the last partition read from; at first the table itself */
	List *leaves; /* partitions, held open so that no trigger can truncate them */

	/* query.c and run.c read the options, but never the Tree or the encoding. */
	Tree *tree; /* NULL for a plain table, whose options have no encoding */
	const TreeOptions *options;
	int ntree_columns; /* the length of options->columns */

	/* Set these before the first query. */
	Bitmapset *wanted; /* the columns to read; the caller needs SELECT on them */
	ToolValues match;
	TreeOrder order;	 /* order_by; no columns for the stored order */
	bool allow_unplaced; /* may positions be missing or stale, as in mid-statement? */

	bool own_snapshot; /* did we push the active snapshot? */

	/* The scans that lookup.c has open, if any, and its function that ends them. */
	struct ToolLookups *lookups;
	void (*end_lookups)(struct ToolLookups *lookups);
} ToolTable;

/* Begin a call on a table that the caller has opened.  tool_close closes it. */
extern ToolTable *tool_table(Relation rel, Tree *tree);
/* The same for a table that may have keys and a scope, but has no tree. */
extern ToolTable *tool_plain_table(Relation rel, const TreeOptions *options);
extern void tool_close(ToolTable *table);
/* End a function whose result is NULL unless its rows were found. */
extern Datum tool_close_and_return(ToolTable *table, FunctionCallInfo fcinfo,
								   bool found, Datum result);

/*
 * Raise 55006 if a column has been renamed or dropped since the table was opened.
 * Our lock keeps other sessions from that, but not a policy or a trigger.
 */
extern void tool_require_same_columns(const ToolTable *table);
pg_noreturn extern void tool_report_changed_column(const ToolTable *table,
												   AttrNumber attnum);

/*
 * Open the table or a partition, and check the call's tree in it for reading or, above
 * AccessShareLock, for writing.
 */
extern Relation tool_open_leaf(const ToolTable *table, Oid leaf, LOCKMODE mode);
/* Note the partition that holds a row, and raise 55000 if it is not attached yet. */
extern void tool_enter_leaf(ToolTable *table, Oid leaf);

/* Take a new snapshot, so that later reads see what a new statement would. */
extern void tool_refresh_snapshot(ToolTable *table);
/*
 * Let later reads also see what the calling statement has written so far.  Return false
 * if that changes nothing.
 */
extern bool tool_see_own_writes(ToolTable *table);

/* Add a column to those that queries read. */
extern void tool_want(ToolTable *table, AttrNumber attnum);
extern void tool_want_all(ToolTable *table);
/* Make the function return whole rows of the table, and return the store for them. */
extern Tuplestorestate *tool_return_rows(ToolTable *table, FunctionCallInfo fcinfo);
extern bool tool_is_scope(const ToolTable *table, AttrNumber attnum);
/* Does this column hold a part of the position in the call's own tree? */
extern bool tool_is_tree_column(const ToolTable *table, AttrNumber attnum);
/* Is it a tree column or an inherited column, of any of the table's trees? */
extern bool tool_is_derived_column(const ToolTable *table, AttrNumber attnum);

/* Does "match" name any column other than those of the scope? */
extern bool tool_match_filters(const ToolTable *table);

/*
 * Return a row that holds the scope which "match" names.  Raise 22023 if a part of the
 * scope is missing.
 */
extern HeapTuple tool_top_scope(const ToolTable *table);
extern bool tool_same_scope(const ToolTable *table, HeapTuple a, HeapTuple b);
extern char *tool_id_text(const ToolTable *table, HeapTuple row);
/* Raise 23502 if a stored row has no scope, and 55000 if it has no position. */
extern void tool_require_placed(const ToolTable *table, HeapTuple row);
pg_noreturn extern void tool_report_unplaced(const ToolTable *table, HeapTuple row);
pg_noreturn extern void tool_report_cycle(const ToolTable *table, HeapTuple row);

/* Are these the same version of one stored row? */
static inline bool
tool_same_row(HeapTuple a, HeapTuple b)
{
	return a->t_tableOid == b->t_tableOid && ItemPointerEquals(&a->t_self, &b->t_self);
}

static inline const char *
tool_column_name(const ToolTable *table, AttrNumber attnum)
{
	return NameStr(TupleDescAttr(table->desc, attnum - 1)->attname);
}

/* The tree column that sorts siblings. */
static inline AttrNumber
tool_order_column(const ToolTable *table)
{
	return table->options->columns[table->options->encoding->order_column];
}

static inline bool
tool_has_id(const ToolTable *table, HeapTuple row)
{
	return !heap_attisnull(row, table->options->id, table->desc);
}

static inline ToolValue
tool_get(const ToolTable *table, HeapTuple row, AttrNumber attnum)
{
	return tool_value_of(table->desc, row, attnum);
}

#endif
