/*
 * inherit.c
 *	  Computing a row's inherited columns from its parent's.
 */
#include "postgres.h"

#include "executor/executor.h"

#include "rules/expression.h"
#include "rules/inherit.h"

struct TreeInheritor
{
	ExprContext *context;
	int ncolumns;
	TreeFormula formulas[FLEXIBLE_ARRAY_MEMBER];
};

TreeInheritor *
tree_inheritor_open(Relation rel, Tree *tree)
{
	int ncolumns = tree->rules.ninherited;
	TreeInheritor *inheritor =
		palloc(offsetof(TreeInheritor, formulas) + ncolumns * sizeof(TreeFormula));

	inheritor->ncolumns = ncolumns;
	inheritor->context = CreateStandaloneExprContext();
	inheritor->context->ecxt_param_exec_vals =
		palloc0(ncolumns * sizeof(ParamExecData));
	for (int i = 0; i < ncolumns; i++)
		inheritor->formulas[i] =
			tree_formula_open(list_nth(tree->rules.inherited_rules, i), rel, tree);
	return inheritor;
}

void
tree_inherit(TreeInheritor *inheritor, TupleTableSlot *row, const NullableDatum *parent,
			 NullableDatum *values)
{
	ExprContext *context = inheritor->context;

	context->ecxt_scantuple = row;
	for (int i = 0; i < inheritor->ncolumns; i++)
	{
		context->ecxt_param_exec_vals[i].value = parent ? parent[i].value : (Datum) 0;
		context->ecxt_param_exec_vals[i].isnull = parent == NULL || parent[i].isnull;
	}

	for (int i = 0; i < inheritor->ncolumns; i++)
	{
		const TreeFormula *formula = &inheritor->formulas[i];
		Form_pg_attribute column =
			TupleDescAttr(row->tts_tupleDescriptor, formula->rule->column - 1);
		Datum value = tree_formula_run(formula, context, &values[i].isnull);

		values[i].value =
			values[i].isnull ? (Datum) 0
							 : tree_value_copy(value, column->attbyval, column->attlen);
	}
	ResetExprContext(context);
}
