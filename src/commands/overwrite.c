/*
 * overwrite.c
 *	  Keeping a new inherited column's rule from erasing what the column holds.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/tableam.h"
#include "catalog/identity.h"
#include "commands/overwrite.h"
#include "miscadmin.h"
#include "renumber/load_table.h"
#include "rows/inherited.h"
#include "rules/inherit.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

/* A pass over one leaf that computes its inherited columns and stores nothing. */
typedef struct Trial
{
	TreeForest *forest;
	TreeInheritor *inheritor;
	TupleTableSlot *slot;
	int column;	 /* the new one's place among the inherited columns */
	List *above; /* the new values of each row on the path from the top */
} Trial;

/* Has any row a value in this column?  A column that was just added has none. */
static bool
has_values(Relation leaf, AttrNumber attnum)
{
	TreeView view = tree_view_open();
	TreeTableScan scan = tree_table_scan(leaf, view);
	bool found = false;

	while (tree_table_next(&scan))
		found |= !slot_attisnull(scan.slot, attnum);
	tree_view_close(view);
	return found;
}

/* Compute the next row, depth first; a root has depth 1.  Would it lose a value? */
static bool
loses_value(Trial *trial, TreeRow *row, int depth)
{
	TreeForest *forest = trial->forest;
	const Tree *tree = forest->tree;
	NullableDatum *values = palloc(tree->rules.ninherited * sizeof(NullableDatum));
	MemoryContext scratch;

	for (; list_length(trial->above) >= depth;
		 trial->above = list_delete_last(trial->above))
		pfree(llast(trial->above));
	if (!table_tuple_fetch_row_version(forest->rel, &row->tid, SnapshotAny,
									   trial->slot))
		elog(ERROR, "a row of a locked table has vanished");
	tree_inherit(trial->inheritor, trial->slot, depth > 1 ? llast(trial->above) : NULL,
				 values);
	scratch = MemoryContextSwitchTo(forest->context);
	trial->above = lappend(
		trial->above, tree_inherited_copy(tree, forest->rel, values, forest->context));
	MemoryContextSwitchTo(scratch);
	return !slot_attisnull(trial->slot, tree->rules.inherited[trial->column]) &&
		   !tree_inherited_holds(tree, trial->slot, trial->column,
								 values[trial->column]);
}

/* The rules run as the owner, as they will when the column is filled. */
static int64
count_losses(Relation leaf, Tree *tree, AttrNumber attnum)
{
	Trial trial = {.forest = tree_whole_load(leaf, tree, &tree->options.shape)};
	MemoryContext caller = MemoryContextSwitchTo(trial.forest->context);
	MemoryContext scratch = AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree overwrite", ALLOCSET_DEFAULT_SIZES);
	TreeIdentity identity = tree_become_lesser_owner(tree->relid, tree->table->root);
	int64 losses = 0;
	ListCell *top;

	trial.inheritor = tree_inheritor_open(leaf, tree);
	trial.slot = table_slot_create(leaf, NULL);
	while (tree->rules.inherited[trial.column] != attnum)
		trial.column++;
	MemoryContextSwitchTo(scratch);
	foreach(top, trial.forest->tops)
	{
		int depth = 0;

		for (TreeRow *row = tree_whole_next(lfirst(top), &depth); row != NULL;
			 row = tree_whole_next(row, &depth))
		{
			CHECK_FOR_INTERRUPTS();
			losses += loses_value(&trial, row, depth);
			MemoryContextReset(scratch);
		}
	}
	tree_restore_identity(identity);
	ExecDropSingleTupleTableSlot(trial.slot);
	MemoryContextSwitchTo(caller);
	tree_forest_free(trial.forest);
	return losses;
}

void
tree_refuse_overwrite(const Tree *root, const char *column)
{
	int64 losses = 0;
	ListCell *cell;

	foreach(cell, tree_leaf_tables(root->relid, NoLock))
	{
		Relation leaf = tree_open(lfirst_oid(cell), NoLock);
		Tree *tree = tree_get(leaf, root->options.number, TREE_FOR_WRITE);
		const TreeRule *rule =
			tree_rule_named(tree->rules.inherited_rules, RULE_INHERITED, column);

		if (rule != NULL && has_values(leaf, rule->column))
			losses += count_losses(leaf, tree, rule->column);
		table_close(leaf, NoLock);
	}
	if (losses > 0)
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg_plural("the rule would overwrite %lld value in column \"%s\" of "
						  "table \"%s\"",
						  "the rule would overwrite %lld values in column \"%s\" of "
						  "table \"%s\"",
						  losses, (long long) losses, column,
						  get_rel_name(root->relid)),
			errhint("To keep them, add another column for the rule, and read this one "
					"in its expression. To replace them, pass overwrite => true."));
}
