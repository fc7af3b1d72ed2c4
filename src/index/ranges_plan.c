/*
 * ranges_plan.c
 *	  Plans a scan of several subtrees.
 *
 * The planner asks no support function about "column <@ ANY (array)".  So we have
 * it plan "column <@ VALUE" on a copy of the table's description, and put a node
 * above that scan which runs it once for each subtree (ranges_scan.c).  Leading
 * columns, other conditions, policies and index-only scans are thus the server's
 * own work.
 *
 * VALUE is the placeholder of a domain's constraint, which the executor reads from
 * the expression context.  A Param will not do: the planner accepts only those
 * that a nested loop or a sub-select sets.
 */
#include "postgres.h"

#include "catalog/pg_am.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "utils/lsyscache.h"
#include "utils/selfuncs.h"

#include "index/catalog.h"
#include "index/cost.h"
#include "index/ranges.h"

/* The condition on all the subtrees, and what stands in for it in the scan of one. */
typedef struct Subtrees
{
	RestrictInfo *all;
	RestrictInfo *one;
	Node *column;
	Node *array;
	double count;
} Subtrees;

static Plan *
make_plan(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *tlist,
		  List *clauses, List *children)
{
	CustomScan *scan = makeNode(CustomScan);

	/* The child checks all the clauses. */
	scan->scan.plan.targetlist = tlist;
	scan->flags = path->flags;
	scan->custom_plans = children;
	scan->custom_scan_tlist = copyObjectImpl(((Plan *) linitial(children))->targetlist);
	scan->custom_exprs = list_make1(linitial(path->custom_private));
	scan->custom_private = list_make1(lsecond(path->custom_private));
	scan->methods = &ni_range_scan_methods;
	return &scan->scan.plan;
}

static const CustomPathMethods path_methods = {
	.CustomName = NI_RANGE_SCAN_NAME,
	.PlanCustomPath = make_plan,
};

/* False unless the clause is "column <@ ANY (array)", with one array for the scan. */
static bool
find_subtrees(PlannerInfo *root, RelOptInfo *rel, RestrictInfo *clause, Subtrees *found)
{
	ScalarArrayOpExpr *any = (ScalarArrayOpExpr *) clause->clause;
	CoerceToDomainValue *value;

	if (!IsA(any, ScalarArrayOpExpr) || !any->useOr ||
		ni_kinship_of(get_opcode(any->opno)) != NI_DESCENDANT)
		return false;
	found->all = clause;
	found->column = linitial(any->args);
	found->array = lsecond(any->args);
	if (contain_var_clause(found->array) || contain_subplans(found->array) ||
		contain_volatile_functions(found->array) ||
		!restriction_is_securely_promotable(clause, rel))
		return false;

#if PG_VERSION_NUM >= 170000
	found->count = Max(estimate_array_length(root, found->array), 1);
#else
	found->count = Max(estimate_array_length(found->array), 1);
#endif

	value = makeNode(CoerceToDomainValue);
	value->typeId = ni_catalog.node_type;
	value->typeMod = -1;
	value->location = -1;
	found->one = make_simple_restrictinfo(
		root, make_opclause(any->opno, BOOLOID, false, (Expr *) found->column,
							(Expr *) value, InvalidOid, InvalidOid));
	found->one->security_level = clause->security_level;
	found->one->leakproof = clause->leakproof;
	found->one->norm_selec =
		clause_selectivity(root, (Node *) clause, 0, JOIN_INNER, NULL) / found->count;
	return true;
}

/* Conditions that name no table stay out: the planner checks them above our node. */
static List *
clauses_for_one(List *clauses, const Subtrees *subtrees)
{
	List *result = NIL;
	ListCell *cell;

	foreach(cell, clauses)
	{
		RestrictInfo *clause = lfirst_node(RestrictInfo, cell);

		if (!clause->pseudoconstant)
			result = lappend(result, clause == subtrees->all ? subtrees->one : clause);
	}
	return result;
}

