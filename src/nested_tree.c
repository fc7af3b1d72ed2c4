/*
 * nested_tree.c
 *	  The module's identity and start-up.
 *
 * The library needs no preloading.  A query that has one of our operators loads it at
 * the latest when the planner estimates that condition, which is before the planner
 * makes the table's paths.  So the planner's hook is in time for the first query.
 */
#include "postgres.h"

#include "fmgr.h"
#include "optimizer/paths.h"

#include "index/ranges.h"
#include "table/upkeep/statement.h"

PG_MODULE_MAGIC;

PGDLLEXPORT void _PG_init(void);

static set_rel_pathlist_hook_type next_pathlist_hook;

static void
set_table_paths(PlannerInfo *root, RelOptInfo *rel, Index relid, RangeTblEntry *table)
{
	ni_add_range_paths(root, rel, table);
	if (next_pathlist_hook != NULL)
		next_pathlist_hook(root, rel, relid, table);
}

void
_PG_init(void)
{
	ni_register_range_scans();
	next_pathlist_hook = set_rel_pathlist_hook;
	set_rel_pathlist_hook = set_table_paths;
	tree_statement_init();
}
