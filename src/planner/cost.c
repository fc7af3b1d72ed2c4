/*
 * cost.c
 *	  Corrects the planner's view of B-tree paths that use derived conditions.
 *
 * The planner gets two things wrong about the conditions from support.c, and
 * both can be seen only once a path is put together.  Each new path is handed
 * to the cost function in its IndexOptInfo, which lasts for one query, so we
 * put a wrapper there.
 *
 * Cost.  The planner estimates each derived condition afresh, as if a user had
 * written it.  In a join that makes every subtree a ninth of the table, and a
 * sequential scan per outer row wins.  The wrapper has the B-tree costed with
 * the estimate of the original clause.  It also charges for the list of a deep
 * node's ancestors, which the planner takes to have ten short elements.
 *
 * Order.  Before PostgreSQL 17 a B-tree runs one whole scan per element of an
 * array, so on (tenant, node) a range of tenants comes back once per ancestor.
 * The planner knows that, but looks for arrays only in the original clause.
 * The wrapper withdraws such a path's claim to be sorted.
 */
#include "postgres.h"

#include "access/stratnum.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "parser/parsetree.h"
#include "utils/index_selfuncs.h"
#include "utils/lsyscache.h"

#include "node/node.h"
#include "planner/cost.h"
#include "planner/estimate.h"

/* From this depth on, the length of the keys weighs on a list of ancestors. */
#define DEEP_LEVELS 100
/* The cost, in operators, of one descent of a B-tree, and of each level of its key. */
#define DESCENT_COST 50
#define LEVEL_COST 0.01

bool
ni_leading_columns_are_fixed(IndexPath *path, int count)
{
	int next = 0; /* all the columns before this one are fixed */
	ListCell *cell;

	Assert(count <= path->indexinfo->nkeycolumns);
	/* The clauses come in the order of the index's columns. */
	foreach(cell, path->indexclauses)
	{
		IndexClause *clause = lfirst_node(IndexClause, cell);
		Expr *qual = linitial_node(RestrictInfo, clause->indexquals)->clause;

		if (clause->indexcol != next)
			continue;
		if (IsA(qual, NullTest))
			next += ((NullTest *) qual)->nulltesttype == IS_NULL;
		else if (IsA(qual, OpExpr))
			next += get_op_opfamily_strategy(((OpExpr *) qual)->opno,
											 path->indexinfo->opfamily[next]) ==
					BTEqualStrategyNumber;
	}
	return next >= count;
}

/* Does this clause make the scan return rows out of index order?  See "Order" above. */
static bool
array_breaks_order(IndexPath *path, IndexClause *clause)
{
	return !NI_ARRAYS_KEEP_ORDER &&
		   IsA(linitial_node(RestrictInfo, clause->indexquals)->clause,
			   ScalarArrayOpExpr) &&
		   !ni_leading_columns_are_fixed(path, clause->indexcol);
}

/* The share of the index that the conditions derived from a clause cover. */
static Selectivity
scanned_share(PlannerInfo *root, IndexOptInfo *index, IndexClause *clause,
			  NiKinship kinship, List *args)
{
	int relid = index->rel->relid;
	bool column_first = match_index_to_operand(linitial(args), clause->indexcol, index);

	/* To find the children, the scan reads the whole subtree. */
	if (kinship == (column_first ? NI_CHILD : NI_PARENT))
		return ni_restriction_selectivity(
			root, column_first ? NI_DESCENDANT : NI_ANCESTOR, args, relid);
	return clause_selectivity(root, (Node *) clause->rinfo, relid, JOIN_INNER, NULL);
}

/*
 * Return a copy of the clause whose index conditions together have the given
 * selectivity.  Each condition is marked as naming no table, because the planner then
 * trusts the selectivity that is cached in it.
 */