/* The plain scans of one subtree in this index.  It leaves rel as it is. */
static List *
paths_for_one(PlannerInfo *root, RelOptInfo *rel, IndexOptInfo *index,
			  const Subtrees *subtrees)
{
	RelOptInfo *rel_copy = makeNode(RelOptInfo);
	IndexOptInfo *index_copy = makeNode(IndexOptInfo);

	*index_copy = *index;
	index_copy->rel = rel_copy;
	index_copy->indrestrictinfo = clauses_for_one(index->indrestrictinfo, subtrees);
	index_copy->amhasgetbitmap = false;

	*rel_copy = *rel;
	rel_copy->rows = clamp_row_est(rel->rows / subtrees->count);
	rel_copy->baserestrictinfo = clauses_for_one(rel->baserestrictinfo, subtrees);
	rel_copy->indexlist = list_make1(index_copy);
	rel_copy->pathlist = rel_copy->partial_pathlist = rel_copy->ppilist = NIL;
	rel_copy->joininfo = NIL;
	rel_copy->has_eclass_joins = false;
	rel_copy->consider_parallel = false;

	create_index_paths(root, rel_copy);
	return rel_copy->pathlist;
}

static void
add_path_above(PlannerInfo *root, RelOptInfo *rel, IndexPath *child, int column,
			   const Subtrees *subtrees)
{
	CustomPath *path = makeNode(CustomPath);
	bool descending = ScanDirectionIsBackward(child->indexscandir) !=
					  child->indexinfo->reverse_sort[column];

	/* As in a nested loop, later runs find pages that earlier ones have read. */
	cost_index(child, root, subtrees->count, false);

	path->path.pathtype = T_CustomScan;
	path->path.parent = rel;
	path->path.pathtarget = rel->reltarget;
	path->path.rows = rel->rows;
	path->path.startup_cost =
		child->path.startup_cost + subtrees->count * cpu_operator_cost;
	path->path.total_cost =
		subtrees->count * (child->path.total_cost + cpu_operator_cost);
#if PG_VERSION_NUM >= 180000
	path->path.disabled_nodes = child->path.disabled_nodes;
#endif
	if (ni_leading_columns_are_fixed(child, column))
		path->path.pathkeys = child->path.pathkeys;
	path->flags = CUSTOMPATH_SUPPORT_PROJECTION;
	path->custom_paths = list_make1(child);
	path->custom_private = list_make2(subtrees->array, makeBoolean(descending));
	path->methods = &path_methods;
	add_path(rel, &path->path);
}

static void
add_paths_on_index(PlannerInfo *root, RelOptInfo *rel, IndexOptInfo *index,
				   const Subtrees *subtrees)
{
	int column = 0;
	ListCell *cell;

	if (index->relam != BTREE_AM_OID)
		return;
	while (index->opfamily[column] != ni_catalog.btree_family ||
		   !match_index_to_operand(subtrees->column, column, index))
		if (++column == index->nkeycolumns)
			return;

	foreach(cell, paths_for_one(root, rel, index, subtrees))
	{
		IndexPath *child = lfirst_node(IndexPath, cell);
		ListCell *used;

		foreach(used, child->indexclauses)
			if (lfirst_node(IndexClause, used)->rinfo == subtrees->one)
				add_path_above(root, rel, child, column, subtrees);
	}
}

void
ni_add_range_paths(PlannerInfo *root, RelOptInfo *rel)
{
	ListCell *clause;

	if (!bms_is_empty(rel->lateral_relids))
		return;
	foreach(clause, rel->baserestrictinfo)
	{
		Subtrees subtrees;
		ListCell *index;

		if (find_subtrees(root, rel, lfirst_node(RestrictInfo, clause), &subtrees))
			foreach(index, rel->indexlist)
				add_paths_on_index(root, rel, lfirst_node(IndexOptInfo, index),
								   &subtrees);
	}
}
