/*
 * rule.h
 *	  What the commands on totals and inherited columns share.
 */
#ifndef NT_COMMANDS_RULE_H
#define NT_COMMANDS_RULE_H

#include "catalog/rule_store.h"
#include "catalog/tree.h"
#include "schema/command_locks.h"

/*
 * Plan the locks that every command needs: on a table and its partitions, on its side
 * table, and a reader's on its sources and on the levels above it.  If the table's mode
 * is a reader's, its partitions are left out.
 */
extern void tree_rule_plan_locks(TreeLockPlan *plan, Relation rel, LOCKMODE mode,
								 LOCKMODE side_mode);
/*
 * Open the table in a function's first argument to add or drop a rule: for its owner,
 * with the planner's locks, and nothing left to settle.
 */
extern Relation tree_rule_open(FunctionCallInfo fcinfo, const char *function,
							   TreeLockPlanner planner);
/*
 * For such a planner: raise unless the table is a tree's root.  Returns the rule's
 * name.
 */
extern const char *tree_rule_check_call(FunctionCallInfo fcinfo, Relation rel);
/* Raise 22004 if this argument is NULL. */
extern void tree_rule_require_argument(FunctionCallInfo fcinfo, int number,
									   const char *name);

/* Parse one expression over a row of "rel", and perhaps its parent; or raise 42P17. */
extern Expr *tree_rule_parse(Relation rel, const char *sql, bool has_parent);

/*
 * The same rule among those that are stored, or NULL.  Raises 42710 if another has its
 * name. "rel" is the table whose rows it reads.
 */
extern const TreeRule *tree_rule_find_same(List *stored, const TreeRule *rule,
										   Relation rel);
/* Store a rule whose columns are numbered as this table's, which is not open. */
extern void tree_rule_store(const TreeRule *rule, Oid relid, Oid schema);
/* Vouch for a stored rule, as its owner. */
extern void tree_rule_confirm(const TreeRule *rule, Oid relid);
/* A name that no trigger of the table or of its partitions has. */
extern const char *tree_rule_trigger_name(Oid relid, const char *prefix,
										  const char *name);

#endif
