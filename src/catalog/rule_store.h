/*
 * rule_store.h
 *	  How triggers store rules.
 */
#ifndef NT_CATALOG_RULE_STORE_H
#define NT_CATALOG_RULE_STORE_H

#include "catalog/parts.h"

/* Every rule that is stored on the table, usable or not. */
extern List *tree_rules_stored(Relation rel);
/*
 * The halves of totals that a source has, each with only its name, trigger, side table,
 * source key and expression.  This takes no lock, so DDL on a source holds up no tree.
 */
extern List *tree_source_halves(Oid source, Oid function);

/* Set a total's type, collation and order from its expression and its aggregate. */
extern void tree_total_describe(TreeRule *total);
/* Give a total this expression as its "skip". */
extern void tree_total_set_skip(TreeRule *total, Expr *expression);
/* The items of the ROW in the condition of a rule's trigger; NIL if it has another
 * form. */
extern List *tree_rule_items(Node *node);

/* What follows the name in CREATE TRIGGER, for a rule on this table. */
extern char *tree_rule_encode(const TreeRule *rule, Oid relid, Oid schema);
/* The same for its half on its source. */
extern char *tree_rule_encode_half(const TreeRule *rule, Oid schema);
/* A rule's expression as a user would write it, given the table whose rows it reads. */
extern char *tree_rule_text(const TreeRule *rule, Oid relid);

#endif
