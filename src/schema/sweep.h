/*
 * sweep.h
 *	  Dropping the parts that are no longer needed.
 */
#ifndef NT_SCHEMA_SWEEP_H
#define NT_SCHEMA_SWEEP_H

#include "schema/command_locks.h"

/*
 * Drop the parts that no stored rule of a table uses, where the caller owns them.  None
 * of the tables is open.
 */
extern void tree_total_sweep(Oid root, Oid schema);
/* Add the locks that a sweep will need when only these of the stored rules are left. */
extern void tree_total_plan_sweep(TreeLockPlan *plan, Oid root, Oid schema,
								  List *rules);

/*
 * Drop the rules and all our triggers from a table and its partitions, and sweep.  The
 * indexes and the foreign key stay, since they may be the user's.  Returns whether any
 * level had a description or a working trigger.
 */
extern bool tree_drop_parts(Oid root, Oid schema);

#endif
