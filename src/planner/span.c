/*
 * span.c
 *	  A subtree as a range of integers, with the estimate that suits a subtree.
 *
 *	  ni_starts_within(column, a, b)	column >= a AND column <= b
 *	  ni_ends_by(column, b)				column <= b
 *
 * The planner takes an unknown range for a two-hundredth of the table.  A generic
 * plan then looks dearer than the plans for small subtrees, and a prepared
 * statement is planned anew on every call.  The second condition turns down only a
 * few ancestors, but would be counted as if it were independent of the first.
 */
#include "postgres.h"

#include "catalog/pg_am.h"
#include "catalog/pg_opfamily.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/supportnodes.h"
#include "optimizer/optimizer.h"
#include "utils/lsyscache.h"
#include "utils/selfuncs.h"

#include "planner/cost.h"
#include "planner/estimate.h"

PG_FUNCTION_INFO_V1(ni_starts_within);
Datum
ni_starts_within(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(PG_GETARG_INT64(0) >= PG_GETARG_INT64(1) &&
				   PG_GETARG_INT64(0) <= PG_GETARG_INT64(2));
}

PG_FUNCTION_INFO_V1(ni_ends_by);
Datum
ni_ends_by(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(PG_GETARG_INT64(0) <= PG_GETARG_INT64(1));
}

static Expr *
make_comparison(Node *column, int16 strategy, Node *bound)
{
	return make_opclause(
		get_opfamily_member(INTEGER_BTREE_FAM_OID, INT8OID, INT8OID, strategy), BOOLOID,
		false, (Expr *) column, (Expr *) bound, InvalidOid, InvalidOid);
}

/* The conditions that either function stands for. */
static List *
make_comparisons(List *args)
{
	List *conditions = list_make1(
		make_comparison(linitial(args), BTLessEqualStrategyNumber, llast(args)));

	if (list_length(args) == 2)
		return conditions;
	return lcons(
		make_comparison(linitial(args), BTGreaterEqualStrategyNumber, lsecond(args)),
		conditions);
}

static List *
derive_conditions(SupportRequestIndexCondition *request)
{
	List *args = castNode(FuncExpr, request->node)->args;

	if (request->indexarg != 0 || request->index->relam != BTREE_AM_OID ||
		request->opfamily != INTEGER_BTREE_FAM_OID ||
		!is_pseudo_constant_for_index(request->root, (Node *) list_copy_tail(args, 1),
									  request->index))
		return NIL;
	(void) ni_wrap_cost_function(request->index);
	request->lossy = false;
	return make_comparisons(args);
}

/* With parameters, expect at least as many rows as the generic plan would. */
static Selectivity
range_selectivity(PlannerInfo *root, List *args, int varRelid)
{
	Node *low = estimate_expression_value(root, lsecond(args));
	Node *high = estimate_expression_value(root, lthird(args));
	VariableStatData column;
	Selectivity guess;
	Selectivity known;

	examine_variable(root, linitial(args), varRelid, &column);
	guess = ni_unknown_subtree_share(column.rel != NULL ? column.rel->tuples : 0);
	ReleaseVariableStats(column);
	if (!IsA(low, Const) || !IsA(high, Const))
		return guess;
	known = clauselist_selectivity(
		root, make_comparisons(list_make3(linitial(args), low, high)), varRelid,
		JOIN_INNER, NULL);
	return root->glob->boundParams != NULL ? Max(known, guess) : known;
}

PG_FUNCTION_INFO_V1(ni_span_support);
Datum
ni_span_support(PG_FUNCTION_ARGS)
{
	Node *request = (Node *) PG_GETARG_POINTER(0);
	SupportRequestSelectivity *call = (SupportRequestSelectivity *) request;

	if (IsA(request, SupportRequestIndexCondition) &&
		IsA(((SupportRequestIndexCondition *) request)->node, FuncExpr))
	{
		ni_catalog_load(fcinfo->flinfo->fn_oid);
		PG_RETURN_POINTER(derive_conditions((SupportRequestIndexCondition *) request));
	}
	if (!IsA(request, SupportRequestSelectivity))
		PG_RETURN_POINTER(NULL);
	call->selectivity = list_length(call->args) == 3
							? range_selectivity(call->root, call->args, call->varRelid)
							: 1.0;
	PG_RETURN_POINTER(call);
}
