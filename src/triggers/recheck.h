/*
 * recheck.h
 *	  Keeping a write that has waited for a move from dropping rows in silence.
 */
#ifndef NT_TRIGGERS_RECHECK_H
#define NT_TRIGGERS_RECHECK_H

#include "executor/execdesc.h"

/* The server's recheck of one row, as the functions that it calls see it. */
typedef struct TreeRecheck
{
	MemoryContext memory; /* of the executor state in which it runs */
	List *direct_calls;	  /* see comparisons.h */
	Snapshot latest;	  /* for those calls; NULL if they use the statement's */
	uint64 serial;		  /* changes with "latest" */
} TreeRecheck;

/*
 * Watch the rechecks of a ModifyTable or a LockRows node, which has yet to make one. It
 * does no harm to call this again.
 */
extern void tree_watch_rechecks(PlanState *node);

/* Raise 40001 if a ModifyTable that ran unwatched may have dropped a row that moved. */
extern void tree_require_watched_rechecks(ModifyTableState *node);

/* The recheck that is running, if this call belongs to its plan; else NULL. */
extern const TreeRecheck *tree_recheck_of(const FmgrInfo *function);

#endif
