/*
 * sweep.h
 *	  Dropping the parts that are no longer needed.
 */
#ifndef NT_SCHEMA_SWEEP_H
#define NT_SCHEMA_SWEEP_H

#include "catalog/roster.h"
#include "schema/command_locks.h"

/*
 * Drop the parts that no stored rule of a table uses, where the caller owns them.  None
 * of the tables is open.
 */
extern void tree_total_sweep(Oid root, Oid schema);
/* Add the locks that a sweep will need when only these of the stored rules are left. */
extern void tree_total_plan_sweep(TreeLockPlan *plan, Oid root, Oid schema,
								  List *rules);

/* Drop one level's descriptions of the trees with these numbers, and their mentions. */
extern void tree_drop_descriptions(Oid level, const Bitmapset *numbers);

/* Is a rule that this level stores one of this tree's?  NULL stands for any tree. */
extern bool tree_rule_is_of(const TreeRule *rule, Oid level,
							const TreeEntrant *entrant);

/*
 * Drop one tree's rules and descriptions from a table and its partitions, and sweep.
 * For NULL, drop all the rules and all our triggers.  The indexes and the foreign key
 * stay, since they may be the user's.  Returns whether any level had a description or a
 * working trigger.
 */
extern bool tree_drop_parts(Oid root, Oid schema, const TreeEntrant *entrant);

#endif
