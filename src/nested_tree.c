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

#include "planner/ranges.h"
#include "tools/query/scan_choice.h"
#include "triggers/statement.h"

PG_MODULE_MAGIC;

PGDLLEXPORT void _PG_init(void);

static set_rel_pathlist_hook_type next_pathlist_hook;

/*
 * A tool's query gets the scans that the tool wants, and any other query is offered our
 * range scans.  Hooks that were installed before ours then see the result.
 */
static void
set_table_paths(PlannerInfo *root, RelOptInfo *rel, Index relid, RangeTblEntry *table)
{
	if (!tool_choose_scans(root, rel, table))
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
