/*
 * unfinished.c
 *	  Upkeep while an online attach has yet to place some rows.
 *
 * The invariant is that a placed row has a placed parent, and lies under it.  A row
 * that cannot be placed now loses its position, as do all rows below it, and is left to
 * the filler.  While the table is filling, that happens to every row that needs a new
 * position.  While it is finishing, it happens only under an unplaced parent, so that
 * the filler's work comes to an end.  src/README has the argument.
 *
 * These writes are part of attaching, and fire none of the user's triggers.
 */
#include "postgres.h"

#include "locks/lock.h"
#include "miscadmin.h"
#include "renumber/update.h"
#include "renumber/walk.h"
#include "triggers/changes.h"
#include "triggers/unfinished.h"

/* The changed rows of a forest, by what becomes of them. */
typedef struct Outcome
{
	List *placed;
	List *unplaced;
} Outcome;

/* Will this row have a position, given that its parent will? */
static bool
gets_position(TreeForest *forest, TreeRow *row)
{
	const Tree *tree = forest->tree;

	/* Only the filler knows where an unplaced row belongs among its siblings. */
	if (!(row->flags & (ROW_PLACED | ROW_FRESH)))
		return false;
	if (!(row->flags & ROW_CHANGED) || tree->options.stage == TREE_STAGE_FINISHING)
		return true;
	return !(row->flags & (ROW_FRESH | ROW_AT_SPARE)) &&
		   !(tree_forest_arrival(forest, row)->what & CHANGE_RESORTED) &&
		   tree->options.encoding->is_child(&forest->shape, &row->position,
											&row->parent->position);
}

/* Walk the forest from the top, and sort each changed row into one of the lists. */
static Outcome
divide_rows(TreeForest *forest)
{
	List *placed_parents = list_copy(forest->tops);
	List *unplaced_parents = NIL;
	Outcome outcome = {NIL, NIL};

	while (placed_parents != NIL || unplaced_parents != NIL)
	{
		bool under_placed = placed_parents != NIL;
		List **parents = under_placed ? &placed_parents : &unplaced_parents;
		TreeRow *parent = llast(*parents);

		*parents = list_delete_last(*parents);
		for (TreeRow *row = parent->children; row != NULL; row = row->next)
		{
			bool placed = under_placed && gets_position(forest, row);
			List **rows = placed ? &outcome.placed : &outcome.unplaced;

			CHECK_FOR_INTERRUPTS();
			if (row->flags & ROW_CHANGED)
				*rows = lappend(*rows, row);
			parents = placed ? &placed_parents : &unplaced_parents;
			if (row->children != NULL)
				*parents = lappend(*parents, row);
		}
	}
	return outcome;
}

/* Lock a placed row.  False if it has left the family that it was listed in. */
static bool
lock_placed(TreeForest *forest, TreeRow *row)
{
	Tree *tree = forest->tree;
	TreeReader *reader = forest->reader;

	/*
	 * While filling, only the filler must be kept out, and any lock does that.  While
	 * finishing, writers pin parents, so the row is locked as for a move.
	 */
	TreeLocked locked =
		tree_lock_row(reader, row, tree->options.stage == TREE_STAGE_FINISHING);

	if (locked != TREE_LOCKED_NEWER)
		return locked == TREE_LOCKED;
	if (!tree_slot_is_child(tree, reader->slot, row->parent))
		return false;
	tree_row_reread(tree, &forest->arena, reader->slot, row);
	return true;
}

/*
 * Add a row's placed children to the list.  The row is locked, so a new snapshot shows
 * all the children that it will have.
 */
static List *
push_placed_children(TreeForest *forest, TreeRow *parent, List *todo)
{
	TreeReader *reader = forest->reader;
	TreeRow *top = linitial(forest->tops);

	/* The index is built before any row is placed, so somebody has dropped it. */
	if (!OidIsValid(forest->tree->children_index.oid))
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("upkeep of the tree in table \"%s\" is incomplete",
				   RelationGetRelationName(forest->rel)),
			errdetail("The index that lists a parent's children in order is missing."),
			errhint("Call tree_attach_concurrently again."));
	tree_reader_refresh(reader);
	tree_require_current_children(reader, parent);
	if (tree_row_is_null(parent, TREE_KEY_ID))
		return todo;
	tree_read_siblings(reader, parent, BTGreaterStrategyNumber, &top->position);
	while (tree_read_next_sibling(reader, BTGreaterStrategyNumber))
	{
		TreeRow *child = tree_forest_read(forest);

		child->parent = parent;
		todo = lappend(todo, child);
	}
	return todo;
}

