/*
 * executor.h
 *	  Which writing query is running, and how far it has got.
 *
 * A trigger is told neither which query fired it nor whether that query has more
 * rows to write.  Queries are followed only in a transaction that has written to a
 * managed table.
 */
#ifndef NT_TRIGGERS_EXECUTOR_H
#define NT_TRIGGERS_EXECUTOR_H

#include "executor/execdesc.h"

typedef struct TreeQuery
{
	const QueryDesc *query;
	int depth;		/* the trigger depth at which it was started */
	bool finishing; /* its main part is done, and AFTER triggers come next */

	/* The memory of the innermost query of any kind, which may be one that reads. */
	MemoryContext memory;
	const PlannedStmt *plan; /* of the same query */
} TreeQuery;

/*
 * For the hooks, around ExecutorRun and ExecutorFinish.  The first returns the state
 * that the second puts back, also after an error.
 */
extern TreeQuery tree_executor_enter(QueryDesc *query, bool finishing);
extern void tree_executor_leave(const TreeQuery *outer);

/* The innermost writing query, or NULL. */
extern const TreeQuery *tree_running_query(void);

/* Is that query a foreign key's action? */
extern bool tree_query_is_action(void);

/* Does the running statement only insert, or only update?  False if that is unknown. */
extern bool tree_query_only(CmdType operation);

/* Does its plan suggest that the running statement writes at most one row? */
extern bool tree_query_writes_one_row(void);

/* Is this the memory of the innermost running query, whether or not that writes? */
extern bool tree_is_running_query_memory(MemoryContext context);

#endif
