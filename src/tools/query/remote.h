/*
 * remote.h
 *	  Running a tool's queries on a table that Citus has distributed.
 */
#ifndef NT_TOOLS_QUERY_REMOTE_H
#define NT_TOOLS_QUERY_REMOTE_H

#include "nodes/params.h"
#include "tcop/dest.h"

#include "tools/query/value.h"

/* What one call of a tool knows of such a table. */
typedef struct ToolRemote
{
	Relation rel;
	AttrNumber column; /* by which it is distributed, or 0 */
	List *starts;	   /* copies of the rows that the call's arguments stand for */
	int64 nqueries;
	MemoryContext context;
} ToolRemote;

/* NULL if the table's rows are here. */
extern ToolRemote *tool_remote_begin(Relation rel);
/*
 * Run a query, whose condition gives the distribution column this value.  The value's
 * type is 0 if it gives none.  A limit of 0 is none.
 */
extern void tool_remote_read(ToolRemote *remote, const char *sql, ParamListInfo params,
							 ToolValue key, int64 limit, DestReceiver *receiver);
/* Note a stored row that an argument stands for. */
extern void tool_remote_note_start(ToolRemote *remote, HeapTuple row);
/* Raise 40001 if one of those has changed since. */
extern void tool_remote_end(ToolRemote *remote);

#endif