/* Take the positions from these rows and all below them, top down as in a move. */
static uint64
unplace(TreeForest *forest, List *todo)
{
	TreeUpdater *updater = NULL;
	uint64 written = 0;

	while (todo != NIL)
	{
		TreeRow *row = llast(todo);
		ItemPointerData stored;

		CHECK_FOR_INTERRUPTS();
		todo = list_delete_last(todo);

		/* Only a trigger that fires after ours can have given a new row a position. */
		if (row->flags & ROW_FRESH
				? forest->tree->table->prepares_last
				: !(row->flags & ROW_PLACED) || !lock_placed(forest, row))
			continue;
		Assert(!(row->flags & ROW_TOP));
		if (updater == NULL)
			updater = tree_updater_open(forest->rel, forest->tree, true);

		/* The reader does not see our writes, so a row may come up twice. */
		if (!tree_updater_prepare(updater, row, &forest->shape, NULL, NULL))
			continue;
		tree_updater_store(updater, &stored);
		written++;
		if (!(row->flags & ROW_FRESH))
			todo = push_placed_children(forest, row, todo);
	}
	if (updater != NULL)
		tree_updater_close(updater);
	return written;
}

/* Place these rows in the order of their changes, as if nothing else had changed. */
static uint64
place(TreeForest *forest, List *rows)
{
	TreeChange *changes =
		palloc_extended(list_length(rows) * sizeof(TreeChange), MCXT_ALLOC_HUGE);
	ListCell *cell;

	foreach(cell, rows)
		lfirst(cell) = tree_forest_arrival(forest, lfirst(cell));
	list_sort(rows, tree_compare_arrivals);
	foreach(cell, rows)
	{
		TreeArrival *arrival = lfirst(cell);
		TreeRow *row = arrival->row;

		/* The children that a vacated id left behind are among the rows already. */
		changes[foreach_current_index(cell)] = (TreeChange){
			.what = arrival->what & ~CHANGE_VACATED,
			.tid = row->tid,
			.statement = arrival->statement,
			.old =
				row->flags & ROW_AT_SPARE ? unconstify(TreeRow *, arrival->old) : row};
	}
	return tree_place_changes(forest->rel, forest->tree, changes, list_length(rows));
}

uint64
tree_settle_unfinished(TreeForest *forest)
{
	Outcome outcome = divide_rows(forest);
	uint64 written = unplace(forest, outcome.unplaced);

	Assert(forest->tree->options.stage != TREE_STAGE_READY);

	/* While the table is filling, those that have a position keep it as it is. */
	if (forest->tree->options.stage == TREE_STAGE_FINISHING && outcome.placed != NIL)
		written += place(forest, outcome.placed);
	return written;
}

uint64
tree_place_changes(Relation rel, Tree *tree, TreeChange *changes, int64 count)
{
	TreeForest *forest = tree_forest_create(rel, tree);
	MemoryContext caller = MemoryContextSwitchTo(forest->context);
	TreeWriter *writer = tree_writer_open(rel, tree, &forest->shape, true);
	TreeReader reader;
	uint64 written;

	Assert(tree->options.stage == TREE_STAGE_FINISHING);
	tree_reader_open(&reader, rel, tree, false);
	forest->reader = &reader;
	if (tree_changes_load(forest, (TreeChanges){changes, count}) != NIL)
		elog(ERROR, "a parent that is held has vanished");
	tree_walk(forest, writer);
	written = tree_writer_close(writer);
	tree_reader_close(&reader);
	MemoryContextSwitchTo(caller);
	tree_forest_free(forest);
	return written;
}
