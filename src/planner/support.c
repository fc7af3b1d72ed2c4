/*
 * support.c
 *	  The planner support function, by which a plain B-tree serves containment.
 *
 *	  column <@ x	column >= x AND column < ni_subtree_end(x)
 *	  column <^ x	column > x AND column < ni_subtree_end(x), and a filter
 *	  column @> x	column = ANY (ni_prefixes(x))
 *	  column >^ x	column = ni_parent(x)
 *
 * The calls are left for the executor even when x is a constant.  So one form
 * serves constants, parameters and joins, a plan stays as small as its query,
 * and EXPLAIN shows only values that the user wrote.
 */
#include "postgres.h"

#include "access/stratnum.h"
#include "catalog/pg_am.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "nodes/supportnodes.h"
#include "optimizer/optimizer.h"
#include "utils/array.h"
#include "utils/lsyscache.h"

#include "node/node.h"
#include "planner/cost.h"
#include "planner/estimate.h"

PG_FUNCTION_INFO_V1(ni_subtree_end);
PG_FUNCTION_INFO_V1(ni_prefixes);
PG_FUNCTION_INFO_V1(ni_planner_support);

/*
 * Return the upper bound of a subtree's range.  That is no valid node and must not get
 * into a table, so SQL declares it as bytea, and only the derived condition relabels it
 * as ni_node.
 */
Datum
ni_subtree_end(PG_FUNCTION_ARGS)
{
	return ni_node_subtree_end(PG_GETARG_NI_PATH(0));
}

/*
 * Lengthen a prefix of path by one level.  Return false if it is the whole path
 * already.
 */
static bool
extend_prefix(NiPath *prefix, NiPath path)
{
	if (prefix->nibbles == path.nibbles)
		return false;
	prefix->nibbles = ni_path_level_end(path, prefix->nibbles);
	return true;
}

/*
 * The top, the node's ancestors and itself, in order.  The array's size is
 * quadratic in the depth, so its elements are written in place, once.
 */
Datum
ni_prefixes(PG_FUNCTION_ARGS)
{
	NiPath path = PG_GETARG_NI_PATH(0);
	NiPath prefix = ni_path_top(path);
	Size size = ARR_OVERHEAD_NONULLS(1);
	int count = 0;
	ArrayType *array;
	char *element;

	do
	{
		size += INTALIGN(VARHDRSZ + ni_path_bytes(prefix));
		count++;
	} while (extend_prefix(&prefix, path));

	array = palloc0(size);
	SET_VARSIZE(array, size);
	array->ndim = 1;
	array->elemtype = ni_result_element_type(fcinfo->flinfo);
	ARR_DIMS(array)[0] = count;
	ARR_LBOUND(array)[0] = 1;

	element = (char *) array + ARR_OVERHEAD_NONULLS(1);
	prefix = ni_path_top(path);
	do
	{
		NiPathBuf buf = {(uint8_t *) VARDATA(element), 0, ni_path_bytes(prefix)};

		CHECK_FOR_INTERRUPTS();
		SET_VARSIZE(element, VARHDRSZ + buf.capacity);
		ni_path_append(&buf, prefix, 0);
		element += INTALIGN(VARSIZE(element));
	} while (extend_prefix(&prefix, path));

	Assert(element == (char *) array + size);
	PG_RETURN_ARRAYTYPE_P(array);
}

static Expr *
make_call(Oid function, Oid result_type, Expr *node)
{
	return (Expr *) makeFuncExpr(function, result_type,
								 list_make1(copyObjectImpl(node)), InvalidOid,
								 InvalidOid, COERCE_EXPLICIT_CALL);
}

static Expr *
make_comparison(Expr *column, StrategyNumber strategy, Expr *bound)
{
	return make_opclause(ni_btree_operator(strategy), BOOLOID, false, column, bound,
						 InvalidOid, InvalidOid);
}

/* Does this query level, or a sub-select within it, call a volatile function? */
static bool
level_is_volatile(PlannerInfo *level)
{
	ListCell *cell;

	foreach(cell, level->glob->subroots)
	{
		PlannerInfo *inner = lfirst(cell);

		for (PlannerInfo *outer = inner; outer != NULL; outer = outer->parent_root)
			if (outer == level && contain_volatile_functions((Node *) inner->parse))
				return true;
	}
	return false;
}

/*
 * Does the expression have a correlated sub-select that calls a volatile function?
 * Such a sub-select runs anew wherever it is written, and the planner's own test for
 * volatility does not look inside it.
 */
