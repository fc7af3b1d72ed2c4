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
 * changes no setting.  It replaces the server's own scans of one range table entry,
 * and leaves the paths of other extensions to compete with ours.
 */
#include "postgres.h"

#include "access/stratnum.h"
#include "catalog/pg_am.h"
#include "catalog/pg_class.h"
#include "optimizer/cost.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "utils/lsyscache.h"

#include "tools/query/scan_choice.h"

/* Dearer than any number of nodes that the session's settings have disabled. */
#define LAST_RESORT_COST (disable_cost * 1e6)
#define LAST_RESORT_DISABLED_NODES 100

static const ToolScanChoice *being_planned; /* NULL outside our own planning */

/* Return the position of the key among the index's columns, from 0, or -1. */
static int
key_column(const IndexOptInfo *index, AttrNumber key)
{
	for (int i = 0; i < index->nkeycolumns; i++)
		if (index->indexkeys[i] == key)
			return i;
	return -1;
}

/*
 * Return the plain scans that the planner can make of these indexes.  It works on
 * copies, so the table's own indexes and paths stay as they are.
 */
static List *
index_scans(PlannerInfo *root, const RelOptInfo *rel, List *indexes)
{
	RelOptInfo scratch = *rel;
	ListCell *cell;

	scratch.indexlist = scratch.pathlist = scratch.partial_pathlist = NIL;
	foreach(cell, indexes)
	{
		IndexOptInfo *index = makeNode(IndexOptInfo);

		*index = *lfirst_node(IndexOptInfo, cell);
		/* A bitmap takes longer to set up than most families take to read. */
		index->amhasgetbitmap = false;
		scratch.indexlist = lappend(scratch.indexlist, index);
	}
	create_index_paths(root, &scratch);
	return scratch.pathlist;
}

/*
 * Return how many of the query's sort keys a scan gives, or 0 unless it has a
 * condition on each index column before the key.
 */
static int
sorted_keys(const PlannerInfo *root, const IndexPath *scan, AttrNumber key)
{
	Bitmapset *searched = NULL;
	ListCell *cell;
	int count;

	foreach(cell, scan->indexclauses)
		searched = bms_add_member(searched, lfirst_node(IndexClause, cell)->indexcol);
	for (int i = key_column(scan->indexinfo, key) - 1; i >= 0; i--)
		if (!bms_is_member(i, searched))
			return 0;
	(void) pathkeys_count_contained_in(root->query_pathkeys, scan->path.pathkeys,
									   &count);
	return count;
}

/*
 * Keep the scans that give the most of the query's order.  The planner would rather
 * sort, which is cheapest for the average family but reads all of a large one.
 */
