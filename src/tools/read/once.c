/*
 * once.c
 *	  For planner support: an argument that a rewritten call uses several times.
 */
#include "postgres.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/subselect.h"
#include "rewrite/rewriteManip.h"

#include "tools/read/once.h"

/* An argument that costs no more operators than this is left where estimates see it. */
#define CHEAP_OPERATORS 10

/* Does the expression refer to a query that is "depth" or more levels above it? */
static bool
reaches_out(Node *node, void *arg)
{
	Index depth = *(Index *) arg;
	Index deeper = depth + 1;

	if (node == NULL)
		return false;
	if (IsA(node, Var))
		return ((Var *) node)->varlevelsup >= depth;
	if (IsA(node, RangeTblEntry))
		return ((RangeTblEntry *) node)->rtekind == RTE_CTE &&
			   ((RangeTblEntry *) node)->ctelevelsup >= depth;
	if (IsA(node, Query))
		return query_tree_walker((Query *) node, reaches_out, &deeper,
								 QTW_EXAMINE_RTES_BEFORE);
	if ((IsA(node, Aggref) && ((Aggref *) node)->agglevelsup >= depth) ||
		(IsA(node, GroupingFunc) && ((GroupingFunc *) node)->agglevelsup >= depth) ||
		(IsA(node, PlaceHolderVar) && ((PlaceHolderVar *) node)->phlevelsup >= depth) ||
		(IsA(node, Param) && ((Param *) node)->paramkind != PARAM_EXTERN && depth == 0))
		return true;
	return expression_tree_walker(node, reaches_out, arg);
}

static bool
is_cheap(PlannerInfo *root, Node *argument)
{
	QualCost cost;

	if (contain_subplans(argument))
		return false;
	cost_qual_eval_node(&cost, argument, root);
	return cost.startup + cost.per_tuple <= CHEAP_OPERATORS * cpu_operator_cost;
}

/* Make "(SELECT argument)". */
static Node *
make_sub_select(Node *argument)
{
	Query *query = makeNode(Query);
	SubLink *link = makeNode(SubLink);

	query->commandType = CMD_SELECT;
	query->canSetTag = true;
	query->hasSubLinks = checkExprHasSubLink(argument);
	query->jointree = makeFromExpr(NIL, NULL);
	query->targetList = list_make1(makeTargetEntry((Expr *) argument, 1, NULL, false));
	link->subLinkType = EXPR_SUBLINK;
	link->subselect = (Node *) query;
	link->location = -1;
	return (Node *) link;
}

/* The planner turns a sub-select that needs nothing from outside into a parameter. */
Node *
tool_evaluate_once(PlannerInfo *root, Node *argument)
{
	Index depth = 0;
	bool stands_alone = !reaches_out(argument, &depth);

	if (stands_alone && IsA(argument, SubLink))
		return SS_process_sublinks(root, argument, false);
	if (contain_volatile_functions(argument))
		return NULL;
	if (!stands_alone || is_cheap(root, argument))
		return argument;
	return SS_process_sublinks(root, make_sub_select(argument), false);
}
