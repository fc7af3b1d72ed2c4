/*
 * catch_up.h
 *	  Mending what was written while upkeep was absent, or noting that we could not.
 */
#ifndef NT_EVENTS_CATCH_UP_H
#define NT_EVENTS_CATCH_UP_H

#include "catalog/attempt.h"
#include "catalog/identity.h"
#include "catalog/tree.h"
#include "schema/command_locks.h"

typedef struct CatchUp
{
	Oid root;
	List *suspects;	   /* the levels whose rows may be wrong, with all below them */
	List *totals;	   /* the names of the totals to count in all leaves */
	bool must_succeed; /* is a failure the command's, and not only a warning? */
	bool is_quiet;	   /* is it no news if a level lacks a part that the mend needs? */
} CatchUp;

/* The trees of a table, which is left locked for reading; NIL if it is gone. */
extern List *ddl_trees(Oid relid);
/* Is a working trigger off, on this level or on one above? */
extern bool ddl_upkeep_is_off(Oid level);

/* Add the locks for mending the rows at and below one level of a root. */
extern void ddl_plan_rows(TreeLockPlan *plan, Oid root, Oid level);
/* Add those for counting a root's totals. */
extern void ddl_plan_totals(TreeLockPlan *plan, Oid root);
/* Add a lock on the root's side table, if it has one. */
extern void ddl_plan_side(TreeLockPlan *plan, Oid root, LOCKMODE mode);

/* Mend as the table's owner.  What cannot be mended is noted as stale. */
extern void ddl_catch_up(const CatchUp *job);
/* The same after a command that had no locks on the table: this takes them first. */
extern void ddl_lock_and_catch_up(CatchUp *job);

/*
 * Run an action whose failure must not fail the user's command, and return its error or
 * NULL.  A cancel is raised again, and so is a conflict with another transaction,
 * which says nothing of the table and passes when the command is retried.
 */
extern ErrorData *ddl_try(bool (*action)(void *argument), void *argument);
/* Act as a root's owner, and so that internal triggers fire even on a replica. */
extern TreeIdentity ddl_become_owner(Oid root);

#endif
