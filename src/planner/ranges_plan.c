/*
 * ranges_plan.c
 *	  Plans the scans of several subtrees, and of a deep node's ancestors.
 *
 * We have the planner plan the child on a copy of the table's description, in which
 * a condition on VALUE stands for the user's.  Leading columns and index-only scans
 * are thus the server's own work.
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
#include "optimizer/tlist.h"
#include "utils/lsyscache.h"
#include "utils/selfuncs.h"

#include "planner/catalog.h"
#include "planner/cost.h"
#include "planner/ranges.h"
#include "planner/row.h"

/* The user's condition on an index column, and what stands for it in the child. */
typedef struct Search
{
	PlannerInfo *root;
	IndexOptInfo *index;
	int column;
	RestrictInfo *clause;
	Node *key;	 /* the clause's side that is the column */
	Node *other; /* the array, or the node */
	RestrictInfo *stand_in;
} Search;

/* A path's private items. */
enum
{
	OTHER_ITEM,
	CLAUSE_ITEM,
	DESCENDING_ITEM
};

/*
 * Make either node, with the expression and the private item that ranges.h describes.
 */
static CustomScan *
make_plan(CustomPath *path, List *tlist, List *children,
		  const CustomScanMethods *methods)
{
	CustomScan *scan = makeNode(CustomScan);

	Assert(list_length(children) == 1);
	scan->scan.plan.targetlist = tlist;
	scan->flags = path->flags;
	scan->custom_plans = children;
	scan->custom_scan_tlist = copyObjectImpl(((Plan *) linitial(children))->targetlist);
	scan->custom_exprs = list_make1(list_nth(path->custom_private, OTHER_ITEM));
	scan->custom_private = list_make1(list_nth(path->custom_private, DESCENDING_ITEM));
	scan->methods = methods;
	return scan;
}

/*
 * Make an ni_subtrees node.  It has no conditions of its own: its child checks them
 * all.
 */
static Plan *
plan_subtrees(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *tlist,
			  List *clauses, List *children)
{
	return &make_plan(path, tlist, children, &ni_subtrees_methods)->scan.plan;
}

/*
 * Make an ni_ancestors node.  It checks the conditions itself, because it must see
 * every row of its child to know when to skip ahead.
 */
static Plan *
plan_ancestors(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *tlist,
			   List *clauses, List *children)
{
	Plan *plan = &make_plan(path, tlist, children, &ni_ancestors_methods)->scan.plan;

	clauses = list_delete_ptr(list_copy(clauses),
							  list_nth(path->custom_private, CLAUSE_ITEM));
	plan->qual = extract_actual_clauses(clauses, false);
	return plan;
}

static const CustomPathMethods subtrees_path_methods = {
	.CustomName = "ni_subtrees",
	.PlanCustomPath = plan_subtrees,
};

static const CustomPathMethods ancestors_path_methods = {
	.CustomName = "ni_ancestors",
	.PlanCustomPath = plan_ancestors,
};

/*
 * Find the index's column for the clause, and set search->column.  Return false unless
 * the index can apply the clause.
 */
static bool
match_index(Search *search)
{
	IndexOptInfo *index = search->index;

	search->column = 0;
	while (index->opfamily[search->column] != ni_catalog.btree_family ||
		   !match_index_to_operand(search->key, search->column, index))
		if (++search->column == index->nkeycolumns)
			return false;
	return !bms_overlap(pull_varnos(search->root, search->other), index->rel->relids) &&
		   !contain_subplans(search->other) &&
		   !contain_volatile_functions(search->other) &&
		   restriction_is_securely_promotable(search->clause, index->rel);
}

/*
 * Set search->stand_in to "column operator VALUE".  The child will run "runs" times, so
 * the stand-in gets that fraction of the selectivity of the user's clause.
 */
static void
make_stand_in(Search *search, Oid operator, double runs)
{
	CoerceToDomainValue *value = makeNode(CoerceToDomainValue);
	RestrictInfo *stand_in;

	value->typeId = ni_catalog.node_type;
	value->typeMod = -1;
	value->location = -1;
	stand_in = make_simple_restrictinfo(
		search->root, make_opclause(operator, BOOLOID, false, (Expr *) search->key,
									(Expr *) value, InvalidOid, InvalidOid));
	stand_in->security_level = search->clause->security_level;
	stand_in->leakproof = search->clause->leakproof;
	stand_in->norm_selec =
		clause_selectivity(search->root, (Node *) search->clause,
						   search->index->rel->relid, JOIN_INNER, NULL) /
		runs;
	search->stand_in = stand_in;
}

/*
 * A copy of the index, on a copy of its table, for planning the child.  It has no
 * other index, no joins, and the stand-in as its only condition besides "clauses".
 */
