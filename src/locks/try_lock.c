/*
 * try_lock.c
 *	  A mover's locks, for work that can be put off if they are busy.
 */
#include "postgres.h"

#include "locks/try_lock.h"
#include "locks/version.h"
#include "utils/snapmgr.h"

/* Does another transaction pin this version without its gate? */
static bool
has_pinners(TreeReader *reader, ItemPointerData tid)
{
	TupleTableSlot *version = tree_reader_spare_slot(reader);
	List *sharers = NIL;
	ListCell *cell;

	if (table_tuple_fetch_row_version(reader->rel, &tid, SnapshotAny, version))
		(void) tree_read_holders(version, &sharers);
	foreach(cell, sharers)
		if (tree_may_have_role(reader->tree, lfirst_oid(cell), TREE_PINNER))
			return true;
	return false;
}

/* A version that another transaction has replaced counts as busy. */
static bool
try_version(TreeReader *reader, ItemPointerData tid, bool exclusive)
{
	TM_Result result = tree_lock_version(
		reader, tid, exclusive ? LockTupleExclusive : LockTupleNoKeyExclusive,
		LockWaitSkip, 0);

	return result == TM_Ok || result == TM_SelfModified;
}

/* The steps are those of a mover, in the same order. */
bool
tree_try_lock_parent(TreeReader *reader, const TreeRow *parent)
{
	bool exclusive = tree_moves_exclusively(reader);
	TreeRole role = exclusive ? TREE_KEY_MOVER : TREE_MOVER;
	TreeGate gate;
	bool locked;

	if (parent->flags & ROW_TOP)
		return tree_try_lock_top(reader->tree, parent);
	if (!tree_has_pins(reader->tree))
		return try_version(reader, parent->tid, exclusive);

	gate = tree_gate(reader->tree, parent);
	if (has_pinners(reader, parent->tid) || !tree_gate_take(&gate, GATE_MOVER, false))
		return false;
	locked = try_version(reader, parent->tid, exclusive);
	if (locked && !tree_has_role(reader->tree, role))
		tree_announce(reader->tree, role);
	tree_gate_release(&gate, GATE_MOVER);
	return locked && !has_pinners(reader, parent->tid);
}

bool
tree_try_lock_subtree(TreeReader *reader, TreeRow *row)
{
	List *pending = list_make1(row);
	TreeArena arena;

	tree_arena_init(&arena, CurrentMemoryContext);
	while (pending != NIL)
	{
		TreeRow *parent = llast(pending);

		pending = list_delete_last(pending);
		/* An unplaced row has no position to rewrite, nor has any below it. */
		if (!(parent->flags & ROW_PLACED))
			continue;
		if (!tree_try_lock_parent(reader, parent))
			return false;
		tree_read_children(reader, parent);
		while (tree_read_next_child(reader, parent))
			pending =
				lappend(pending, tree_row_read(reader->tree, &arena, reader->slot));
	}
	return true;
}