static List *
best_sorted_scans(const PlannerInfo *root, List *scans, AttrNumber key)
{
	int best = 0;
	ListCell *cell;

	foreach(cell, scans)
		best = Max(best, sorted_keys(root, lfirst_node(IndexPath, cell), key));
	foreach(cell, scans)
		if (sorted_keys(root, lfirst_node(IndexPath, cell), key) < best)
			scans = foreach_delete_current(scans, cell);
	return scans;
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
 * Return the table's columns that bound the range which a scan of this index reads, or
 * none if a key is given and is not among them.
 */
static Bitmapset *
bounding_columns(PlannerInfo *root, RelOptInfo *rel, IndexOptInfo *index,
				 AttrNumber key)
{
	List *scans = index_scans(root, rel, list_make1(index));
	Bitmapset *columns = NULL;
	int next = 0; /* all the index's columns before this one are fixed */
	ListCell *cell;

	if (scans == NIL)
		return NULL;

	/* The conditions come in the order of the index's columns. */
	foreach(cell, linitial_node(IndexPath, scans)->indexclauses)
	{
		const IndexClause *condition = lfirst(cell);

		if (condition->indexcol != next)
			continue;
		if (index->indexkeys[next] > 0)
			columns = bms_add_member(columns, index->indexkeys[next]);
		next += fixes_column(index, condition);
	}
	return key == InvalidAttrNumber || bms_is_member(key, columns) ? columns : NULL;
}

/*
 * Drop each index that is bounded by only some of the columns that bound another.
 * Where families are small on average, or there are no statistics, the index of
 * children seems as good as one on the parent and the label, and it spares a sort.
 * But it reads all of a large family.
 */
static List *
narrowest_indexes(PlannerInfo *root, RelOptInfo *rel, List *indexes, AttrNumber key)
{
	List *narrowest = NIL;
	List *bounds = NIL;
	ListCell *index;
	ListCell *own;
	ListCell *other;

	foreach(index, indexes)
		bounds = lappend(bounds, bounding_columns(root, rel, lfirst(index), key));
	forboth(index, indexes, own, bounds)
	{
		bool is_wider = false;

		foreach(other, bounds)
			is_wider |= bms_subset_compare(lfirst(own), lfirst(other)) == BMS_SUBSET1;
		if (!is_wider)
			narrowest = lappend(narrowest, lfirst(index));
	}
	return narrowest;
}

/*
 * Return the scans that give the most of the query's order, and of those the narrowest.
 * An index on the node alone gives the order too, but reads past the scope.
 */
static List *
sorted_scans(PlannerInfo *root, RelOptInfo *rel, List *indexes, AttrNumber key)
{
	List *scans = NIL;
	List *sorted = NIL;
	ListCell *cell;

	foreach(cell, indexes)
		scans = list_concat(scans, index_scans(root, rel, list_make1(lfirst(cell))));
	scans = best_sorted_scans(root, scans, key);
	foreach(cell, scans)
		sorted =
			list_append_unique_ptr(sorted, lfirst_node(IndexPath, cell)->indexinfo);
	if (list_length(sorted) > 1)
		sorted = narrowest_indexes(root, rel, sorted, InvalidAttrNumber);
	foreach(cell, scans)
		if (!list_member_ptr(sorted, lfirst_node(IndexPath, cell)->indexinfo))
			scans = foreach_delete_current(scans, cell);
	return scans;
}

/* Return the index scans that suit a tool's query. */
static List *
suitable_scans(PlannerInfo *root, RelOptInfo *rel, AttrNumber key, bool stops_early)
{
	List *indexes = NIL;
	ListCell *cell;

	foreach(cell, rel->indexlist)
		if (key_column(lfirst(cell), key) >= 0)
			indexes = lappend(indexes, lfirst(cell));
	if (stops_early)
		return sorted_scans(root, rel, indexes, key);
	if (list_length(indexes) > 1)
		indexes = narrowest_indexes(root, rel, indexes, key);
	return index_scans(root, rel, indexes);
}

/*
 * Replace the server's scans of the table with these index scans, the scans by row
 * address and a last resort.  It is not enough to strike out the unsuitable ones: the
 * planner has already discarded the scans that seemed dearer than those.
 */
static void
replace_scans(PlannerInfo *root, RelOptInfo *rel, List *scans)
{
	Path *whole_table = create_seqscan_path(root, rel, rel->lateral_relids, 0);
	ListCell *cell;

	foreach(cell, rel->pathlist)
		if (!IsA(lfirst(cell), CustomPath))
			rel->pathlist = foreach_delete_current(rel->pathlist, cell);
	foreach(cell, scans)
		add_path(rel, lfirst(cell));
	create_tidscan_paths(root, rel);

	/* The query must still run when its index has been dropped. */
	whole_table->startup_cost += LAST_RESORT_COST;
	whole_table->total_cost += LAST_RESORT_COST;
#if PG_VERSION_NUM >= 180000
	whole_table->disabled_nodes += LAST_RESORT_DISABLED_NODES;
#endif
	add_path(rel, whole_table);
}

/*
 * Return the key's column number in this relation, if that is the table of the query
 * being planned or one of its partitions.  Else return 0.
 */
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

bool
tool_choose_scans(PlannerInfo *root, RelOptInfo *rel, RangeTblEntry *entry)
{
	AttrNumber key;

	if (being_planned == NULL || being_planned->key == InvalidAttrNumber ||
		IS_DUMMY_REL(rel))
		return false;
	key = key_in(root, rel, entry);
	if (key == InvalidAttrNumber)
		return false;
	replace_scans(root, rel,
				  suitable_scans(root, rel, key, being_planned->stops_early));
	return true;
}

CachedPlan *
tool_plan_with_choice(CachedPlanSource *source, const ToolScanChoice *choice)
{
	/* The planner evaluates functions, and one of those may call a tool. */
	const ToolScanChoice *outer = being_planned;
	CachedPlan *volatile plan = NULL;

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
