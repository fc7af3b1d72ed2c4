/*
 * lock_plans.h
 *	  The locks that the commands on a whole table take, for tree_open_for_command.
 */
#ifndef NT_COMMANDS_LOCK_PLANS_H
#define NT_COMMANDS_LOCK_PLANS_H

#include "schema/command_locks.h"

/* For tree_attach, given its argument unique_index, which may be NULL. */
extern void tree_plan_attach(TreeLockPlan *plan, Relation rel,
							 NullableDatum unique_index);

extern void tree_plan_detach(TreeLockPlan *plan, Relation rel, FunctionCallInfo fcinfo);
extern void tree_plan_rebuild(TreeLockPlan *plan, Relation rel,
							  FunctionCallInfo fcinfo);
extern void tree_plan_resize(TreeLockPlan *plan, Relation rel, FunctionCallInfo fcinfo);

#endif