static bool
has_volatile_subplan(Node *node, void *planner)
{
	if (node == NULL)
		return false;
	if (IsA(node, SubPlan) &&
		level_is_volatile(list_nth(((PlannerInfo *) planner)->glob->subroots,
								   ((SubPlan *) node)->plan_id - 1)))
		return true;
	return expression_tree_walker(node, has_volatile_subplan, planner);
}

/*
 * Make the two conditions that bound a subtree.  Each of them evaluates root, so return
 * NIL if two evaluations might give different nodes.
 */
static List *
make_range(PlannerInfo *planner, Expr *column, StrategyNumber from, Expr *root)
{
	Expr *end;

	if (has_volatile_subplan((Node *) root, planner))
		return NIL;
	end = make_call(ni_catalog.subtree_end_function, BYTEAOID, root);
	end = (Expr *) makeRelabelType(end, ni_catalog.node_type, -1, InvalidOid,
								   COERCE_IMPLICIT_CAST);
	return list_make2(make_comparison(column, from, root),
					  make_comparison(column, BTLessStrategyNumber, end));
}

/* Make the condition "column = ANY (ni_prefixes(node))". */
static Expr *
make_ancestor_list(Expr *column, Expr *node)
{
	ScalarArrayOpExpr *any = makeNode(ScalarArrayOpExpr);

	any->opno = ni_btree_operator(BTEqualStrategyNumber);
	any->opfuncid = get_opcode(any->opno);
	any->useOr = true;
	any->args = list_make2(
		column, make_call(ni_catalog.prefixes_function, ni_catalog.array_type, node));
	any->location = -1;
	return (Expr *) any;
}

/* The B-tree conditions for a clause, as listed above; NIL if there are none. */
static List *
derive_conditions(SupportRequestIndexCondition *request)
{
	List *args;
	NiKinship kinship = ni_clause_kinship(request->node, &args);
	Expr *column;
	Expr *other;
	bool is_strict = ni_clause_is_strict(request->node);
	bool wrapped;

	if (kinship == NI_NOT_KINSHIP || request->index->relam != BTREE_AM_OID ||
		request->opfamily != ni_catalog.btree_family)
		return NIL;

	column = list_nth(args, request->indexarg);
	other = list_nth(args, 1 - request->indexarg);
	if (request->indexarg == 1)
		kinship = ni_kinship_commute(kinship);
	if (kinship == NI_OVERLAP ||
		!is_pseudo_constant_for_index(request->root, (Node *) other, request->index))
		return NIL;

	wrapped = ni_wrap_cost_function(request->index);
	request->lossy = kinship == NI_CHILD || (is_strict && kinship == NI_ANCESTOR);
	switch (kinship)
	{
		case NI_DESCENDANT:
			return make_range(request->root, column,
							  is_strict ? BTGreaterStrategyNumber
										: BTGreaterEqualStrategyNumber,
							  other);
		case NI_CHILD:
			return make_range(request->root, column, BTGreaterStrategyNumber, other);
		case NI_ANCESTOR:
			/* Without our cost function, the path might wrongly claim an order. */
			if (!wrapped && !NI_ARRAYS_KEEP_ORDER && request->indexcol > 0)
				return NIL;
			return list_make1(make_ancestor_list(column, other));
		default:
			Assert(kinship == NI_PARENT);
			return list_make1(make_comparison(
				column, BTEqualStrategyNumber,
				make_call(ni_catalog.parent_function, ni_catalog.node_type, other)));
	}
}

/*
 * Answer the planner's requests for index conditions and for the selectivity of a call.
 */
Datum
ni_planner_support(PG_FUNCTION_ARGS)
{
	Node *request = (Node *) PG_GETARG_POINTER(0);

	if (IsA(request, SupportRequestIndexCondition))
	{
		ni_catalog_load(fcinfo->flinfo->fn_oid);
		PG_RETURN_POINTER(derive_conditions((SupportRequestIndexCondition *) request));
	}
	if (IsA(request, SupportRequestSelectivity))
	{
		/* A call by name, such as ni_contained(a, b); operators have estimators. */
		SupportRequestSelectivity *call = (SupportRequestSelectivity *) request;
		NiKinship kinship;

		ni_catalog_load(fcinfo->flinfo->fn_oid);
		kinship = call->funcid == ni_catalog.below_function
					  ? NI_DESCENDANT
					  : ni_kinship_of(call->funcid);
		call->selectivity =
			call->is_join
				? ni_join_selectivity(call->root, kinship, call->args, call->sjinfo)
				: ni_restriction_selectivity(call->root, kinship, call->args,
											 call->varRelid);
		PG_RETURN_POINTER(call);
	}
	PG_RETURN_POINTER(NULL);
}
