/*
 * scan_choice.c
 *	  How a tool's query reads its table.
 *
 * A walk runs one plan for every parent, and most parents have no children.
 * Statistics say nothing of that: where one row has nearly all the children, or
 * the table was small when it was analyzed, the planner would read the whole table
 * each time.  So it is offered only the indexes that have the query's key column.
 *
 * The enable_* settings would do that too, but for all that is planned meanwhile:
 * the subqueries of policies, and the functions that the planner evaluates.  This
 * replaces the paths of one range table entry, and changes no setting.
 */
#include "postgres.h"

#include "access/stratnum.h"
#include "catalog/pg_am.h"
#include "catalog/pg_class.h"
#include "optimizer/cost.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "utils/lsyscache.h"

#include "tools/query/plan.h"
#include "tools/query/scan_choice.h"

/* Dearer than any number of nodes that the session's settings have disabled. */
#define LAST_RESORT_COST (disable_cost * 1e6)
#define LAST_RESORT_DISABLED_NODES 100

static const ToolScanChoice *being_planned; /* NULL outside our own planning */
static set_rel_pathlist_hook_type next_pathlist_hook;

/* Which column of the index the key is, from 0; or -1. */
static int
key_column(const IndexOptInfo *index, AttrNumber key)
{
	for (int i = 0; i < index->nkeycolumns; i++)
		if (index->indexkeys[i] == key)
			return i;
	return -1;
}

/* How many of the query's sort keys a path gives, if it goes straight to the key. */
static int
sorted_keys(const PlannerInfo *root, const Path *path, AttrNumber key)
{
	const IndexPath *scan = (const IndexPath *) path;
	Bitmapset *searched = NULL;
	ListCell *cell;
	int count;

	if (!IsA(path, IndexPath))
		return 0;
	foreach(cell, scan->indexclauses)
		searched = bms_add_member(searched, lfirst_node(IndexClause, cell)->indexcol);
	for (int i = key_column(scan->indexinfo, key) - 1; i >= 0; i--)
		if (!bms_is_member(i, searched))
			return 0;
	(void) pathkeys_count_contained_in(root->query_pathkeys, path->pathkeys, &count);
	return count;
}

/* Sorting is cheapest for the average family, but reads all of a large one. */
static void
keep_best_sorted(const PlannerInfo *root, RelOptInfo *rel, AttrNumber key)
{
	int best = 0;
	ListCell *cell;

	foreach(cell, rel->pathlist)
		best = Max(best, sorted_keys(root, lfirst(cell), key));
	foreach(cell, rel->pathlist)
		if (sorted_keys(root, lfirst(cell), key) < best)
			rel->pathlist = foreach_delete_current(rel->pathlist, cell);
}

/* Does this condition hold its column to one value, or to a few? */
static bool
fixes_column(const IndexOptInfo *index, const IndexClause *condition)
{
	const Expr *clause = condition->rinfo->clause;
	Oid opr = InvalidOid;

	if (IsA(clause, NullTest))
		return ((const NullTest *) clause)->nulltesttype == IS_NULL;
	if (IsA(clause, OpExpr))
		opr = ((const OpExpr *) clause)->opno;
	else if (IsA(clause, ScalarArrayOpExpr))
		opr = ((const ScalarArrayOpExpr *) clause)->opno;
	return index->relam == BTREE_AM_OID &&
		   get_op_opfamily_strategy(opr, index->opfamily[condition->indexcol]) ==
			   BTEqualStrategyNumber;
}

/*
 * The table's columns that bound the range which a scan of this index reads, or none
 * if the key is not among them.  This overwrites the relation's indexes and paths.
 */
static Bitmapset *
bounding_columns(PlannerInfo *root, RelOptInfo *rel, IndexOptInfo *index,
				 AttrNumber key)
{
	Bitmapset *columns = NULL;
	int next = 0; /* all the index's columns before this one are fixed */
	ListCell *cell;

	rel->indexlist = list_make1(index);
	rel->pathlist = NIL;
	create_index_paths(root, rel);
	if (rel->pathlist == NIL)
		return NULL;

	/* The conditions come in the order of the index's columns. */
	foreach(cell, linitial_node(IndexPath, rel->pathlist)->indexclauses)
	{
		const IndexClause *condition = lfirst(cell);

		if (condition->indexcol != next)
			continue;
		if (index->indexkeys[next] > 0)
			columns = bms_add_member(columns, index->indexkeys[next]);
		next += fixes_column(index, condition);
	}
	return bms_is_member(key, columns) ? columns : NULL;
}