static IndexClause *
with_selectivity(IndexClause *clause, Selectivity selectivity)
{
	IndexClause *copy = makeNode(IndexClause);
	ListCell *cell;

	Assert(clause->indexquals != NIL);
	*copy = *clause;
	copy->indexquals = NIL;
	foreach(cell, clause->indexquals)
	{
		RestrictInfo *qual = makeNode(RestrictInfo);

		*qual = *lfirst_node(RestrictInfo, cell);
		qual->clause_relids = NULL;
#if PG_VERSION_NUM >= 160000
		qual->num_base_rels = 0;
#endif
		qual->norm_selec = copy->indexquals == NIL ? selectivity : 1.0;
		copy->indexquals = lappend(copy->indexquals, qual);
	}
	return copy;
}

double
ni_depth_if_deep(PlannerInfo *root, IndexOptInfo *index, int column, Node *node)
{
	double levels = 0;

	if (!IsA(node, Const))
	{
		Expr *key = list_nth_node(TargetEntry, index->indextlist, column)->expr;

		/*
		 * Expect the deepest node of the column, because a list of ancestors is only a
		 * little faster for a shallow node and far slower for a deep one.  The
		 * statistics leave out long nodes, but the mean width includes them, so that
		 * counts too, as one level for each byte.
		 */
		levels = ni_greatest_depth(root, (Node *) key);
		if (index->indexkeys[column] > 0)
		{
			Oid table = planner_rt_fetch(index->rel->relid, root)->relid;
			int width = get_attavgwidth(table, index->indexkeys[column]);

			levels = Max(levels, width);
		}
	}
	else if (!((Const *) node)->constisnull)
		levels = ni_path_depth(DatumGetNiPath(((Const *) node)->constvalue));
	return levels >= DEEP_LEVELS ? levels : 0;
}

/*
 * Return the cost that the planner leaves out of a scan for "column = ANY
 * (ni_prefixes(node))": one descent for each level of a deep node, with keys that grow
 * with the depth.
 */
static Cost
ancestor_list_cost(PlannerInfo *root, IndexOptInfo *index, IndexClause *clause)
{
	Expr *qual = linitial_node(RestrictInfo, clause->indexquals)->clause;
	FuncExpr *list;
	double levels;

	if (!IsA(qual, ScalarArrayOpExpr))
		return 0;
	list = lsecond_node(FuncExpr, ((ScalarArrayOpExpr *) qual)->args);
	levels = ni_depth_if_deep(root, index, clause->indexcol, linitial(list->args));
	return levels * (DESCENT_COST + levels * LEVEL_COST) * cpu_operator_cost;
}

/*
 * Stand in for btcostestimate, and make the two corrections that are described above.
 */
static void
cost_btree_path(PlannerInfo *root, IndexPath *path, double loop_count,
				Cost *startup_cost, Cost *total_cost, Selectivity *selectivity,
				double *correlation, double *pages)
{
	IndexPath costed = *path;
	Cost lists = 0;
	ListCell *cell;

	costed.indexclauses = NIL;
	foreach(cell, path->indexclauses)
	{
		IndexClause *clause = lfirst_node(IndexClause, cell);
		List *args;
		NiKinship kinship = ni_clause_kinship((Node *) clause->rinfo->clause, &args);

		if (kinship != NI_NOT_KINSHIP)
		{
			if (array_breaks_order(path, clause))
				path->path.pathkeys = NIL;
			lists += ancestor_list_cost(root, path->indexinfo, clause);
			clause = with_selectivity(
				clause, scanned_share(root, path->indexinfo, clause, kinship, args));
		}
		else if (ni_clause_is_span((Node *) clause->rinfo->clause))
			clause = with_selectivity(
				clause, clause_selectivity(root, (Node *) clause->rinfo,
										   (int) path->indexinfo->rel->relid,
										   JOIN_INNER, NULL));
		costed.indexclauses = lappend(costed.indexclauses, clause);
	}
	btcostestimate(root, &costed, loop_count, startup_cost, total_cost, selectivity,
				   correlation, pages);
	*total_cost += lists;
}

bool
ni_wrap_cost_function(IndexOptInfo *index)
{
	if (index->amcostestimate == btcostestimate)
		index->amcostestimate = cost_btree_path;
	return index->amcostestimate == cost_btree_path;
}
