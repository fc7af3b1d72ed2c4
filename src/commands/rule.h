/*
 * rule.h
 *	  What the commands on totals and inherited columns share.
 */
#ifndef NT_COMMANDS_RULE_H
#define NT_COMMANDS_RULE_H

#include "schema/command_locks.h"
#include "schema/rule_parts.h"

/*
 * Open the table in a function's first argument, to add or drop a rule.  This checks
 * the owner, takes the planner's locks, and settles any pending changes.
 */
extern Relation tree_rule_open(FunctionCallInfo fcinfo, const char *function,
							   TreeLockPlanner planner);
/*
 * For such a planner: raise 0A000 unless the table is a tree's root, and return the
 * argument that names the rule.
 */
extern const char *tree_rule_check_call(FunctionCallInfo fcinfo, Relation rel);
/* Raise 22004 if this argument is NULL. */
extern void tree_rule_require_argument(FunctionCallInfo fcinfo, int number,
									   const char *name);

/* Parse one expression over a row of "rel", and perhaps its parent; or raise 42P17. */
extern Expr *tree_rule_parse(Relation rel, const char *sql, bool has_parent);

/*
 * The same rule among those that are stored, or NULL.  Raises 42710 if another has its
 * name.  "rel" is the table whose rows it reads.
 */
extern const TreeRule *tree_rule_find_same(List *stored, const TreeRule *rule,
										   Relation rel);
#endif
