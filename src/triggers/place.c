/*
 * place.c
 *	  Giving a row its position before it is stored, so that it is written only once.
 *
 * The row may yet become an upsert's update, or not be stored at all.  So this step
 * writes no other row and refuses nothing: a row that cannot be placed now is left for
 * the end of the statement.  What it does take, a pin on the parent and a claim on the
 * position, does no harm if the row never comes.
 *
 * tree_place_row needs only the new version of a row and an open statement, whatever
 * that statement's operation is.  The caller stores the result in the row.
 */
#include "postgres.h"

#include "access/xact.h"
#include "locks/claim.h"
#include "rows/inherited.h"
#include "rules/inherit.h"
#include "triggers/given.h"
#include "triggers/place.h"
#include "utils/memutils.h"

/* A statement caches parents once it has placed more rows than this. */
#define FEW_ROWS 4

/* The cache is emptied when it grows past this. */
#define MAX_PARENT_BYTES ((Size) 16 * 1024 * 1024)

/* When the rows of a table get their positions. */
typedef enum Placing
{
	PLACING_LATE,	   /* at the end of the statement */
	PLACING_TENTATIVE, /* before they are stored, but a later trigger may change them */
	PLACING_FINAL	   /* before they are stored, and no trigger runs after ours */
} Placing;

/* A pinned parent, whose position cannot change before the statement ends. */
typedef struct Parent
{
	uint32 hash;	  /* of the scope and the id */
	const Tree *tree; /* of its partition; another description voids the entry */
	TreeRow *row;	  /* NULL until it has been pinned */
	NullableDatum *inherited; /* NULL for the top */
	bool ours;				  /* did this transaction write this version? */
	bool private;			  /* can no other transaction add children to it? */
	TreePosition ceiling;	  /* see claim.h */
} Parent;

/*
 * The cache of a statement that has many rows.  With it each parent is pinned once, and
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

/* The one decision on how this table's rows are placed. */
static Placing
choose_placing(Relation rel, const Tree *tree)
{
	/*
	 * A row can be placed by itself only if its position does not depend on its
	 * siblings', and its parent is known.  Generated columns are computed after us.
	 */
	if (tree->options.stage != TREE_STAGE_READY || tree->turns != TREE_TURNS_NONE ||
		tree->options.encoding->midpoint == NULL ||
		TupleDescAttr(RelationGetDescr(rel), tree->options.parent - 1)->attgenerated)
		return PLACING_LATE;
	if (tree->table->prepares_last)
		return PLACING_FINAL;

	/*
	 * If a later trigger changes the parent, that is only a move.  But in another scope
	 * the position might be taken.
	 */
	return tree->options.nscope == 0 ? PLACING_TENTATIVE : PLACING_LATE;
}

/*
 * Must rows wait for the moment, even in a table that places them early?  They must
 * while upkeep is rewriting positions, and if they would overtake rows that pending
 * changes have sent to the same parent.
 */
static bool
is_paused(const TreeLog *log)
{
	return log->rewriting != InvalidSubTransactionId || log->blocks_placing;
}

/* The statement's cache, which is made anew if it may be stale or is too large. */
static TreeParents *
get_cache(TreeStatement *statement, const TreeActivity *activity)
{
	TreeParents *cache = statement->parents;
	HASHCTL control = {.keysize = sizeof(uint32), .entrysize = sizeof(Parent)};

	if (cache != NULL && cache->begun == activity->begun &&
		MemoryContextMemAllocated(cache->arena.context, false) < MAX_PARENT_BYTES)
		return cache;
	statement->parents = NULL;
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
	return statement->parents = cache;
}

/* The cache's entry for this row's parent.  It replaces another with the same hash. */
static Parent *
cached_parent(TreeParents *cache, Tree *tree, const TreeRow *row)
{
	uint32 hash = tree_link_hash(tree, row, TREE_KEY_PARENT);
	bool found;
	Parent *parent = hash_search(cache->parents, &hash, HASH_ENTER, &found);

	if (!found || parent->row == NULL || parent->tree != tree ||
		tree_compare_links(tree, row, TREE_KEY_PARENT, parent->row, TREE_KEY_ID) != 0)
		*parent = (Parent){.hash = hash, .tree = tree};
	return parent;
}

