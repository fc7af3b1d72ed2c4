/*
 * inherit.c
 *	  Computing a row's inherited columns from its parent's.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "utils/datum.h"

#include "rules/expression.h"
#include "rules/inherit.h"

/* An inherited column: its rule, and how to copy a value of it. */
typedef struct Column
{
	TreeFormula formula;
	int16 length;
	bool by_value;
} Column;

struct TreeInheritor
{
	ExprContext *context;
	int ncolumns;
	Column columns[FLEXIBLE_ARRAY_MEMBER];
};

TreeInheritor *
tree_inheritor_open(Relation rel, Tree *tree)
{
	int ncolumns = tree->rules.ninherited;
	TreeInheritor *inheritor =
		palloc(offsetof(TreeInheritor, columns) + ncolumns * sizeof(Column));

	inheritor->ncolumns = ncolumns;
	inheritor->context = CreateStandaloneExprContext();
	inheritor->context->ecxt_param_exec_vals =
		palloc0(ncolumns * sizeof(ParamExecData));
	for (int i = 0; i < ncolumns; i++)
	{
		TreeRule *rule = list_nth(tree->rules.inherited_rules, i);
		TreeFormula formula = tree_formula_open(rule, rel, tree);
		Form_pg_attribute column =
			TupleDescAttr(RelationGetDescr(rel), rule->column - 1);

		inheritor->columns[i] = (Column){formula, column->attlen, column->attbyval};
	}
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
		const Column *column = &inheritor->columns[i];
		Datum value = tree_formula_run(&column->formula, context, &values[i].isnull);

		if (values[i].isnull)
			values[i].value = (Datum) 0;
		else if (column->length == -1)
			values[i].value = PointerGetDatum(PG_DETOAST_DATUM_COPY(value));
		else
			values[i].value = datumCopy(value, column->by_value, column->length);
	}
	ResetExprContext(context);
}
