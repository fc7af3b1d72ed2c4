/*
 * early.c
 *	  Placing a row as it is inserted, so that it is written only once.
 *
 * The row may yet become an upsert's update, or nothing.  So this writes no other
 * row and refuses nothing: a row that does not fit is left for the statement's end.
 */
#include "postgres.h"

#include "table/claim.h"
#include "table/early.h"
#include "table/lock.h"

/* Leave the first numbers to the children that were inserted before their parent. */
static void
leave_room(TreeOpenFamily *open, TreeRow *stand_in)
{
	TreeFamily *family = &open->family;
	TreePosition last;

	if (tree_claims.last(family, &last))
		return;
	family->claims = NULL;
	tree_read_children(open->reader, family->parent);
	while (tree_read_next_child(open->reader, family->parent))
	{
		open->reader->tree->options.encoding->place(family, stand_in);
		family->previous = stand_in;
	}
	family->claims = &tree_claims;
}

static bool
place_row(TreeReader *reader, TreeLog *log, TreeArena *arena, TreeRow *row)
{
	Tree *tree = reader->tree;
	const TreeEncoding *encoding = tree->options.encoding;
	const TreeShape *shape = &tree->options.shape;
	TreeOpenFamily open = {{.shape = shape, .claims = &tree_claims}, reader, true};
	TreeFamily *family = &open.family;
	bool parent_is_ours = false;

	if (!tree_hold_parent(reader, row, TREE_KEY_PARENT, TREE_TURNS_NONE))
		return false;
	if (tree_row_is_null(row, TREE_KEY_PARENT))
		family->parent = tree_row_top(tree, arena, row);
	else
	{
		family->parent = tree_row_read(tree, arena, reader->slot);
		parent_is_ours = tree_version_is_ours(reader);
		open.contested = !tree_version_is_private(reader);
	}
	if (!(family->parent->flags & ROW_PLACED))
		return false;
	family->depth = encoding->depth(&family->parent->position) + 1;
	if (shape->max_depth != 0 && family->depth > shape->max_depth)
		return false;

	if (log->has_waiters && parent_is_ours)
		leave_room(&open, tree_row_top(tree, arena, row));
	if (encoding->is_child(shape, &row->position, &family->parent->position))
		row->flags |= ROW_WISH;
	family->parent->children = row;
	return encoding->begin(family) && encoding->place(family, row) == TREE_FITS_CLAIMED;
}

bool
tree_place_early(Relation rel, Tree *tree, TreeLog *log, TupleTableSlot *slot,
				 TreePosition *position)
{
	TreeReader reader;
	TreeArena arena;
	TreeRow *row;
	bool placed;

	if (!tree_log_allows_early(log, tree))
		return false;
	tree_release_claim();
	tree_arena_init(&arena, CurrentMemoryContext);
	row = tree_row_read(tree, &arena, slot);
	/* A NULL in the scope is for the constraint to refuse. */
	if ((row->nulls >> TREE_KEY_SCOPE) != 0)
		return false;

	tree_reader_open(&reader, rel, tree, true);
	placed = place_row(&reader, log, &arena, row);
	tree_reader_close(&reader);
	tree_position_copy(tree, position, &row->position);
	log->has_waiters |= !placed;
	return placed;
}
