/*
 * parent.c
 *	  The parent of a row that is placed before it is stored.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/attempt.h"
#include "rows/inherited.h"
#include "rules/inherit.h"
#include "triggers/parent.h"
#include "triggers/place.h"
#include "utils/memutils.h"

/* A statement has a cache once it has placed more rows than this. */
#define FEW_ROWS 4

/* The cache is emptied when it grows past this. */
#define MAX_PARENT_BYTES ((Size) 16 * 1024 * 1024)

/*
 * The cache of a statement that has many rows.  With it each parent is held once, and
 * the dead index entries at the end of its range are passed once.
 */
typedef struct TreeParents
{
	uint64 begun; /* the activity's count; another statement may have moved a parent */
	TreeArena arena;
	HTAB *parents;
	TreeInheritor *inheritor;
	const Tree *inheritor_tree; /* the partition that the inheritor is for */
} TreeParents;

/* The statement's cache, which is made anew if it may be stale or is too large. */
static TreeParents *
get_cache(TreePlacing *placing, const TreeActivity *activity)
{
	TreeParents *cache = placing->parents;
	HASHCTL control = {.keysize = sizeof(uint32), .entrysize = sizeof(TreeParent)};

	if (cache != NULL && cache->begun == activity->begun &&
		MemoryContextMemAllocated(cache->arena.context, false) < MAX_PARENT_BYTES)
		return cache;
	placing->parents = NULL;
	if (cache != NULL)
		MemoryContextDelete(cache->arena.context);

	control.hcxt = AllocSetContextCreate(TopTransactionContext, "nested_tree parents",
										 ALLOCSET_DEFAULT_SIZES);
	cache = MemoryContextAlloc(control.hcxt, sizeof(TreeParents));
	cache->begun = activity->begun;
	cache->inheritor_tree = NULL;
	tree_arena_init(&cache->arena, control.hcxt);
	cache->parents = hash_create("nested_tree parents", 256, &control,
								 HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	return placing->parents = cache;
}

/* The cache's entry for this row's parent.  It replaces another with the same hash. */
static TreeParent *
cached_parent(TreeParents *cache, Tree *tree, const TreeRow *row)
{
	uint32 hash = tree_link_hash(tree, row, TREE_KEY_PARENT);
	bool found;
	TreeParent *parent = hash_search(cache->parents, &hash, HASH_ENTER, &found);

	if (!found || parent->row == NULL || parent->tree != tree ||
		tree_compare_links(tree, row, TREE_KEY_PARENT, parent->row, TREE_KEY_ID) != 0)
		*parent = (TreeParent){.hash = hash, .tree = tree, .arena = &cache->arena};
	return parent;
}

void
tree_parent_forget(TreePlacing *placing, Tree *tree, const TreeRow *row)
{
	uint32 hash;

	if (placing->parents == NULL)
		return;
	hash = tree_link_hash(tree, row, TREE_KEY_ID);
	hash_search(placing->parents->parents, &hash, HASH_REMOVE, NULL);
}

/* A pin that was taken after the turn's is another table's, and keeps ours in place. */
void
tree_parent_give_back(TreeLog *log)
{
	TreeLoan *loan = &log->loan;

	if (loan->subxact >= GetCurrentSubTransactionId())
	{
		tree_give_up_turn();
		if (tree_count_gates() == loan->gates_after)
			tree_give_up_gates(loan->gates_before);
	}
	loan->subxact = InvalidSubTransactionId;
}

/* Take the parent's turn.  We never wait for one while we have borrowed another. */
static bool
borrow(TreeReader *reader, TreeLog *log, const TreeRow *row)
{
	TreeLoan *loan = &log->loan;
	uint32 hash = tree_link_hash(reader->tree, row, TREE_KEY_PARENT);
	bool found;

	if (loan->subxact != InvalidSubTransactionId && loan->parent_hash == hash)
		return tree_hold_to_move(reader, row, TREE_KEY_PARENT);
	loan->has_predecessor = loan->subxact != InvalidSubTransactionId;
	tree_parent_give_back(log);
	loan->gates_before = tree_count_gates();
	found = tree_hold_to_move(reader, row, TREE_KEY_PARENT);
	loan->gates_after = tree_count_gates();
	loan->parent_hash = hash;
	loan->subxact = GetCurrentSubTransactionId();
	return found;
}

/*
 * Hold the parent, and leave it in the reader's slot.  Where the family that the row
 * leaves must be held too, the two are taken in key order, as upkeep takes them.
 */
static bool
hold(TreeReader *reader, const TreeRow *old, const TreeRow *row)
{
	Tree *tree = reader->tree;
	bool holds_former = old != NULL && tree->options.encoding->needs_siblings(
										   &tree->options.shape, TREE_REARRANGED);

	for (int i = 0; i <= holds_former; i++)
	{
		const TreeRow *member = row;

		if (holds_former && (i == 0) == (tree_compare_links(tree, old, TREE_KEY_PARENT,
															row, TREE_KEY_PARENT) < 0))
			member = old;
		if (tree->turns == TREE_TURNS_BY_SCOPE)
		{
			tree_lock_scope(tree, member);
			tree_reader_refresh(reader);
		}
		if (!tree_hold_for_new_row(reader, member) && member == row)
			return false;
	}
	return !holds_former || tree_row_is_null(row, TREE_KEY_PARENT) ||
		   tree_read_row(reader, row, TREE_KEY_PARENT);
}

static bool
take_grip(TreeReader *reader, TreeLog *log, TreeGrip grip, const TreeRow *old,
		  const TreeRow *row)
{
	switch (grip)
	{
		case GRIP_NONE:
			return false;
		case GRIP_HOLD:
			return hold(reader, old, row);
		case GRIP_BORROW:
			return borrow(reader, log, row);
		case GRIP_AWAIT:
			return tree_await_parent(reader, row);
		case GRIP_RELY:
			return tree_rely_on_parent(reader, row);
	}
	pg_unreachable();
}

/*
 * Read the parent that is in the reader's slot.  Where new rows are stored without a
 * position, one that has none still has its inherited values, unless it had to wait.
 */
static void
read_parent(TreeReader *reader, const TreeLog *log, const TreeRow *row,
			TreeParent *parent)
{
	Tree *tree = reader->tree;

	if (tree_row_is_null(row, TREE_KEY_PARENT))
	{
		parent->row = tree_row_top(tree, parent->arena, row);
		return;
	}
	parent->row = tree_row_read(tree, parent->arena, reader->slot);
	if (tree->rules.ninherited > 0)
		parent->inherited = tree_inherited_copy(tree, reader->rel,
												tree_inherited_read(tree, reader->slot),
												parent->arena->context);
	parent->ours = tree_version_is_ours(reader);
	parent->private = tree_version_is_private(reader);
	if (!(parent->row->flags & ROW_PLACED) &&
		(tree_places_ahead(tree) || log->has_waiters || !parent->ours))
		parent->row = NULL;
}

TreeParent *
tree_parent_grip(TreeReader *reader, TreeLog *log, TreePlacing *placing, TreeGrip grip,
				 const TreeRow *old, const TreeRow *row)
{
	Tree *tree = reader->tree;
	TreeParents *cache =
		placing->rows_placed > FEW_ROWS ? get_cache(placing, log->activity) : NULL;
	TreeParent *parent;

	if (cache != NULL && grip == GRIP_HOLD && tree->turns == TREE_TURNS_NONE)
		parent = cached_parent(cache, tree, row);
	else
	{
		parent = palloc(sizeof(TreeParent));
		*parent = (TreeParent){.arena = palloc(sizeof(TreeArena))};
		tree_arena_init(parent->arena, CurrentMemoryContext);
	}
	if (parent->row == NULL && take_grip(reader, log, grip, old, row))
	{
		read_parent(reader, log, row, parent);
		/* Whoever had the turn before us may have added siblings. */
		if (tree->turns != TREE_TURNS_NONE && tree_places_ahead(tree) &&
			!parent->private)
			tree_reader_refresh(reader);
	}
	return parent->row != NULL ? parent : NULL;
}

/* The arguments of tree_inherit. */
typedef struct Inheriting
{
	TreeInheritor *inheritor;
	TupleTableSlot *row;
	const NullableDatum *from;
	NullableDatum *values;
} Inheriting;

/* An action for tree_attempt. */
static bool
inherit(void *argument)
{
	const Inheriting *call = argument;

	tree_inherit(call->inheritor, call->row, call->from, call->values);
	return true;
}

/* Is this how a cast, a domain or a function refuses a value? */
static bool
is_about_values(const ErrorData *error)
{
	int category = ERRCODE_TO_CATEGORY(error->sqlerrcode);

	return category == ERRCODE_DATA_EXCEPTION ||
		   category == ERRCODE_INTEGRITY_CONSTRAINT_VIOLATION ||
		   category == ERRCODE_PLPGSQL_ERROR;
}

NullableDatum *
tree_parent_pass_down(Relation rel, Tree *tree, TreePlacing *placing,
					  const TreeParent *parent, TupleTableSlot *slot,
					  bool may_be_interim)
{
	Inheriting call = {.row = slot,
					   .from = parent->inherited,
					   .values =
						   palloc(tree->rules.ninherited * sizeof(NullableDatum))};
	TreeParents *cache = placing->parents;
	ErrorData *error = NULL;

	Assert((parent->inherited == NULL) == ((parent->row->flags & ROW_TOP) != 0));
	if (cache != NULL && cache->inheritor_tree != tree)
	{
		MemoryContext caller = MemoryContextSwitchTo(cache->arena.context);

		cache->inheritor = tree_inheritor_open(rel, tree);
		cache->inheritor_tree = tree;
		MemoryContextSwitchTo(caller);
	}
	call.inheritor = cache ? cache->inheritor : tree_inheritor_open(rel, tree);
	if (may_be_interim)
		error = tree_attempt(inherit, &call);
	else
		(void) inherit(&call);
	if (error == NULL)
		return call.values;
	if (!is_about_values(error))
		ReThrowError(error);
	/* The error may have left the expression's state half changed. */
	if (cache != NULL)
		cache->inheritor_tree = NULL;
	return NULL;
}
