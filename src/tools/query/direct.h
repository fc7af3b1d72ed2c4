/*
 * direct.h
 *	  Reading a table without SQL, for a caller from whom SQL would hide nothing.
 *
 * This gives the rows that a query with tool_where_match would give: those that the
 * active snapshot shows, with the same predicate locks.  It spares the executor, which
 * is most of the cost of a small lookup.  A tool keeps one implementation, and fetches
 * its rows either here or through query.h.
 */
#ifndef NT_TOOLS_QUERY_DIRECT_H
#define NT_TOOLS_QUERY_DIRECT_H

#include "tools/query/table.h"

typedef struct ToolDirect
{
	/* The current row, by attnum - 1.  Only the wanted columns are filled in. */
	Datum *values;
	bool *isnull;

	/* The rest is private. */
	ToolTable *table;
	TupleTableSlot *slot;
	const TreeIndex *index; /* NULL for a scan of the whole table */
	TreeIndexScan lookup;
	struct TableScanDescData *whole;
	Buffer visibility_map;
	int ncolumns;
	struct ToolDirectColumn *columns; /* those that are wanted or tested */
	List *tests;					  /* of "match" */
} ToolDirect;

/*
 * May the call read directly?  It may if the caller has SELECT on the whole table and
 * no policy applies.  Set the wanted columns and "match" first.
 */
extern bool tool_may_read_directly(const ToolTable *table);

/*
 * Prepare lookups in an index, whose keys are among these.  Return NULL if the index is
 * missing, or is of no use to the active snapshot.  "match" is not tested on the
 * index's keys, so the caller must look up values that pass it.
 */
extern ToolDirect *tool_direct_open(ToolTable *table, const TreeIndex *index,
									const TreeKey *keys);
/* Start a lookup.  The values are in the order of the TreeKeys, and none is NULL. */
extern void tool_direct_seek(ToolDirect *direct, const Datum *values);
/* Start a scan of the whole table. */
extern ToolDirect *tool_direct_scan(ToolTable *table);

/* Go to the next row.  Its values last until the next call. */
extern bool tool_direct_next(ToolDirect *direct);

/*
 * Prepare lookups that give rows as a query does, or return NULL as tool_direct_open
 * does.  They are started by tool_direct_seek, or with any conditions by
 * tool_direct_start.
 */
extern ToolDirect *tool_direct_open_rows(ToolTable *table, const TreeIndex *index);
extern void tool_direct_start(ToolDirect *direct, ScanKey conditions, int nconditions,
							  bool to_count);
/* Form the next row, or NULL.  "match" applies only if "matches" is set. */
extern HeapTuple tool_direct_row(ToolDirect *direct, bool matches);
/* Count the rows of a lookup that was started for that, whatever "match" says. */
extern int64 tool_direct_count(ToolDirect *direct);

extern void tool_direct_close(ToolDirect *direct);

#endif
