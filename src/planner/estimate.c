/*
 * estimate.c
 *	  Selectivity of the containment operators.
 *
 * The subtree of a known node is measured in a B-tree (probe.c), or failing that
 * estimated from the column's statistics.  The rest follows from the shape of
 * any tree: a node has one parent, and as many ancestors as it is deep.
 *
 * Values from the statistics reach only our own code, which reveals nothing of
 * them, so there is no need to ask whether the user may read them.
 */
#include "postgres.h"

#include <math.h>

#include "access/htup_details.h"
#include "catalog/pg_am.h"
#include "catalog/pg_statistic.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/selfuncs.h"

#include "node/node.h"
#include "planner/estimate.h"
#include "planner/probe.h"
#include "planner/row.h"
#include "planner/scope.h"

#define DEFAULT_SELECTIVITY 0.005
#define DEFAULT_DEPTH 5.0
/*
 * The most nodes to expect in an unknown subtree.  This many fit one index page, so a
 * prepared statement that reads only the index can keep its generic plan.
 */
#define UNKNOWN_SUBTREE_NODES 200.0
/* The planner assumes this many elements in an array that it does not know. */
#define UNKNOWN_ARRAY_LENGTH 10

PG_FUNCTION_INFO_V1(ni_kinship_sel);
PG_FUNCTION_INFO_V1(ni_kinship_joinsel);

/*
 * Read one kind of a column's statistics.  The slot is left empty unless its values are
 * nodes.
 */
static void
read_statistics(VariableStatData *column, int kind, AttStatsSlot *slot)
{
	int flags = ATTSTATSSLOT_VALUES;

	if (kind == STATISTIC_KIND_MCV)
		flags |= ATTSTATSSLOT_NUMBERS;
	memset(slot, 0, sizeof(*slot));
	if (HeapTupleIsValid(column->statsTuple) &&
		get_attstatsslot(slot, column->statsTuple, kind, InvalidOid, flags) &&
		getBaseType(slot->valuetype) != ni_catalog.node_type)
	{
		free_attstatsslot(slot);
		memset(slot, 0, sizeof(*slot));
	}
}

static double
share_not_null(VariableStatData *column)
{
	if (!HeapTupleIsValid(column->statsTuple))
		return 1.0;
	return 1.0 - ((Form_pg_statistic) GETSTRUCT(column->statsTuple))->stanullfrac;
}

/*
 * Estimate how many distinct nodes a column has.  Without statistics, each row is taken
 * to have its own.
 */
static double
distinct_nodes(VariableStatData *column)
{
	bool guessed;
	double distinct;

	if (column->rel == NULL)
		return 1.0;
	distinct = get_variable_numdistinct(column, &guessed);
	return guessed ? Max(distinct, column->rel->tuples) : distinct;
}

/* The depths of the nodes in a column's statistics.  Both are 0 if it has none. */
typedef struct Depths
{
	double mean;
	int greatest;
} Depths;

/* Measure the nodes in a column's histogram, or else its most common values. */
static Depths
sampled_depths(VariableStatData *column)
{
	AttStatsSlot sample;
	Depths depths = {0};

	read_statistics(column, STATISTIC_KIND_HISTOGRAM, &sample);
	if (sample.nvalues == 0)
		read_statistics(column, STATISTIC_KIND_MCV, &sample);
	for (int i = 0; i < sample.nvalues; i++)
	{
		int depth = ni_path_depth(DatumGetNiPath(sample.values[i]));

		depths.mean += depth;
		depths.greatest = Max(depths.greatest, depth);
	}
	depths.mean /= Max(sample.nvalues, 1);
	free_attstatsslot(&sample);
	return depths;
}

int
ni_greatest_depth(PlannerInfo *root, Node *expression)
{
	VariableStatData column;
	int depth;

	examine_variable(root, expression, 0, &column);
	depth = sampled_depths(&column).greatest;
	ReleaseVariableStats(column);
	return depth;
}

/* A column's rows, split into the most common values and the rest. */
typedef struct Shares
{
	double matching; /* share of rows with a common value that matches */
	int matches;	 /* number of those common values */
	double rest;	 /* share of rows that are neither common nor NULL */
	double each;	 /* share of rows that one uncommon value has */
} Shares;

