/*
 * rule_parts.h
 *	  Storing rules, and bringing a table's values into line with them.
 */
#ifndef NT_SCHEMA_RULE_PARTS_H
#define NT_SCHEMA_RULE_PARTS_H

#include "catalog/rule_store.h"

/* Store a rule whose columns are numbered as this table's. */
extern void tree_rule_store(const TreeRule *rule, Oid relid, Oid schema);
/* Store a rule again in the trigger that it was read from. */
extern void tree_rule_replace(const TreeRule *rule, Oid relid, Oid schema);
/* Confirm a stored rule as its owner; see catalog/trust.c. */
extern void tree_rule_confirm(const TreeRule *rule, Oid relid);

/* Among a table's stored rules, the one for this inherited column that is no clone. */
extern TreeRule *tree_inherited_own_copy(List *stored, const char *name);
/*
 * Give a leaf its own copies of its root's inherited rules, and let their columns be
 * NULL.
 */
extern void tree_inherited_prepare(Oid leaf, Oid schema);
/* Would that drop a NOT NULL or a trigger, and so lock out the leaf's readers? */
extern bool tree_inherited_prepare_drops(Relation leaf);
/* Recompute a leaf's inherited columns, if any; returns the number of rows changed. */
extern uint64 tree_inherited_fill(Oid leaf, int number);

/* Count a tree's totals afresh, as the owner. The lists are tree_totals_mend's. */
extern void tree_rules_count(Oid level, int number, List *leaves, List *names);

#endif
