/*
 * hooks.c
 *	  Joins the planner's hooks, for what no support function is asked about.
 *
 * The planner estimates a table's conditions before it makes paths.  So our
 * estimator installs the hooks in time for the first query that needs them, and the
 * library needs no preloading.
 */
#include "postgres.h"

#include "optimizer/paths.h"
#include "optimizer/planner.h"

#include "index/generic.h"
#include "index/hooks.h"
#include "index/ranges.h"

static set_rel_pathlist_hook_type next_table_hook;
static create_upper_paths_hook_type next_upper_hook;

static void
after_table_paths(PlannerInfo *root, RelOptInfo *rel, Index relid, RangeTblEntry *table)
{
	if (rel->indexlist != NIL && !table->inh && table->tablesample == NULL &&
		!IS_DUMMY_REL(rel))
		ni_add_range_paths(root, rel);
	if (next_table_hook)
		next_table_hook(root, rel, relid, table);
}

static void
after_upper_paths(PlannerInfo *root, UpperRelationKind stage, RelOptInfo *input,
				  RelOptInfo *output, void *extra)
{
	if (next_upper_hook)
		next_upper_hook(root, stage, input, output, extra);
	if (stage == UPPERREL_FINAL)
		ni_favor_generic_plan(root, output);
}

void
ni_install_planner_hooks(void)
{
	static bool installed;

	if (installed)
		return;
	installed = true;
	RegisterCustomScanMethods(&ni_subtrees_methods);
	RegisterCustomScanMethods(&ni_ancestors_methods);
	next_table_hook = set_rel_pathlist_hook;
	set_rel_pathlist_hook = after_table_paths;
	next_upper_hook = create_upper_paths_hook;
	create_upper_paths_hook = after_upper_paths;
}