/* Test a column's most common values against a known node, and see what is left. */
static Shares
split_common_values(VariableStatData *column, NiKinship kinship, NiPath node)
{
	Shares shares = {0, 0, share_not_null(column), 0};
	AttStatsSlot common;

	Assert(kinship != NI_OVERLAP && kinship != NI_NOT_KINSHIP);
	read_statistics(column, STATISTIC_KIND_MCV, &common);
	for (int i = 0; i < common.nvalues; i++)
	{
		NiPath value = DatumGetNiPath(common.values[i]);

		shares.rest -= common.numbers[i];
		if (kinship == NI_DESCENDANT ? ni_path_contains(node, value)
			: kinship == NI_ANCESTOR ? ni_path_contains(value, node)
			: kinship == NI_CHILD	 ? ni_path_is_child(value, node)
									 : ni_path_is_child(node, value))
		{
			shares.matching += common.numbers[i];
			shares.matches++;
		}
	}
	shares.rest = Max(shares.rest, 0);
	shares.each = shares.rest / Max(distinct_nodes(column) - common.nvalues, 1);
	free_attstatsslot(&common);
	return shares;
}

/*
 * The share of the uncommon values that lie in a subtree.  The histogram's
 * bounds are an even sample.  A subtree that holds none of them is taken for an
 * average one of its depth: the deeper nodes, shared among those at that depth.
 */
static double
subtree_in_histogram(VariableStatData *column, NiPath subtree, Shares shares)
{
	int depth = ni_path_depth(subtree);
	int inside = 0;
	int level = 0;
	int deeper = 0;
	AttStatsSlot bounds;
	double bucket;

	read_statistics(column, STATISTIC_KIND_HISTOGRAM, &bounds);
	if (bounds.nvalues == 0)
		return subtree.nibbles == 0 ? shares.rest : sqrt(shares.each * shares.rest);
	for (int i = 0; i < bounds.nvalues; i++)
	{
		NiPath bound = DatumGetNiPath(bounds.values[i]);
		int bound_depth = ni_path_depth(bound);

		inside += ni_path_contains(subtree, bound);
		level += bound_depth == depth;
		deeper += bound_depth > depth;
	}
	bucket = shares.rest / bounds.nvalues;
	free_attstatsslot(&bounds);

	if (inside > 0)
		return bucket * (inside == 1 ? 0.5 : inside);
	return Min(shares.each * (1 + deeper / Max(level, 0.5)), bucket / 2);
}

/* Guess how many of a subtree's nodes are children of its root. */
static double
guess_children(double nodes)
{
	return sqrt(Max(nodes - 1, 0));
}

/*
 * Measure the share of rows that are a node's descendants, or its children.  Return
 * false if no B-tree can tell.
 */
static bool
measure_share_below(PlannerInfo *root, VariableStatData *column, bool children,
					NiPath node, Selectivity *share)
{
	NiProbe probe;
	double rows;

	if (!ni_probe_subtree(root, column, node, &probe))
		return false;
	rows = probe.rows;
	/* With tags, give the share of all scopes, which the caller corrects. */
	probe.out_of = Min(probe.out_of * Max(ni_scope_factor(root, column, NULL), 1),
					   Max(column->rel->tuples, probe.out_of));
	if (children)
	{
		/* Siblings are mostly numbered from 1, with few gaps. */
		double repeats = Max(probe.out_of / distinct_nodes(column), 1);
		double nodes = rows / repeats;

		rows = repeats * (probe.last_child > 0 && probe.last_child < nodes
							  ? probe.last_child
							  : guess_children(nodes));
	}
	/* An empty subtree may have rows by the time that the plan runs. */
	*share = Max(rows, 1) / probe.out_of;
	return true;
}

/* Estimate "column <@ node" or "column <^ node". */
static Selectivity
below_known_node(PlannerInfo *root, VariableStatData *column, NiKinship kinship,
				 NiPath node)
{
	Shares shares;
	Selectivity subtree;

	if (measure_share_below(root, column, kinship == NI_CHILD, node, &subtree))
		return subtree;

	shares = split_common_values(column, kinship, node);
	subtree = subtree_in_histogram(column, node, shares);
	if (kinship == NI_CHILD && shares.each > 0)
		subtree = shares.each * guess_children(subtree / shares.each);
	return shares.matching + subtree;
}

