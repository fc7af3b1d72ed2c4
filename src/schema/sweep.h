/*
 * total_sweep.h
 *	  Dropping the parts that no total uses any more.
 */
#ifndef NT_SCHEMA_TOTAL_SWEEP_H
#define NT_SCHEMA_TOTAL_SWEEP_H

#include "nodes/pg_list.h"

#include "schema/command_locks.h"

/*
 * Drop the parts that no stored rule of a table uses, where the caller owns them.  None
 * of the tables is open.
 */
extern void tree_total_sweep(Oid root, Oid schema);
/* Add the locks that a sweep will need when only these of the stored rules are left. */
extern void tree_total_plan_sweep(TreeLockPlan *plan, Oid root, Oid schema,
								  List *rules);

#endif
