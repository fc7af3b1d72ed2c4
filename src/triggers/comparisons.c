/*
 * comparisons.c
 *	  How a plan's conditions use the positions of the rows that it locks.
 *
 * In a recheck only the locked rows are new versions.  Every other row still has the
 * position that the statement's snapshot shows.  So a call may give the latest position
 * only where that is compared with a locked row's.
 */
#include "postgres.h"

#include "access/relation.h"
#include "executor/executor.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/lsyscache.h"

#include "catalog/tree.h"
#include "rows/derived.h"
#include "triggers/comparisons.h"

/* What one operand, or one condition, consists of. */
typedef struct Operand
{
	EState *estate;
	Node *searched;	   /* as in Search */
	Oid schema;		   /* the extension's; known once a position or scope was met */
	bool has_position; /* a locked row's tree column, or that whole row */
	bool has_scope;	   /* a locked row's scope column */
	bool has_older;	   /* a value that may come from the statement's snapshot */
	List *calls;
} Operand;

typedef struct Search
{
	EState *estate;
	Node *searched; /* what a scan of ours hands its child as VALUE */
	TreeComparisons found;
} Search;

bool
tree_is_call_of(const Node *node, Oid schema, const char *name)
{
	return IsA(node, FuncExpr) &&
		   get_func_namespace(((const FuncExpr *) node)->funcid) == schema &&
		   strcmp(get_func_name(((const FuncExpr *) node)->funcid), name) == 0;
}

/* Does the query write or lock the rows of this entry of its range table? */
static bool
is_locked(const EState *estate, Index rti)
{
	const RangeTblEntry *entry;

	if (rti < 1 || rti > estate->es_range_table_size)
		return false;
	entry = list_nth(estate->es_range_table, (int) rti - 1);
	return entry->rtekind == RTE_RELATION && entry->rellockmode > AccessShareLock;
}

/* Above the scans, a Var names its table only in its syntactic fields. */
static void
note_column(Operand *operand, const Var *var)
{
	Index rti = IS_SPECIAL_VARNO(var->varno) ? var->varnosyn : (Index) var->varno;
	AttrNumber attnum = IS_SPECIAL_VARNO(var->varno) ? var->varattnosyn : var->varattno;
	Bitmapset *positions;
	Relation rel;
	ListCell *cell;

	if (!is_locked(operand->estate, rti))
	{
		operand->has_older = true;
		return;
	}
	rel = relation_open(exec_rt_fetch(rti, operand->estate)->relid, NoLock);
	positions = tree_moving_columns(rel, &operand->schema);
	operand->has_position |=
		attnum == 0 ? positions != NULL : tree_columns_have(positions, attnum);
	foreach(cell, tree_list(rel))
	{
		const Tree *tree = lfirst(cell);

		for (int i = 0; i < tree->options.nscope; i++)
			operand->has_scope |= tree->options.scope[i] == attnum;
	}
	relation_close(rel, NoLock);
}

/* The arguments of our calls only name a row, so they are not examined. */
static bool
examine_operand(Node *node, void *arg)
{
	Operand *operand = arg;

	if (node == NULL)
		return false;
	if (tree_is_call_of(node, operand->schema, "tree_node") ||
		tree_is_call_of(node, operand->schema, TREE_BOUND_FUNCTION))
	{
		operand->calls = lappend(operand->calls, node);
		return false;
	}
	if (IsA(node, CoerceToDomainValue) && operand->searched != NULL)
	{
		Node *searched = operand->searched;

		operand->searched = NULL;
		return examine_operand(searched, operand);
	}
	if (IsA(node, Var))
		note_column(operand, (Var *) node);
	else if (IsA(node, SubPlan) ||
			 (IsA(node, Param) && ((Param *) node)->paramkind == PARAM_EXEC))
		operand->has_older = true;
	return expression_tree_walker(node, examine_operand, operand);
}

/* Collect the calls in "other" if "own" is a locked row's position or scope. */
static bool
is_direct(Search *search, Node *own, Node *other)
{
	Operand column = {.estate = search->estate};
	Operand value = {.estate = search->estate, .searched = search->searched};

	(void) examine_operand(own, &column);
	if (!column.has_position && !column.has_scope)
		return false;
	value.schema = column.schema;
	(void) examine_operand(other, &value);
	if (value.calls == NIL || value.has_older || column.has_older)
		return false;
	search->found.direct_calls = list_concat(search->found.direct_calls, value.calls);
	return true;
}

static bool
examine_condition(Node *node, void *arg)
{
	Search *search = arg;
	List *args = NIL;

	if (node == NULL)
		return false;
	if (IsA(node, OpExpr) || IsA(node, DistinctExpr))
		args = ((OpExpr *) node)->args;
	else if (IsA(node, FuncExpr))
		args = ((FuncExpr *) node)->args;
	else if (IsA(node, ScalarArrayOpExpr))
		args = ((ScalarArrayOpExpr *) node)->args;
	else if (IsA(node, Var))
	{
		Operand column = {.estate = search->estate};

		note_column(&column, (Var *) node);
		search->found.has_others |= column.has_position;
	}
	if (list_length(args) >= 2 &&
		(is_direct(search, linitial(args), (Node *) list_copy_tail(args, 1)) ||
		 (list_length(args) == 2 && is_direct(search, lsecond(args), linitial(args)))))
		return false;
	return expression_tree_walker(node, examine_condition, search);
}

/*
 * The conditions that a plan node tests in a recheck, and the values that it passes on.
 */
static List *
conditions_of(Plan *plan)
{
	List *conditions = list_copy(plan->qual);
	ListCell *cell;

	if (IsA(plan, IndexScan))
		return lappend(conditions, ((IndexScan *) plan)->indexqualorig);
	if (IsA(plan, BitmapHeapScan))
		return lappend(conditions, ((BitmapHeapScan *) plan)->bitmapqualorig);
	if (IsA(plan, CustomScan))
		return lappend(conditions, ((CustomScan *) plan)->custom_exprs);
	if (IsA(plan, HashJoin))
		conditions = lappend(conditions, ((HashJoin *) plan)->hashclauses);
	else if (IsA(plan, MergeJoin))
		conditions = lappend(conditions, ((MergeJoin *) plan)->mergeclauses);
	else if (IsA(plan, NestLoop))
	{
		foreach(cell, ((NestLoop *) plan)->nestParams)
			conditions =
				lappend(conditions, ((NestLoopParam *) lfirst(cell))->paramval);
	}
	else
		return conditions;
	return lappend(conditions, ((Join *) plan)->joinqual);
}

static bool
is_sub_select(const PlanState *node)
{
	return list_member_ptr(node->state->es_subplanstates, node);
}

static bool
examine_plan(PlanState *node, void *arg)
{
	Search *search = arg;

	if (is_sub_select(node))
		return false;
	(void) examine_condition((Node *) conditions_of(node->plan), search);
	if (IsA(node->plan, CustomScan))
		search->searched = (Node *) ((CustomScan *) node->plan)->custom_exprs;
	(void) planstate_tree_walker(node, examine_plan, search);
	search->searched = NULL;
	return false;
}

TreeComparisons
tree_find_comparisons(PlanState *top)
{
	Search search = {.estate = top->state};

	(void) examine_plan(top, &search);
	return search.found;
}
