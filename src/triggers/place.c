/*
 * place.c
 *	  Placing a row as it is inserted, so that it is written only once.
 *
 * The row may yet become an upsert's update, or nothing.  So this writes no other
 * row and refuses nothing: a row that does not fit is left for the statement's end.
 */
#include "postgres.h"

#include "access/xact.h"
#include "locks/claim.h"
#include "rows/inherited.h"
#include "rules/inherit.h"
#include "triggers/place.h"
#include "utils/memutils.h"

/* A statement remembers parents once it has inserted more rows than this. */
#define FEW_ROWS 4

/* Its memory of parents is emptied when it grows past this. */
#define MAX_PARENT_BYTES ((Size) 16 * 1024 * 1024)

/* A pinned parent, whose position cannot change before the statement ends. */
typedef struct Parent
{
	uint32 hash;	  /* of the scope and the id */
	const Tree *tree; /* of its partition; it is void once that is described anew */
	TreeRow *row;
	NullableDatum *inherited; /* NULL for the top */
	bool ours;
	bool private;
	TreePosition ceiling; /* see claim.h */
} Parent;

/*
 * What a statement of many rows remembers, to pin each parent once, and to pass
 * the dead rows at the end of its range once.
 */
typedef struct TreeParents
{
	uint64 begun; /* it is void once another statement on the table has begun */
	TreeArena arena;
	HTAB *parents;
	TreeInheritor *inheritor;
	const Tree *inheritor_tree; /* the partition that it is for */
} TreeParents;

