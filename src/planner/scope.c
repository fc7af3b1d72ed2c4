/*
 * scope.c
 *	  Correcting estimates for the conditions on a scope that a tag already implies.
 *
 * In "site = 7 AND node <@ x", or a join that compares both, the first condition turns
 * down no row that the second passes.  The planner takes them for independent, and so
 * would expect too few rows by the number of scopes.  Our estimates make up for that.
 */
#include "postgres.h"

#include "optimizer/optimizer.h"
#include "parser/parsetree.h"
#include "planner/scope.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"

List *(*ni_scope_of_column)(Oid relid, AttrNumber column);

/* Return the expression as this column of the relation, or NULL if it is anything else.
 */
static Var *
as_column(Node *expression, const RelOptInfo *rel, AttrNumber attnum)
{
	Var *var;

	while (IsA(expression, RelabelType))
		expression = (Node *) ((RelabelType *) expression)->arg;
	var = (Var *) expression;
	return IsA(var, Var) && (Index) var->varno == rel->relid && var->varattno == attnum
			   ? var
			   : NULL;
}

/* Return the column if the clause compares it with "=", or else NULL. */
static Var *
equated_column(const RestrictInfo *clause, const RelOptInfo *rel, AttrNumber attnum)
{
	OpExpr *op = (OpExpr *) clause->clause;
	Var *var;

	if (!IsA(op, OpExpr) || list_length(op->args) != 2)
		return NULL;
	var = as_column(linitial(op->args), rel, attnum);
	if (var == NULL)
		var = as_column(lsecond(op->args), rel, attnum);
	return var != NULL && get_oprrest(op->opno) == F_EQSEL ? var : NULL;
}

/* Return the column if a join equates it with something in these relations. */
static Var *
joined_column(PlannerInfo *root, const RelOptInfo *rel, AttrNumber attnum,
			  Relids joined)
{
	Var *var = NULL;
	ListCell *cell;
	ListCell *member;

	foreach(cell, rel->joininfo)
		if (bms_overlap(lfirst_node(RestrictInfo, cell)->clause_relids, joined) &&
			(var = equated_column(lfirst(cell), rel, attnum)) != NULL)
			return var;
	foreach(cell, root->eq_classes)
	{
		EquivalenceClass *class = lfirst(cell);

		if (!bms_overlap(class->ec_relids, joined))
			continue;
		foreach(member, class->ec_members)
			if ((var =
					 as_column((Node *) ((EquivalenceMember *) lfirst(member))->em_expr,
							   rel, attnum)) != NULL)
				return var;
	}
	return NULL;
}

static double
column_factor(PlannerInfo *root, const RelOptInfo *rel, AttrNumber attnum,
			  Relids joined)
{
	VariableStatData scope;
	bool guessed;
	double distinct;
	Var *var;
	ListCell *cell;

	foreach(cell, rel->baserestrictinfo)
		if (equated_column(lfirst(cell), rel, attnum) != NULL)
			return 1 / Max(clause_selectivity(root, lfirst(cell), 0, JOIN_INNER, NULL),
						   1 / Max(rel->tuples, 1));
	if ((var = joined_column(root, rel, attnum, joined)) == NULL)
		return 1;
	examine_variable(root, (Node *) var, 0, &scope);
	distinct = get_variable_numdistinct(&scope, &guessed);
	ReleaseVariableStats(scope);
	return distinct;
}

double
ni_scope_factor(PlannerInfo *root, const VariableStatData *column, Relids joined)
{
	const RelOptInfo *rel = column->rel;
	double factor = 0;
	ListCell *cell;

	if (rel == NULL || rel->rtekind != RTE_RELATION || !IsA(column->var, Var))
		return 0;
	foreach(cell, ni_scope_of_column(planner_rt_fetch(rel->relid, root)->relid,
									 ((Var *) column->var)->varattno))
		factor = Max(factor, 1) *
				 column_factor(root, rel, (AttrNumber) lfirst_int(cell), joined);
	return factor;
}
