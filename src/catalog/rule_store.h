/*
 * rule_store.h
 *	  How triggers store rules, and the other triggers that totals have.
 */
#ifndef NT_CATALOG_RULE_STORE_H
#define NT_CATALOG_RULE_STORE_H

#include "utils/reltrigger.h"

#include "catalog/rules.h"

#define TREE_RULE_FUNCTION "tree_rule"
#define TREE_TOTALS_FUNCTION "tree_totals_upkeep"

/* The function that the table's triggers call to store a rule; 0 if none does. */
extern Oid tree_rule_function(Relation rel);
/* Every rule that is stored on the table, usable or not. */
extern List *tree_rules_stored(Relation rel);
/*
 * The halves of totals that a source has, each with only its name, trigger, side table,
 * source key and expression.  This takes no lock, so DDL on a source holds up no tree.
 */
extern List *tree_source_halves(Oid source, Oid function);

/* What follows the name in CREATE TRIGGER, for a rule on this table. */
extern char *tree_rule_encode(const TreeRule *rule, Oid relid, Oid schema);
/* The same for its half on its source. */
extern char *tree_rule_encode_half(const TreeRule *rule, Oid schema);
/* A rule's expression as a user would write it, given the table whose rows it reads. */
extern char *tree_rule_text(const TreeRule *rule, Oid relid);

/* The jobs of the triggers that call TREE_TOTALS_FUNCTION: its one argument. */
#define TOTALS_TRUNCATE "truncate" /* on the table's leaves, and on the side table */
#define TOTALS_GUARD "guard"	   /* on the side table, against others' writes */
#define TOTALS_SIDE "side"		   /* on the side table; FROM names the tree's */
#define TOTALS_COLLECT "collect"   /* on a source, for each tree, which FROM names */
#define TOTALS_SETTLE "settle"	   /* on a source */

/* Copies of the table's triggers that have this job, or any if it is NULL. */
extern List *tree_totals_triggers(Relation rel, const char *job);
/* The one of those whose FROM names this table, or none if it is 0; or NULL. */
extern const Trigger *tree_totals_trigger(Relation rel, const char *job, Oid from);

#endif
