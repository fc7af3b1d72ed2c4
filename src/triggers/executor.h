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
	int depth;		/* of triggers, where it was started */
	bool finishing; /* its main part is done, and AFTER triggers come next */
} TreeQuery;

extern void tree_executor_init(void);

/* The innermost writing query, or NULL. */
extern const TreeQuery *tree_running_query(void);

/* Is this the memory of the innermost running query, which may only read? */
extern bool tree_is_running_query_memory(MemoryContext context);

#endif