static TreeParents *
memory_of(TreeStatement *statement, const TreeLog *log)
{
	TreeParents *memory = statement->parents;
	HASHCTL control = {.keysize = sizeof(uint32), .entrysize = sizeof(Parent)};

	if (memory != NULL && memory->begun == log->root->begun &&
		MemoryContextMemAllocated(memory->arena.context, false) < MAX_PARENT_BYTES)
		return memory;
	statement->parents = NULL;
	if (memory != NULL)
		MemoryContextDelete(memory->arena.context);

	control.hcxt = AllocSetContextCreate(TopTransactionContext, "nested_tree parents",
										 ALLOCSET_DEFAULT_SIZES);
	memory = MemoryContextAlloc(control.hcxt, sizeof(TreeParents));
	memory->begun = log->root->begun;
	memory->inheritor_tree = NULL;
	tree_arena_init(&memory->arena, control.hcxt);
	memory->parents = hash_create("nested_tree parents", 256, &control,
								  HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	return statement->parents = memory;
}

/* False if the parent is missing or has no position. */
static bool
pin_parent(TreeReader *reader, TreeArena *arena, const TreeRow *row, Parent *parent)
{
	if (!tree_hold_parent(reader, row, TREE_KEY_PARENT, TREE_TURNS_NONE))
		return false;
	if (tree_row_is_null(row, TREE_KEY_PARENT))
		parent->row = tree_row_top(reader->tree, arena, row);
	else
	{
		parent->row = tree_row_read(reader->tree, arena, reader->slot);
		if (reader->tree->rules.ninherited > 0)
			parent->inherited = tree_inherited_copy(
				reader->tree, reader->rel,
				tree_inherited_read(reader->tree, reader->slot), arena->context);
		parent->ours = tree_version_is_ours(reader);
		parent->private = tree_version_is_private(reader);
	}
	if (!(parent->row->flags & ROW_PLACED))
		parent->row = NULL;
	return parent->row != NULL;
}

/* Leave the first numbers to the children that were inserted before their parent. */
static void
leave_room(TreeOpenFamily *open, TreeRow *stand_in)
{
	TreeFamily *family = &open->family;
	TreePosition last;
	bool exact;

	if (tree_claims.last(family, true, &last, &exact))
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

/* Claim the row a position under its pinned parent; false if it does not fit. */
static bool
place_row(TreeReader *reader, TreeLog *log, TreeArena *arena, Parent *parent,
		  TreeRow *row)
{
	Tree *tree = reader->tree;
	const TreeEncoding *encoding = tree->options.encoding;
	const TreeShape *shape = &tree->options.shape;
	TreeStatement *statement = llast(log->root->open);
	TreeOpenFamily open = {.reader = reader,
						   .claim = parent->private && tree->table->prepares_last
										? NULL
										: &statement->claim,
						   .ceiling = parent->ceiling,
						   .arena = arena};
	TreeFamily *family = &open.family;

	*family = (TreeFamily){.shape = shape,
						   .parent = parent->row,
						   .depth = encoding->level(&parent->row->position) + 1,
						   .claims = &tree_claims};
	if (shape->max_depth != 0 && family->depth > shape->max_depth)
		return false;

	if (!parent->ceiling.node && log->has_waiters && parent->ours)
		leave_room(&open, tree_row_top(tree, arena, row));
	if (encoding->is_child(shape, &row->position, &parent->row->position))
		row->flags |= ROW_PROPOSED;
	parent->row->children = row;
	if (!encoding->begin(family) || encoding->place(family, row) != TREE_FITS_CLAIMED)
		return false;
	parent->ceiling = open.ceiling;
	return true;
}

/* The entry for this row's parent; its "row" is NULL until that has been pinned. */
static Parent *
recall(TreeParents *memory, Tree *tree, const TreeRow *row)
{
	uint32 hash = tree_link_hash(tree, row, TREE_KEY_PARENT);
	bool found;
	Parent *parent = hash_search(memory->parents, &hash, HASH_ENTER, &found);

	if (!found || parent->row == NULL || parent->tree != tree ||
		tree_compare_links(tree, row, TREE_KEY_PARENT, parent->row, TREE_KEY_ID) != 0)
		*parent = (Parent){.hash = hash, .tree = tree};
	return parent;
}

static NullableDatum *
inherit(Relation rel, Tree *tree, TreeParents *memory, const Parent *parent,
		TupleTableSlot *slot)
{
	NullableDatum *values = palloc(tree->rules.ninherited * sizeof(NullableDatum));

	if (memory != NULL && memory->inheritor_tree != tree)
	{
		MemoryContext caller = MemoryContextSwitchTo(memory->arena.context);

		memory->inheritor = tree_inheritor_open(rel, tree);
		memory->inheritor_tree = tree;
		MemoryContextSwitchTo(caller);
	}
	tree_inherit(memory ? memory->inheritor : tree_inheritor_open(rel, tree), slot,
				 parent->inherited, values);
	return values;
}

bool
tree_place_early(Relation rel, Tree *tree, TreeLog *log, TupleTableSlot *slot,
				 TreePosition *position, NullableDatum **inherited)
{
	TreeStatement *statement = llast(log->root->open);
	TreeParents *memory = NULL;
	TreeArena scratch;
	TreeArena *arena = &scratch;
	Parent only = {0};
	Parent *parent = &only;
	TreeReader reader;
	TreeRow *row;
	bool placed;

	/* The statement's claim must not belong to a subtransaction that ends first. */
	if (!tree_log_allows_early(log, tree) ||
		statement->subxact != GetCurrentSubTransactionId())
		return false;
	tree_release_claim(&statement->claim);
	tree_arena_init(&scratch, CurrentMemoryContext);
	row = tree_row_read(tree, &scratch, slot);
	/* A NULL in the scope is for the constraint to refuse. */
	if ((row->nulls >> TREE_KEY_SCOPE) != 0)
		return false;
	if (++statement->inserted > FEW_ROWS)
	{
		memory = memory_of(statement, log);
		parent = recall(memory, tree, row);
		arena = &memory->arena;
	}

	tree_reader_open(&reader, rel, tree, true);
	placed = (parent->row != NULL || pin_parent(&reader, arena, row, parent)) &&
			 place_row(&reader, log, arena, parent, row);
	tree_reader_close(&reader);
	tree_position_copy(tree, position, &row->position);
	log->has_waiters |= !placed;
	if (placed && tree->rules.ninherited > 0)
		*inherited = inherit(rel, tree, memory, parent, slot);
	return placed;
}
