/*
 * values.c
 *	  Running the expressions of totals over rows, as the current user.
 */
#include "postgres.h"

#include "access/xact.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "totals/values.h"
#include "utils/lsyscache.h"

/* A rule that is prepared for one user to run.  The rule outlasts the evaluator. */
typedef struct PreparedRule
{
	TreeFormula formula;
	Oid user;
} PreparedRule;

/* The subtransaction in which the outermost expression is running, if one is. */
static SubTransactionId running;

bool
tree_values_are_running(void)
{
	return running != InvalidSubTransactionId;
}

void
tree_values_require_idle(void)
{
	if (tree_values_are_running())
		ereport(
			ERROR, errcode(ERRCODE_TRIGGERED_DATA_CHANGE_VIOLATION),
			errmsg("the expression of a total cannot write a table that has totals"),
			errhint("Let it call only functions that really are immutable."));
}

/* An expression that has caught an error of its own goes on running. */
void
tree_values_rollback(SubTransactionId subxact)
{
	if (running >= subxact)
		running = InvalidSubTransactionId;
}

/* Find the rule as the current user has prepared it, or prepare it. */
static const TreeFormula *
get_formula(TreeEvaluator *evaluator, TreeRule *rule, TreeCountedRow row)
{
	MemoryContext caller;
	ListCell *cell;
	PreparedRule *prepared;

	foreach(cell, evaluator->prepared)
	{
		prepared = lfirst(cell);
		if (prepared->formula.rule == rule && prepared->user == GetUserId())
			return &prepared->formula;
	}
	caller = MemoryContextSwitchTo(evaluator->context);
	if (evaluator->row_context == NULL)
		evaluator->row_context = CreateStandaloneExprContext();
	prepared = palloc(sizeof(PreparedRule));
	*prepared = (PreparedRule){tree_formula_open(rule, row.rel, row.tree), GetUserId()};
	evaluator->prepared = lappend(evaluator->prepared, prepared);
	MemoryContextSwitchTo(caller);
	return &prepared->formula;
}

static NullableDatum
evaluate(TreeEvaluator *evaluator, TreeRule *rule, TreeCountedRow row)
{
	SubTransactionId outer = running;
	const TreeFormula *formula;
	NullableDatum result;

	if (!tree_values_are_running())
		running = GetCurrentSubTransactionId();
	formula = get_formula(evaluator, rule, row);
	ResetExprContext(evaluator->row_context);
	evaluator->row_context->ecxt_scantuple = row.slot;
	result.value = tree_formula_run(formula, evaluator->row_context, &result.isnull);
	running = outer;
	return result;
}

TreeAmount
tree_total_value(TreeEvaluator *evaluator, TreeRule *total, TreeCountedRow row)
{
	NullableDatum result = evaluate(evaluator, total, row);
	MemoryContext caller;
	TreeAmount amount = {0};

	if (result.isnull)
		return amount;
	caller = MemoryContextSwitchTo(evaluator->row_context->ecxt_per_tuple_memory);
	amount = tree_amount_of(total, result.value);
	MemoryContextSwitchTo(caller);
	if (total->aggregate == TOTAL_SUM && amount.large != NULL &&
		(numeric_is_nan(amount.large) || numeric_is_inf(amount.large)))
		ereport(
			ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
			errmsg("total \"%s\" cannot add a value that is not finite", total->name),
			errdetail("NaN or an infinity could never be subtracted again."),
			errhint("Store a number or NULL, or leave such values out with CASE in "
					"the total's expression."));
	return amount;
}

bool
tree_total_skips(TreeEvaluator *evaluator, TreeRule *total, TreeCountedRow row)
{
	NullableDatum result;

	if (total->skip == NULL)
		return false;
	result = evaluate(evaluator, total->skip, row);
	return !result.isnull && DatumGetBool(result.value);
}

Bitmapset *
tree_totals_skipping(TreeEvaluator *evaluator, TreeCountedRow row,
					 const Bitmapset *wanted)
{
	Bitmapset *columns = NULL;
	ListCell *cell;

	if (!row.tree->rules.has_skip)
		return NULL;
	foreach(cell, row.tree->rules.totals)
	{
		TreeRule *total = lfirst(cell);

		if ((wanted == NULL || bms_is_member(total->column, wanted)) &&
			tree_total_skips(evaluator, total, row))
			columns = bms_add_member(columns, total->column);
	}
	return columns;
}

void
tree_total_bind_source(TreeRule *total, Relation source, const Tree *tree)
{
	bool fits;
	ListCell *part;
	ListCell *column;

	tree_rule_resolve(total, source);
	if (total->planned != NULL)
		return;
	fits = source->rd_rel->relkind == RELKIND_RELATION &&
		   tree_rule_problem(total, tree, NULL) == NULL;
	forboth(part, tree->rules.key, column, total->source_key)
		fits &= tree_key_accepts(
			&tree->keys[lfirst_int(part)],
			TupleDescAttr(RelationGetDescr(source), lfirst_int(column) - 1)->atttypid);
	if (!fits)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("total \"%s\" does not fit its source, table \"%s\"",
					   total->name, RelationGetRelationName(source)),
				errhint("Drop it with tree_drop_total."));
}

void
tree_total_require_readable(const TreeRule *total)
{
	if (!tree_may_read_source(total, tree_owner(total->table)))
		ereport(
			ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
			errmsg("the owner of table \"%s\" cannot read all of the source of total "
				   "\"%s\"",
				   get_rel_name(total->table), total->name),
			errhint("Give both tables the same owner."));
}