static IndexOptInfo *
describe_child(const Search *search, List *clauses)
{
	RelOptInfo *rel = makeNode(RelOptInfo);
	IndexOptInfo *index = makeNode(IndexOptInfo);

	*rel = *search->index->rel;
	rel->baserestrictinfo = lappend(clauses, search->stand_in);
	rel->indexlist = list_make1(index);
	rel->pathlist = rel->partial_pathlist = rel->ppilist = rel->joininfo = NIL;
	rel->has_eclass_joins = false;
	rel->consider_parallel = false;

	*index = *search->index;
	index->rel = rel;
	index->indrestrictinfo = rel->baserestrictinfo;
	index->amhasgetbitmap = false;
	return index;
}

/*
 * Return the scans of an index from describe_child() that use the stand-in as an index
 * condition.
 */
static List *
child_paths(const Search *search, IndexOptInfo *index)
{
	List *paths = NIL;
	ListCell *path;
	ListCell *used;

	create_index_paths(search->root, index->rel);
	foreach(path, index->rel->pathlist)
		foreach(used, lfirst_node(IndexPath, path)->indexclauses)
			if (lfirst_node(IndexClause, used)->rinfo == search->stand_in)
				paths = lappend(paths, lfirst(path));
	return paths;
}

/*
 * Make a path for either node.  It starts with its child's costs and with no order, and
 * the caller adjusts both.
 */
static Path *
make_path(const Search *search, IndexPath *child, const CustomPathMethods *methods,
		  bool descending)
{
	CustomPath *path = makeNode(CustomPath);
	RelOptInfo *rel = search->index->rel;

	path->path.pathtype = T_CustomScan;
	path->path.parent = rel;
	path->path.pathtarget = rel->reltarget;
	path->path.rows = rel->rows;
	path->path.startup_cost = child->path.startup_cost;
	path->path.total_cost = child->path.total_cost;
#if PG_VERSION_NUM >= 180000
	path->path.disabled_nodes = child->path.disabled_nodes;
#endif
	path->flags = CUSTOMPATH_SUPPORT_PROJECTION | CUSTOMPATH_SUPPORT_BACKWARD_SCAN;
	path->custom_paths = list_make1(child);
	path->custom_private =
		list_make3(search->other, search->clause, makeBoolean(descending));
	path->methods = methods;
	return &path->path;
}

/*
 * Add the paths for "column <@ ANY (array)" on one index.  "contained" is the operator.
 */
static void
add_subtree_paths(Search *search, Oid contained)
{
	RelOptInfo *rel = search->index->rel;
#if PG_VERSION_NUM >= 170000
	double runs = Max(estimate_array_length(search->root, search->other), 1);
#else
	double runs = Max(estimate_array_length(search->other), 1);
#endif
	List *clauses = NIL;
	IndexOptInfo *index;
	ListCell *cell;

	/*
	 * The child gets the other conditions, except those that name no table, which are
	 * checked above it.
	 */
	foreach(cell, search->index->indrestrictinfo)
		if (lfirst(cell) != search->clause &&
			!lfirst_node(RestrictInfo, cell)->pseudoconstant)
			clauses = lappend(clauses, lfirst(cell));
	make_stand_in(search, contained, runs);
	index = describe_child(search, clauses);
	index->rel->rows = clamp_row_est(rel->rows / runs);

	foreach(cell, child_paths(search, index))
	{
		IndexPath *child = lfirst(cell);
		bool descending = ScanDirectionIsBackward(child->indexscandir) !=
						  index->reverse_sort[search->column];
		Path *path;

		/* As in a nested loop, later runs find pages that earlier ones have read. */
		cost_index(child, search->root, runs, false);
		path = make_path(search, child, &subtrees_path_methods, descending);
		path->startup_cost += runs * cpu_operator_cost;
		path->total_cost = runs * (path->total_cost + cpu_operator_cost);
		if (ni_leading_columns_are_fixed(child, search->column))
			path->pathkeys = child->path.pathkeys;
		add_path(rel, path);
	}
}

/*
 * Return the columns of the child of ni_ancestors: first the node, then those that the
 * query or its conditions need.  The child computes nothing from them, because a policy
 * may hide the row.
 */
static PathTarget *
ancestor_columns(const Search *search)
{
	RelOptInfo *rel = search->index->rel;
	PathTarget *target = create_empty_pathtarget();
	List *needed = list_concat(extract_actual_clauses(rel->baserestrictinfo, false),
							   rel->reltarget->exprs);

	add_new_column_to_pathtarget(target, (Expr *) search->key);
	add_new_columns_to_pathtarget(
		target, pull_var_clause((Node *) needed, PVC_RECURSE_PLACEHOLDERS));
	return set_pathtarget_cost_width(search->root, target);
}

