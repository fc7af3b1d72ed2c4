/*
 * turn.c
 *	  Taking a turn before a statement needs it.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "table/access/lock.h"
#include "table/access/row.h"
#include "table/access/turn.h"
#include "utils/snapmgr.h"

void
tree_take_turn(Tree *tree, TupleTableSlot *slot)
{
	TreeArena arena;

	if (tree->turns != TREE_TURNS_BY_SCOPE)
		return;
	tree_arena_init(&arena, CurrentMemoryContext);
	tree_lock_scope(tree, slot ? tree_row_read(tree, &arena, slot) : NULL);
}

void
tree_statement_take_turn(Relation rel, ItemPointer row)
{
	TupleTableSlot *slot = table_slot_create(rel, NULL);

	if (table_tuple_fetch_row_version(rel, row, SnapshotAny, slot))
		tree_take_turn(tree_get_for_write(rel), slot);
	ExecDropSingleTupleTableSlot(slot);
}

bool
tree_lock_children(Relation rel, TupleTableSlot *row, bool at_top)
{
	Tree *tree = tree_get_for_write(rel);
	TreeReader reader;
	TreeArena arena;
	TreeRow *parent;
	bool found;

	tree_take_turn(tree, row);
	tree_arena_init(&arena, CurrentMemoryContext);
	parent = tree_row_read(tree, &arena, row);
	if (at_top)
		parent = tree_row_top(tree, &arena, parent);

	tree_reader_open(&reader, rel, tree, false);
	found = tree_hold_parent(&reader, parent, TREE_KEY_ID, TREE_TURNS_BY_PARENT);
	if (found)
		tree_require_current_children(&reader, parent);
	tree_reader_close(&reader);
	return found;
}