/* Estimate "column @> node" or "column >^ node", from the depth of the node. */
static Selectivity
above_known_node(VariableStatData *column, NiKinship kinship, NiPath node)
{
	Shares shares = split_common_values(column, kinship, node);
	int nodes = kinship == NI_PARENT ? 1 : ni_path_depth(node);

	return shares.matching +
		   Min(Max(nodes - shares.matches, 0) * shares.each, shares.rest);
}

static Selectivity
known_node_selectivity(PlannerInfo *root, VariableStatData *column, NiKinship kinship,
					   NiPath node)
{
	switch (kinship)
	{
		case NI_DESCENDANT:
		case NI_CHILD:
			return below_known_node(root, column, kinship, node);
		case NI_ANCESTOR:
		case NI_PARENT:
			return above_known_node(column, kinship, node);
		default:
			Assert(kinship == NI_OVERLAP);
			return below_known_node(root, column, NI_DESCENDANT, node) +
				   above_known_node(column, NI_ANCESTOR, ni_path_parent(node));
	}
}

Selectivity
ni_unknown_subtree_share(double nodes)
{
	nodes = Max(nodes, 1);
	return Min(sqrt(nodes), UNKNOWN_SUBTREE_NODES) / nodes;
}

/* Guess the share of a column's nodes that lie below one unknown node. */
static Selectivity
guess_below(VariableStatData *column, bool children)
{
	double nodes = distinct_nodes(column);
	double found = ni_unknown_subtree_share(nodes) * nodes;

	return (children ? guess_children(found) : found) / nodes;
}

/*
 * The share of pairs in which "lower" is a descendant, or a child, of "upper".
 *
 * Over a whole tree that is exact: each row pairs with its ancestors, or its
 * parent.  But the average subtree is tiny, and a query that picks out a few
 * upper nodes seldom picks average ones.  A plan for a handful of rows would be
 * ruinous for a large subtree, so expect in all at least the geometric mean of
 * one node and all nodes, within a limit.
 */
static Selectivity
unknown_pair_selectivity(VariableStatData *lower, VariableStatData *upper,
						 bool children)
{
	double lower_nodes = distinct_nodes(lower);
	double picked = upper->rel == NULL ? 1 : upper->rel->rows;
	double matches = 1;
	Selectivity selectivity;

	/* The planner passes a CaseTestExpr for the elements of an unknown array. */
	if (IsA(upper->var, CaseTestExpr))
		picked = UNKNOWN_ARRAY_LENGTH;

	if (!children)
	{
		matches = sampled_depths(lower).mean;
		if (matches == 0)
			matches = sampled_depths(upper).mean;
		if (matches == 0)
			matches = DEFAULT_DEPTH;
	}
	selectivity = matches / Max(lower_nodes, distinct_nodes(upper));

	/* A table has no row count yet while its own conditions are estimated. */
	if (lower_nodes > 1 && picked >= 1)
		selectivity = Max(selectivity, guess_below(lower, children) / picked);
	return Min(selectivity, 1) * share_not_null(lower) * share_not_null(upper);
}

/*
 * Estimate the share of pairs in which "lower" is a descendant, or a child, of "upper".
 * The subtree is measured if the query picks the upper row by a unique key.
 */
static Selectivity
below_selectivity(PlannerInfo *root, VariableStatData *lower, VariableStatData *upper,
				  bool children)
{
	Datum node;
	Selectivity share;

	/*
	 * Do not measure for a join that wants only its first rows.  If many rows match,
	 * the planner would scan the table from its start, however far away the subtree
	 * lies.
	 */
	if ((upper->rel != NULL && root->tuple_fraction > 0) ||
		!ni_look_up_node(root, upper->var, &node) ||
		!measure_share_below(root, lower, children, DatumGetNiPath(node), &share))
		return unknown_pair_selectivity(lower, upper, children);

	/*
	 * Expect at least as many rows as the generic plan would, if the statement has
	 * parameters.  With fewer, a prepared statement would be planned on every call.
	 */
	if (root->glob->boundParams != NULL)
		return Max(share, guess_below(lower, children));
	return share;
}