/*
 * Drop each index that is bounded by only some of the columns that bound another.
 * Where families are small on average, or there are no statistics, the index of
 * children seems as good as one on the parent and the label, and it spares a sort.
 * But it reads all of a large family.
 */
static void
keep_narrowest_indexes(PlannerInfo *root, RelOptInfo *rel, AttrNumber key)
{
	List *indexes = rel->indexlist;
	List *bounds = NIL;
	ListCell *index;
	ListCell *own;
	ListCell *other;

	foreach(index, indexes)
		bounds = lappend(bounds, bounding_columns(root, rel, lfirst(index), key));
	rel->indexlist = NIL;
	forboth(index, indexes, own, bounds)
	{
		bool is_wider = false;

		foreach(other, bounds)
			is_wider |= bms_subset_compare(lfirst(own), lfirst(other)) == BMS_SUBSET1;
		if (!is_wider)
			rel->indexlist = lappend(rel->indexlist, lfirst(index));
	}
}

static void
replace_paths(PlannerInfo *root, RelOptInfo *rel, AttrNumber key, bool stops_early)
{
	Path *whole_table = create_seqscan_path(root, rel, rel->lateral_relids, 0);
	ListCell *cell;

	foreach(cell, rel->indexlist)
	{
		IndexOptInfo *index = lfirst(cell);

		/* A bitmap takes longer to set up than most families take to read. */
		index->amhasgetbitmap = false;
		if (key_column(index, key) < 0)
			rel->indexlist = foreach_delete_current(rel->indexlist, cell);
	}
	if (!stops_early && list_length(rel->indexlist) > 1)
		keep_narrowest_indexes(root, rel, key);
	rel->pathlist = NIL;
	create_index_paths(root, rel);
	create_tidscan_paths(root, rel);
	if (stops_early)
		keep_best_sorted(root, rel, key);

	/* The query must still run when its index has been dropped. */
	whole_table->startup_cost += LAST_RESORT_COST;
	whole_table->total_cost += LAST_RESORT_COST;
#if PG_VERSION_NUM >= 180000
	whole_table->disabled_nodes += LAST_RESORT_DISABLED_NODES;
#endif
	add_path(rel, whole_table);
}

/* The key's number in this table, which may be a partition of the query's; or 0. */
static AttrNumber
key_in(PlannerInfo *root, RelOptInfo *rel, const RangeTblEntry *entry)
{
	const RangeTblEntry *named = entry;
	int top;

	if (bms_get_singleton_member(rel->top_parent_relids, &top))
		named = root->simple_rte_array[top];
	/* Only its wrapper can read a partition that is a foreign table. */
	if (entry->relkind != RELKIND_RELATION || entry->inh ||
		named->relid != being_planned->relid ||
		strcmp(named->eref->aliasname, TOOL_ALIAS) != 0)
		return InvalidAttrNumber;
	return get_attnum(entry->relid,
					  get_attname(named->relid, being_planned->key, false));
}

static void
choose_paths(PlannerInfo *root, RelOptInfo *rel, Index rti, RangeTblEntry *entry)
{
	if (being_planned != NULL && !IS_DUMMY_REL(rel))
	{
		AttrNumber key = key_in(root, rel, entry);

		if (key != InvalidAttrNumber)
			replace_paths(root, rel, key, being_planned->stops_early);
	}
	if (next_pathlist_hook != NULL)
		next_pathlist_hook(root, rel, rti, entry);
}

CachedPlan *
tool_plan_with_choice(CachedPlanSource *source, const ToolScanChoice *choice)
{
	static bool hooked;
	/* The planner evaluates functions, and one of those may call a tool. */
	const ToolScanChoice *outer = being_planned;
	CachedPlan *volatile plan = NULL;

	if (!hooked)
	{
		next_pathlist_hook = set_rel_pathlist_hook;
		set_rel_pathlist_hook = choose_paths;
		hooked = true;
	}
	being_planned = choice;
	PG_TRY();
	{
		plan = GetCachedPlan(source, NULL, CurrentResourceOwner, NULL);
	}
	PG_FINALLY();
	{
		being_planned = outer;
	}
	PG_END_TRY();
	return plan;
}