/* Add a path for "column @> x" on one index, if x is expected to be deep. */
static void
add_ancestor_path(Search *search)
{
	PlannerInfo *root = search->root;
	RelOptInfo *rel = search->index->rel;
	Relids outer = bms_difference(search->clause->clause_relids, rel->relids);
	List *clauses = NIL;
	IndexOptInfo *index;
	ListCell *cell;

	if (search->index->reverse_sort[search->column] ||
		ni_depth_if_deep(root, search->index, search->column, search->other) == 0)
		return;

	/* The child gets only what fixes the leading columns. */
	for (int column = 0; column < search->column; column++)
	{
		RestrictInfo *equality = ni_fixing_clause(search->index, column);

		if (equality == NULL)
			return;
		clauses = lappend(clauses, equality);
	}
	make_stand_in(search, ni_btree_operator(BTGreaterEqualStrategyNumber), 1);
	index = describe_child(search, clauses);
	index->sortopfamily = NULL; /* so that it is scanned forward only */
	index->rel->reltarget = ancestor_columns(search);
	index->rel->rows =
		clamp_row_est(rel->tuples * clauselist_selectivity(root, index->indrestrictinfo,
														   0, JOIN_INNER, NULL));

	foreach(cell, child_paths(search, index))
	{
		IndexPath *child = lfirst(cell);
		Path *path = make_path(search, child, &ancestors_path_methods, false);

		if (!ni_leading_columns_are_fixed(child, search->column))
			continue;
		path->param_info = get_baserel_parampathinfo(root, rel, outer);
		if (path->param_info)
			path->rows = path->param_info->ppi_rows;
		path->total_cost += child->path.rows * rel->baserestrictcost.per_tuple;
		path->pathkeys = truncate_useless_pathkeys(
			root, rel, build_index_pathkeys(root, search->index, ForwardScanDirection));
		add_path(rel, path);
	}
}

/*
 * Add paths on each index that can serve the clause, if it is of a kind that our nodes
 * serve.  "is_join" says that it is one of the table's join conditions.
 */
static void
add_paths_for_clause(PlannerInfo *root, RelOptInfo *rel, RestrictInfo *clause,
					 bool is_join)
{
	ScalarArrayOpExpr *any = (ScalarArrayOpExpr *) clause->clause;
	bool subtrees = !is_join && IsA(any, ScalarArrayOpExpr) && any->useOr &&
					ni_kinship_of(get_opcode(any->opno)) == NI_DESCENDANT;
	List *args = subtrees ? any->args : NIL;
	NiKinship kinship = ni_clause_kinship((Node *) clause->clause, &args);
	int side = kinship == NI_DESCENDANT ? 1 : 0;
	ListCell *cell;

	if (!subtrees && kinship != NI_DESCENDANT && kinship != NI_ANCESTOR)
		return;
	if (ni_clause_is_strict((Node *) clause->clause) ||
		(is_join && !join_clause_is_movable_to(clause, rel)))
		return;
	foreach(cell, rel->indexlist)
	{
		Search search = {.root = root,
						 .index = lfirst_node(IndexOptInfo, cell),
						 .clause = clause,
						 .key = list_nth(args, side),
						 .other = list_nth(args, 1 - side)};

		if (search.index->relam != BTREE_AM_OID ||
			(search.index->indpred != NIL && !search.index->predOK) ||
			!match_index(&search))
			continue;
		if (subtrees)
			add_subtree_paths(&search, any->opno);
		else
			add_ancestor_path(&search);
	}
}

void
ni_add_range_paths(PlannerInfo *root, RelOptInfo *rel, RangeTblEntry *table)
{
	ListCell *cell;

	/*
	 * The planner estimates a table's conditions before it makes paths, and our
	 * estimator loads ni_catalog.  So if that is empty, no condition is ours.
	 */
	if (!OidIsValid(ni_catalog.node_type))
		return;
	if (rel->indexlist == NIL || table->inh || table->tablesample != NULL ||
		IS_DUMMY_REL(rel) || !bms_is_empty(rel->lateral_relids))
		return;
	/* WHERE CURRENT OF can be checked only by a scan by row address. */
	foreach(cell, rel->baserestrictinfo)
		if (IsA(lfirst_node(RestrictInfo, cell)->clause, CurrentOfExpr))
			return;

	foreach(cell, rel->baserestrictinfo)
		add_paths_for_clause(root, rel, lfirst_node(RestrictInfo, cell), false);
	/* Skip a partition's joins: the planner could not translate our private items. */
	if (rel->reloptkind == RELOPT_BASEREL)
		foreach(cell, rel->joininfo)
			add_paths_for_clause(root, rel, lfirst_node(RestrictInfo, cell), true);
}