/* Pin the row's parent, and then read it.  False if it is missing or unplaced. */
static bool
pin_parent(TreeReader *reader, TreeArena *arena, const TreeRow *row, Parent *parent)
{
	Assert(reader->tree->turns == TREE_TURNS_NONE && parent->row == NULL);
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

/*
 * Skip the first numbers of a family that has no placed child yet, one for each child
 * that was inserted before the parent.  Those children then keep their order.
 */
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

/*
 * Claim a position for the row under its pinned parent: the one that it proposes if
 * that is free, or else the next.  False if it does not fit.
 */
static bool
claim_position(TreeReader *reader, const TreeLog *log, TreeClaim *claim,
			   TreeArena *arena, Parent *parent, TreeRow *row)
{
	Tree *tree = reader->tree;
	const TreeEncoding *encoding = tree->options.encoding;
	const TreeShape *shape = &tree->options.shape;
	TreeOpenFamily open = {
		.reader = reader, .claim = claim, .ceiling = parent->ceiling, .arena = arena};
	TreeFamily *family = &open.family;

	Assert(parent->row->flags & ROW_PLACED);
	*family = (TreeFamily){.shape = shape,
						   .parent = parent->row,
						   .depth = encoding->level(&parent->row->position) + 1,
						   .claims = &tree_claims};
	if (shape->max_depth != 0 && family->depth > shape->max_depth)
		return false;

	if (!parent->ceiling.node && log->has_waiters && parent->ours)
		leave_room(&open, tree_row_top(tree, arena, row));
	parent->row->children = row;
	if (row->position.node != 0
			? !tree_place_given(llast(log->activity->open), &open, row,
								log->has_waiters && parent->ours)
			: !encoding->begin(family) ||
				  encoding->place(family, row) != TREE_FITS_CLAIMED)
		return false;

	/* The row lies under its parent, and nobody else can take its position. */
	Assert(encoding->is_child(shape, &row->position, &parent->row->position));
	Assert(claim != NULL ? claim->owner != NULL || !TREE_LOCKING : parent->private);
	parent->ceiling = open.ceiling;
	return true;
}

/* Compute the row's inherited values from its parent's.  "cache" may be NULL. */
static NullableDatum *
inherit(Relation rel, Tree *tree, TreeParents *cache, const Parent *parent,
		TupleTableSlot *slot)
{
	NullableDatum *values = palloc(tree->rules.ninherited * sizeof(NullableDatum));

	Assert((parent->inherited == NULL) == ((parent->row->flags & ROW_TOP) != 0));
	if (cache != NULL && cache->inheritor_tree != tree)
	{
		MemoryContext caller = MemoryContextSwitchTo(cache->arena.context);

		cache->inheritor = tree_inheritor_open(rel, tree);
		cache->inheritor_tree = tree;
		MemoryContextSwitchTo(caller);
	}
	tree_inherit(cache ? cache->inheritor : tree_inheritor_open(rel, tree), slot,
				 parent->inherited, values);
	return values;
}

bool
tree_place_row(Relation rel, Tree *tree, TreeLog *log, TupleTableSlot *slot,
			   TreePlacement *placement)
{
	Placing placing = choose_placing(rel, tree);
	TreeStatement *statement = llast(log->activity->open);
	TreeParents *cache = NULL;
	TreeArena scratch;
	TreeArena *arena = &scratch;
	Parent uncached = {0};
	Parent *parent = &uncached;
	TreeReader reader;
	TreeRow *row;
	bool placed;

	/* The statement's claim must not belong to a subtransaction that ends first. */
	if (placing == PLACING_LATE || is_paused(log) ||
		statement->subxact != GetCurrentSubTransactionId())
		return false;

	/* The statement's previous row has been stored, so others can see its position. */
	tree_release_claim(&statement->claim);
	tree_arena_init(&scratch, CurrentMemoryContext);
	row = tree_row_read(tree, &scratch, slot);
	/* A NULL in the scope is left for the table's constraint to refuse. */
	if ((row->nulls >> TREE_KEY_SCOPE) != 0)
		return false;
	if (++statement->rows_seen > FEW_ROWS)
	{
		cache = get_cache(statement, log->activity);
		parent = cached_parent(cache, tree, row);
		arena = &cache->arena;
	}

	tree_reader_open(&reader, rel, tree, true);
	placed = parent->row != NULL || pin_parent(&reader, arena, row, parent);
	if (placed)
	{
		/* Under a private parent, only a later trigger could insert ahead of us. */
		bool has_rivals = !parent->private || placing != PLACING_FINAL;

		placed = claim_position(&reader, log, has_rivals ? &statement->claim : NULL,
								arena, parent, row);
	}
	tree_reader_close(&reader);
	if (!placed)
	{
		log->has_waiters = true;
		return false;
	}

	tree_position_copy(tree, &placement->position, &row->position);
	placement->inherited =
		tree->rules.ninherited > 0 ? inherit(rel, tree, cache, parent, slot) : NULL;
	if (placing == PLACING_TENTATIVE)
		tree_log_keep_claimed(rel, tree, &placement->position);
	return true;
}

void
tree_place_log_insert(Relation rel, Tree *tree, TreeLog *log, TupleTableSlot *slot,
					  bool has_position)
{
	Placing placing = choose_placing(rel, tree);
	uint16 what = CHANGE_INSERTED;
	TreeRow *proposal = NULL;

	if (placing == PLACING_LATE || !has_position)
	{
		if (placing != PLACING_LATE && !is_paused(log))
			what |= CHANGE_WAITED;
		proposal = tree_log_take_proposal(log, tree, slot);
	}
	else if (placing == PLACING_FINAL)
		return;
	/* A position that a later trigger wrote is not claimed, and counts as none. */
	else if (tree_log_take_claimed(log, tree, slot))
		what = CHANGE_TENTATIVE;
	tree_log_add(rel, tree, what, &slot->tts_tid)->old = proposal;
}
