/*
 * inheritance.c
 *	  Passing inherited values down a walk.
 *
 * An expression may read any column, so the row is fetched again.  A parent that the
 * walk did not recompute hands down what it stores.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "catalog/identity.h"
#include "renumber/inheritance.h"
#include "rows/inherited.h"
#include "rules/inherit.h"
#include "utils/snapmgr.h"

struct TreeInheritance
{
	TreeForest *forest;
	TupleTableSlot *slot;
	TreeInheritor *as[2]; /* the writer's and the owner's, opened when needed */
};

TreeInheritance *
tree_inheritance_open(TreeForest *forest)
{
	TreeInheritance *inheritance;

	if (forest->tree->rules.ninherited == 0)
		return NULL;
	inheritance = palloc(sizeof(TreeInheritance));
	*inheritance = (TreeInheritance){.forest = forest,
									 .slot = table_slot_create(forest->rel, NULL)};
	return inheritance;
}

void
tree_inheritance_close(TreeInheritance *inheritance)
{
	if (inheritance != NULL)
		ExecDropSingleTupleTableSlot(inheritance->slot);
}

/*
 * Fetch the version that the row names.  It cannot have been removed, since the
 * statement's own snapshot keeps every version that we have seen.
 */
static TupleTableSlot *
fetch(TreeInheritance *inheritance, TreeRow *row)
{
	if (!table_tuple_fetch_row_version(inheritance->forest->rel, &row->tid, SnapshotAny,
									   inheritance->slot))
		elog(ERROR, "a row under planning has vanished");
	return inheritance->slot;
}

/* Replace the values by a copy in the forest's memory. */
static void
keep(const TreeForest *forest, TreeInherited *inherited, const NullableDatum *values)
{
	if (inherited->values != NULL)
		pfree(inherited->values);
	inherited->values =
		tree_inherited_copy(forest->tree, forest->rel, values, forest->context);
}

void
tree_inheritance_compute(TreeInheritance *inheritance, TreeRow *row, TreeInherited *own,
						 TreeRow *parent, TreeInherited *from)
{
	TreeForest *forest = inheritance->forest;
	Tree *tree = forest->tree;
	NullableDatum *values = palloc(tree->rules.ninherited * sizeof(NullableDatum));
	/*
	 * A rebuild evaluates the expressions as the table's owner, so that they do not run
	 * with the rights of whoever asked for it.
	 */
	bool as_owner = forest->reader == NULL || (row->flags & ROW_REBUILD);
	TreeIdentity identity = {0};

	if (from->values == NULL && !(parent->flags & ROW_TOP))
		keep(forest, from, tree_inherited_read(tree, fetch(inheritance, parent)));

	if (as_owner)
		identity = tree_become_lesser_owner(tree->relid, tree->table->root);
	if (inheritance->as[as_owner] == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(forest->context);

		inheritance->as[as_owner] = tree_inheritor_open(forest->rel, tree);
		MemoryContextSwitchTo(caller);
	}
	tree_inherit(inheritance->as[as_owner], fetch(inheritance, row), from->values,
				 values);
	if (as_owner)
		tree_restore_identity(identity);

	own->changed = !tree_inherited_match(tree, inheritance->slot, values);
	keep(forest, own, values);
}