/* Estimate any kinship between two expressions, neither of which is a constant. */
static Selectivity
pair_selectivity(PlannerInfo *root, VariableStatData *a, NiKinship kinship,
				 VariableStatData *b)
{
	switch (kinship)
	{
		case NI_DESCENDANT:
		case NI_CHILD:
			return below_selectivity(root, a, b, kinship == NI_CHILD);
		case NI_ANCESTOR:
		case NI_PARENT:
			return below_selectivity(root, b, a, kinship == NI_PARENT);
		default:
			Assert(kinship == NI_OVERLAP);
			return unknown_pair_selectivity(a, b, false) +
				   unknown_pair_selectivity(b, a, false);
	}
}

/*
 * Does the index apply all the table's conditions except "<>"?  They must be the
 * subtree test that has these arguments, on this column of the index, and "=" on each
 * column before it.
 */
static bool
index_applies_conditions(IndexOptInfo *index, int column, List *subtree_args)
{
	List *others = list_copy(index->indrestrictinfo);
	ListCell *cell;

	for (int leading = 0; leading < column; leading++)
	{
		RestrictInfo *equality = ni_fixing_clause(index, leading);

		if (equality == NULL)
			return false;
		others = list_delete_ptr(others, equality);
	}
	foreach(cell, others)
	{
		Node *clause = (Node *) lfirst_node(RestrictInfo, cell)->clause;
		List *args;
		NiKinship kinship = ni_clause_kinship(clause, &args);

		if ((kinship == NI_DESCENDANT || kinship == NI_ANCESTOR) &&
			args == subtree_args)
			continue;
		if (!IsA(clause, OpExpr) || get_oprrest(((OpExpr *) clause)->opno) != F_NEQSEL)
			return false;
	}
	return true;
}

/* Does the query want its first rows only, in an order that the index does not give? */
static bool
stops_early_in_other_order(PlannerInfo *root, IndexOptInfo *index)
{
	List *forward = build_index_pathkeys(root, index, ForwardScanDirection);
	List *backward = build_index_pathkeys(root, index, BackwardScanDirection);

	return root->tuple_fraction > 0 &&
		   !pathkeys_contained_in(root->query_pathkeys, forward) &&
		   !pathkeys_contained_in(root->query_pathkeys, backward);
}

/*
 * Does a scan of the subtree's range suit the statement, whatever the subtree's size?
 *
 * It does if the statement reads one table, one index applies its conditions, and no
 * other index could let it stop sooner.  The time is then in proportion to the rows
 * that the statement needs.  At this stage of planning, a query has a relation for
 * grouping only if an index might answer its min() or max().
 */
static bool
range_scan_suits_any_size(PlannerInfo *root, VariableStatData *node, List *subtree_args)
{
	ListCell *cell;

	if (node->rel == NULL || !bms_equal(root->all_baserels, node->rel->relids) ||
		root->parent_root != NULL || root->glob->subplans != NIL ||
		root->upper_rels[UPPERREL_GROUP_AGG] != NIL)
		return false;
	foreach(cell, node->rel->indexlist)
	{
		IndexOptInfo *index = lfirst_node(IndexOptInfo, cell);

		if ((index->indpred != NIL && !index->predOK) ||
			(index->relam != BTREE_AM_OID && index->relam != GIST_AM_OID))
			continue;
		for (int column = 0; column < index->nkeycolumns; column++)
			if (match_index_to_operand(node->var, column, index) &&
				index_applies_conditions(index, column, subtree_args) &&
				!stops_early_in_other_order(root, index))
				return true;
	}
	return false;
}

