/*
 * lock_plans.c
 *	  The locks that the commands on a whole table take.
 *
 * A plan must foresee the strongest lock of each command that its work will run.
 * Dropping anything takes ACCESS EXCLUSIVE.  Writing rows takes EXCLUSIVE, which covers
 * building an index and adding a key or a trigger.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/inventory.h"
#include "catalog/options.h"
#include "commands/inherited_column.h"
#include "commands/lock_plans.h"
#include "commands/rule.h"
#include "schema/ddl.h"
#include "schema/sweep.h"
#include "utils/lsyscache.h"

/* Is one of our triggers there twice, or not as tree_attach makes it? */
static bool
has_stray_trigger(Relation rel, const Tree *tree)
{
	Bitmapset *kinds = NULL;
	List *triggers = tree_own_triggers(rel);
	ListCell *cell;

	foreach(cell, triggers)
	{
		int kind = tree_trigger_kind(tree, lfirst(cell));

		if (kind >= 0)
			kinds = bms_add_member(kinds, kind);
	}
	/* The one that has no kind is the description. */
	return list_length(triggers) > bms_num_members(kinds) + 1;
}

static bool
has_not_null_position(Relation rel, const Tree *tree)
{
	for (int i = 0; i < tree->options.encoding->ncolumns; i++)
		if (TupleDescAttr(RelationGetDescr(rel), tree->options.columns[i] - 1)
				->attnotnull)
			return true;
	return false;
}

/*
 * What tree_attach needs on one level of a table that is attached; NoLock if it is
 * whole.
 */
static LOCKMODE
mode_to_complete(Relation rel, const Tree *root, bool wants_unique)
{
	const Tree *tree = tree_lookup(rel, TREE_FIRST);
	TreeOptions options;

	tree_map_options(root->relid, &root->options, RelationGetRelid(rel), &options);
	if (tree == NULL || !tree_options_equal(&tree->options, &options))
		return AccessExclusiveLock;
	if (tree->table->defect == NULL && tree->forgeable_rights == 0 &&
		(tree->table->partitioned || tree->unique_index || !wants_unique))
		return NoLock;
	return has_stray_trigger(rel, tree) || has_not_null_position(rel, tree) ||
				   tree_inherited_prepare_drops(rel)
			   ? AccessExclusiveLock
			   : ExclusiveLock;
}

/*
 * Only the levels that lack something are locked, with those below them, to which DDL
 * recurses.  So a new partition holds up no writer of another.
 */
void
tree_plan_attach(TreeLockPlan *plan, Relation rel, NullableDatum unique_index)
{
	Oid relid = RelationGetRelid(rel);
	const Tree *root;
	bool wants_unique;
	bool has_work = false;
	ListCell *cell;

	tree_raise_problem(tree_relation_problem(rel));
	if ((root = tree_lookup(rel, TREE_FIRST)) == NULL)
	{
		/* A partition that is not attached will be refused. */
		if (!rel->rd_rel->relispartition)
			tree_rule_plan_locks(plan, rel, AccessExclusiveLock, ExclusiveLock);
		return;
	}

	wants_unique = !unique_index.isnull && DatumGetBool(unique_index.value) &&
				   root->options.encoding->unique;
	/* The description remembers the kind of index that was asked for. */
	tree_plan_lock(plan, relid,
				   !unique_index.isnull &&
						   wants_unique !=
							   tree_ddl_recorded_kind(relid, root->options.encoding)
					   ? ShareRowExclusiveLock
					   : AccessShareLock);
	foreach(cell, tree_levels(relid, NoLock))
	{
		Relation level = tree_open(lfirst_oid(cell), AccessShareLock);
		LOCKMODE mode = mode_to_complete(level, root, wants_unique);

		table_close(level, AccessShareLock);
		if (mode == NoLock)
			continue;
		tree_plan_levels(plan, lfirst_oid(cell), mode);
		has_work = true;
	}
	if (has_work)
		tree_rule_plan_locks(plan, rel, AccessShareLock,
							 root->table->partitioned ? RowExclusiveLock
													  : ExclusiveLock);
}

void
tree_plan_detach(TreeLockPlan *plan, Relation rel, FunctionCallInfo fcinfo)
{
	tree_rule_plan_locks(plan, rel, AccessExclusiveLock, AccessShareLock);
	tree_total_plan_sweep(plan, RelationGetRelid(rel),
						  get_func_namespace(fcinfo->flinfo->fn_oid), NIL);
}

/* A partition is counted beside the writers of the others. */
void
tree_plan_rebuild(TreeLockPlan *plan, Relation rel, FunctionCallInfo fcinfo)
{
	tree_rule_plan_locks(plan, rel, ExclusiveLock,
						 tree_root_of(rel) == RelationGetRelid(rel) ? ExclusiveLock
																	: RowExclusiveLock);
}

void
tree_plan_resize(TreeLockPlan *plan, Relation rel, FunctionCallInfo fcinfo)
{
	tree_rule_plan_locks(plan, rel, ExclusiveLock, RowExclusiveLock);
}
