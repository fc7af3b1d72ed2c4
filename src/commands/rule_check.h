/*
 * rule_hooks.h
 *	  The part that rules play in the commands on a whole table.
 *
 * Each takes a table that is locked, and does nothing if that has no rules.
 */
#ifndef NT_COMMANDS_RULE_HOOKS_H
#define NT_COMMANDS_RULE_HOOKS_H

#include "nodes/execnodes.h"

/* For tree_attach: give a leaf that is not open its root's rules, but no sums. */
extern void tree_rules_prepare_leaf(Oid leaf, Oid schema);
/* For tree_attach, at its end: count the totals of those leaves, all in one pass. */
extern void tree_rules_count_leaves(Oid root, List *leaves);
/* For tree_detach: raise 2BP01 if the table or a partition has a rule. */
extern void tree_rules_require_none(Oid root, Oid schema);
/* For tree_detach: end the rules of a table that is not open, and of its partitions. */
extern void tree_rules_detach(Oid root, Oid schema);
/* For tree_rebuild: count the totals at and below one level afresh, as the owner. */
extern void tree_rules_mend_totals(Oid level);
/* The same for some leaves and some totals, as tree_totals_mend takes them. */
extern void tree_rules_count(Oid level, List *leaves, List *names);

/* Add to the result of tree_check, whose caller may read the whole table. */
extern void tree_rules_check(Oid level, ReturnSetInfo *result);
/* Add to the result of tree_health. */
extern void tree_rules_health(Oid schema, ReturnSetInfo *result);

#endif