Selectivity
ni_restriction_selectivity(PlannerInfo *root, NiKinship kinship, List *args,
						   int varRelid)
{
	VariableStatData column;
	Node *other;
	bool column_first;
	Selectivity selectivity = 0;

	if (kinship == NI_NOT_KINSHIP ||
		!get_restriction_variable(root, args, varRelid, &column, &other, &column_first))
		return DEFAULT_SELECTIVITY;
	if (!column_first)
		kinship = ni_kinship_commute(kinship);

	if (IsA(other, Const))
	{
		if (!((Const *) other)->constisnull)
			selectivity = known_node_selectivity(
				root, &column, kinship, DatumGetNiPath(((Const *) other)->constvalue));
	}
	else if (kinship == NI_DESCENDANT && range_scan_suits_any_size(root, &column, args))
	{
		/*
		 * Expect the commonest subtree, a leaf.  Other unknown subtrees are expected
		 * to be larger, as a guard against plans that suit only a few rows.  Here that
		 * would only make a generic plan look dearer than the plans for small subtrees,
		 * and a prepared statement would be planned anew on every call.
		 */
		selectivity = share_not_null(&column) / distinct_nodes(&column);
	}
	else
	{
		/* The other side is a parameter, or the outer side of a nested loop. */
		VariableStatData outer;

		examine_variable(root, other, 0, &outer);
		selectivity = pair_selectivity(root, &column, kinship, &outer);
		ReleaseVariableStats(outer);
	}
	selectivity *= Max(ni_scope_factor(root, &column, pull_varnos(root, other)), 1);

	ReleaseVariableStats(column);
	CLAMP_PROBABILITY(selectivity);
	return selectivity;
}

/*
 * Return the factor by which conditions on the scope have made a join's estimate too
 * small.  If only one side is held to a scope, that does pick out some of the pairs,
 * unless the other side is a single row, or tells us nothing of its scope.
 */
static double
join_scope_factor(PlannerInfo *root, VariableStatData *a, VariableStatData *b)
{
	double of_a = ni_scope_factor(root, a, b->rel ? b->rel->relids : NULL);
	double of_b = ni_scope_factor(root, b, a->rel ? a->rel->relids : NULL);

	if (a->rel == NULL || b->rel == NULL || of_a == 0 || of_b == 0)
		return Max(Max(of_a, of_b), 1);
	if (a->rel->rows <= 1 || b->rel->rows <= 1)
		return a->rel->rows <= 1 ? of_b : of_a;
	return Min(of_a, of_b);
}

Selectivity
ni_join_selectivity(PlannerInfo *root, NiKinship kinship, List *args,
					SpecialJoinInfo *sjinfo)
{
	VariableStatData a;
	VariableStatData b;
	bool reversed;
	Selectivity selectivity;

	if (kinship == NI_NOT_KINSHIP)
		return DEFAULT_SELECTIVITY;
	get_join_variables(root, args, sjinfo, &a, &b, &reversed);
	selectivity =
		pair_selectivity(root, &a, kinship, &b) * join_scope_factor(root, &a, &b);

	/* A semi-join or an anti-join asks for the share of outer rows with any match. */
	if (sjinfo->jointype == JOIN_SEMI || sjinfo->jointype == JOIN_ANTI)
	{
		RelOptInfo *inner = reversed ? a.rel : b.rel;

		if (inner != NULL)
			selectivity = -expm1(-selectivity * Max(inner->rows, 1));
	}

	ReleaseVariableStats(a);
	ReleaseVariableStats(b);
	CLAMP_PROBABILITY(selectivity);
	return selectivity;
}

/*
 * Return the kinship that an estimator's operator tests.  Anyone can attach our
 * estimator to an operator on other types, so only our own function behind the operator
 * proves that its arguments are nodes.
 */
static NiKinship
operator_kinship(FunctionCallInfo fcinfo)
{
	ni_catalog_load(fcinfo->flinfo->fn_oid);
	return ni_kinship_of(get_opcode(PG_GETARG_OID(1)));
}

Datum
ni_kinship_sel(PG_FUNCTION_ARGS)
{
	PG_RETURN_FLOAT8(ni_restriction_selectivity(
		(PlannerInfo *) PG_GETARG_POINTER(0), operator_kinship(fcinfo),
		(List *) PG_GETARG_POINTER(2), PG_GETARG_INT32(3)));
}

Datum
ni_kinship_joinsel(PG_FUNCTION_ARGS)
{
	PG_RETURN_FLOAT8(ni_join_selectivity(
		(PlannerInfo *) PG_GETARG_POINTER(0), operator_kinship(fcinfo),
		(List *) PG_GETARG_POINTER(2), (SpecialJoinInfo *) PG_GETARG_POINTER(4)));
}
