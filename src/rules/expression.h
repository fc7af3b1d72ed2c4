/*
 * expression.h
 *	  Running the expression of a rule.
 */
#ifndef NT_RULES_EXPRESSION_H
#define NT_RULES_EXPRESSION_H

#include "nodes/execnodes.h"

#include "catalog/identity.h"
#include "catalog/tree.h"
#include "rules/names.h"

/* A rule that is ready to run. */
typedef struct TreeFormula
{
	const TreeRule *rule;
	ExprState *state;
	bool may_read; /* may the current user read its inputs in every row? */
	TreeNames names;
	Oid host; /* the table as whose owner it runs; 0 for the current user */
} TreeFormula;

/*
 * Make a rule ready to run as the current user, in the current memory context.  "rel"
 * is the table whose rows it reads.
 */
extern TreeFormula tree_formula_open(TreeRule *rule, Relation rel, const Tree *tree);

/*
 * Evaluate a formula, in the context's per-tuple memory.  The row is the scan tuple,
 * and the parent's columns are executor parameters, numbered as in
 * tree->rules.inherited.  The result has the inherited column's type or the total's
 * "type", and for a skip is a boolean.
 */
extern Datum tree_formula_run(const TreeFormula *formula, ExprContext *context,
							  bool *isnull);

/*
 * Does the role own a resolved total's source, or may it read all that the total
 * counts?
 */
extern bool tree_may_read_source(const TreeRule *rule, Oid role);

/* Raise 42P17 unless a resolved rule is immutable.  Runs some of it, as the owner. */
extern void tree_rule_require_immutable(const TreeRule *rule, const Tree *tree);

/* Raise 42P17 for an expression, with this sentence as the reason. */
pg_noreturn extern void tree_raise_bad_expression(const char *reason);

/*
 * Return the SQL that gives each loose function of a resolved rule a search_path of its
 * own, or NULL if the rule has none.
 */
extern const char *tree_rule_pinning_commands(const TreeRule *rule, Relation rel,
											  const Tree *tree);

/* Does the expression call only code that the role or a superuser controls? */
extern bool tree_expression_is_trusted(Expr *expression, Oid role);

#endif
