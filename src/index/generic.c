/*
 * generic.c
 *	  Lets a prepared statement that reads one subtree keep its generic plan.
 *
 * The server plans a statement anew for as long as the plans for its values cost
 * less than the generic one.  For a small subtree they always do, not by being
 * better but by expecting fewer rows, and planning takes longer than the query.
 *
 * Expecting fewer rows in the generic plan would make it worse for large subtrees.
 * So it is chosen as ever, and then priced for a subtree of one row.  That is done
 * only where the values can make little difference: the statement reads one table,
 * the index applies its conditions, and it needs the whole range or the first rows
 * in index order.
 */
#include "postgres.h"

#include "nodes/nodeFuncs.h"
#include "optimizer/paths.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"

#include "index/catalog.h"
#include "index/cost.h"
#include "index/generic.h"

static bool
has_parameter(Node *node, void *context)
{
	if (node == NULL)
		return false;
	if (IsA(node, Param))
		return ((Param *) node)->paramkind == PARAM_EXTERN;
	return expression_tree_walker(node, has_parameter, context);
}

/* The one index scan that the path amounts to, or NULL. */
static IndexPath *
index_scan_of(Path *path)
{
	if (IsA(path, ProjectionPath))
		path = ((ProjectionPath *) path)->subpath;
	if (IsA(path, BitmapHeapPath))
		path = ((BitmapHeapPath *) path)->bitmapqual;
	return IsA(path, IndexPath) ? (IndexPath *) path : NULL;
}

/* Is the clause "column <@ parameter", in either spelling? */
static bool
is_unknown_subtree(IndexPath *scan, IndexClause *clause)
{
	List *args;
	NiKinship kinship = ni_clause_kinship((Node *) clause->rinfo->clause, &args);
	int column = kinship == NI_DESCENDANT ? 0 : 1;

	return (kinship == NI_DESCENDANT || kinship == NI_ANCESTOR) &&
		   has_parameter(list_nth(args, 1 - column), NULL) &&
		   match_index_to_operand(list_nth(args, column), clause->indexcol,
								  scan->indexinfo);
}

/* Does the scan return one subtree, less what "<>" leaves out, such as its root? */
static bool
reads_one_subtree(IndexPath *scan)
{
	List *others = list_copy(scan->indexinfo->indrestrictinfo);
	IndexClause *last;
	ListCell *cell;

	if (scan->indexclauses == NIL)
		return false;
	last = llast_node(IndexClause, scan->indexclauses);
	if (!is_unknown_subtree(scan, last) ||
		!ni_leading_columns_are_fixed(scan, last->indexcol))
		return false;

	foreach(cell, scan->indexclauses)
		others = list_delete_ptr(others, lfirst_node(IndexClause, cell)->rinfo);
	foreach(cell, others)
	{
		OpExpr *filter = (OpExpr *) lfirst_node(RestrictInfo, cell)->clause;

		if (!IsA(filter, OpExpr) || get_oprrest(filter->opno) != F_NEQSEL)
			return false;
	}
	return true;
}

/* Might another index, in the order that the query wants, let it stop early? */
static bool
may_stop_sooner(PlannerInfo *root, RelOptInfo *table)
{
	ListCell *cell;

	if (root->minmax_aggs != NIL)
		return true;
	if (root->tuple_fraction <= 0 || root->query_pathkeys == NIL)
		return false;
	foreach(cell, table->pathlist)
	{
		Path *path = lfirst(cell);
		IndexPath *scan = index_scan_of(path);

		if (scan && pathkeys_contained_in(root->query_pathkeys, path->pathkeys) &&
			reads_one_subtree(scan))
			return false;
	}
	return true;
}

void
ni_favor_generic_plan(PlannerInfo *root, RelOptInfo *result)
{
	RelOptInfo *table;
	IndexPath *scan;
	int relid;
	ListCell *cell;

	if (root->glob->boundParams != NULL || root->parent_root != NULL ||
		root->glob->subplans != NIL ||
		!bms_get_singleton_member(root->all_baserels, &relid))
		return;
	table = root->simple_rel_array[relid];
	if (table->indexlist == NIL || table->cheapest_total_path == NULL)
		return;
	scan = index_scan_of(table->cheapest_total_path);
	if (scan == NULL || !reads_one_subtree(scan) || may_stop_sooner(root, table))
		return;

	/* One factor for all leaves the choice among them as it was. */
	foreach(cell, result->pathlist)
	{
		Path *path = lfirst(cell);
		double rows = Max(scan->indexselectivity * table->tuples, 1);

		path->startup_cost /= rows;
		path->total_cost /= rows;
	}
}
