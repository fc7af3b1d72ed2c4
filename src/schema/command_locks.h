/*
 * command_locks.h
 *	  Taking all the table locks of a command together, before it does any work.
 */
#ifndef NT_SCHEMA_COMMAND_LOCKS_H
#define NT_SCHEMA_COMMAND_LOCKS_H

#include "fmgr.h"
#include "storage/lockdefs.h"
#include "utils/relcache.h"

/* Tables in the order in which to lock them, each with the strongest mode asked for. */
typedef struct TreeLockPlan TreeLockPlan;

/*
 * Lists the locks that a command needs, given its table as it is now.  It is called at
 * least twice, may take a reader's locks, and must change nothing.
 */
typedef void (*TreeLockPlanner)(TreeLockPlan *plan, Relation rel,
								FunctionCallInfo fcinfo);

/* Add a table at the end of the plan, or strengthen its lock where it stands. */
extern void tree_plan_lock(TreeLockPlan *plan, Oid relid, LOCKMODE mode);
/* The same for a table and its partitions, parents first. */
extern void tree_plan_levels(TreeLockPlan *plan, Oid relid, LOCKMODE mode);
/*
 * The same for a source.  It moves to the front, since its writers lock it before the
 * tree.
 */
extern void tree_plan_source(TreeLockPlan *plan, Oid relid, LOCKMODE mode);
/*
 * Plan the locks on a table and all that belongs to it: "mode" on the table and its
 * partitions, "side_mode" on its side table, and a reader's lock on its sources and the
 * levels above it.  If "mode" is a reader's, the partitions are left out.
 */
extern void tree_plan_table(TreeLockPlan *plan, Relation rel, LOCKMODE mode,
							LOCKMODE side_mode);

/*
 * Take all the locks that a function lists, under the same terms as a TreeLockPlanner.
 * Its last call is made with them held.
 */
typedef void (*TreeLockLister)(TreeLockPlan *plan, void *argument);
extern void tree_take_locks(TreeLockLister lister, void *argument);

/* Like tree_open_owned, but with all the locks of a plan. */
extern Relation tree_open_for_command(FunctionCallInfo fcinfo, const char *function,
									  TreeLockPlanner planner);

#endif
