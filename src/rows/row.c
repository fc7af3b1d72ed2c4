/*
 * row.c
 *	  Reading, comparing and printing rows' positions and keys.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "compat.h"
#include "rows/row.h"
#include "storage/scope_tag.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"

StaticAssertDecl(TREE_MAX_KEYS <= 16, "TreeRow.nulls has one bit for each key");

/* An arena's blocks double in size, from the first to the largest. */
#define FIRST_BLOCK 512
#define LARGEST_BLOCK ((Size) 1024 * 1024)

void
tree_arena_init(TreeArena *arena, MemoryContext context)
{
	*arena = (TreeArena){.context = context, .block = FIRST_BLOCK};
}

/*
 * Allocate from an arena.  Aligned chunks are taken from the start of a block and
 * packed ones from its end, so that no padding is needed between the two kinds.
 */
static void *
arena_alloc(TreeArena *arena, Size size, bool packed)
{
	char *chunk;

	if (!packed)
		size = MAXALIGN(size);
	if (size > arena->left)
	{
		arena->left = Max(size, arena->block);
		arena->next = MemoryContextAlloc(arena->context, arena->left);
		arena->block = Min(arena->block * 2, LARGEST_BLOCK);
	}
	arena->left -= size;
	if (packed)
		return arena->next + arena->left;
	chunk = arena->next;
	arena->next += size;
	return chunk;
}

void *
tree_arena_alloc(TreeArena *arena, Size size)
{
	return arena_alloc(arena, size, false);
}

Datum
tree_arena_copy(TreeArena *arena, Datum value, int16 length)
{
	void *stored = DatumGetPointer(value);
	void *plain = length == -1 ? pg_detoast_datum_packed(stored) : stored;
	Size size = datumGetSize(PointerGetDatum(plain), false, length);
	bool packed = length == -1 && VARATT_IS_SHORT(plain);
	void *copy = memcpy(arena_alloc(arena, size, packed), plain, size);

	if (plain != stored)
		pfree(plain);
	return PointerGetDatum(copy);
}

/* The same for a node.  One that was computed has a long header, which is shortened. */
static Datum
arena_copy_node(TreeArena *arena, Datum node)
{
	void *plain = DatumGetPointer(node);
	Size size;
	void *copy;

	if (!VARATT_CAN_MAKE_SHORT(plain))
		return tree_arena_copy(arena, node, -1);
	size = VARATT_CONVERTED_SHORT_SIZE(plain);
	copy = arena_alloc(arena, size, true);
	SET_VARSIZE_SHORT(copy, size);
	memcpy(VARDATA_SHORT(copy), VARDATA(plain), size - VARHDRSZ_SHORT);
	return PointerGetDatum(copy);
}

bool
tree_same_keys(const Tree *a, const Tree *b)
{
	if (a->nkeys != b->nkeys)
		return false;
	for (int i = 0; i < a->nkeys; i++)
		if (a->keys[i].attnum != b->keys[i].attnum ||
			a->keys[i].type != b->keys[i].type)
			return false;
	return true;
}

bool
tree_reads_alike(const Tree *a, const Tree *b)
{
	if (a == b)
		return true;
	return a->options.encoding == b->options.encoding &&
		   a->options.nscope == b->options.nscope &&
		   a->options.shape.max_depth == b->options.shape.max_depth &&
		   a->options.shape.max_children == b->options.shape.max_children &&
		   memcmp(a->options.columns, b->options.columns, sizeof(a->options.columns)) ==
			   0 &&
		   tree_same_keys(a, b);
}

bool
tree_position_read(const Tree *tree, TupleTableSlot *slot, TreePosition *position)
{
	const TreeEncoding *encoding = tree->options.encoding;
	Datum values[TREE_MAX_COLUMNS];
	bool isnull[TREE_MAX_COLUMNS];
	bool placed = true;

	for (int i = 0; i < encoding->ncolumns; i++)
	{
		values[i] = tree_widen(slot_getattr(slot, tree->options.columns[i], &isnull[i]),
							   tree->column_types[i]);
		placed &= !isnull[i];
	}
	encoding->load(&tree->options.shape, values, isnull, position);
	return placed;
}

void
tree_position_clear(const Tree *tree, TreePosition *position)
{
	Datum values[TREE_MAX_COLUMNS] = {0};
	bool isnull[TREE_MAX_COLUMNS];

	memset(isnull, true, sizeof(isnull));
	tree->options.encoding->load(&tree->options.shape, values, isnull, position);
}

void
tree_position_values(const Tree *tree, const TreeShape *shape,
					 const TreePosition *position, Datum *values)
{
	const TreeEncoding *encoding = tree->options.encoding;

	encoding->store(shape, position, values);
	for (int i = 0; i < encoding->ncolumns; i++)
	{
		int64 number;

		if (tree->column_types[i] != INT4OID)
			continue;
		number = DatumGetInt64(values[i]);
		if (number != (int32) number)
			ereport(
				ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
				errmsg("column \"%s\" of table \"%s\" is too narrow for the tree",
					   get_attname(tree->relid, tree->options.columns[i], false),
					   get_rel_name(tree->relid)),
				errhint("Change its type to bigint while the table is not attached."));
		values[i] = Int32GetDatum((int32) number);
	}
}

void
tree_position_keep(const Tree *tree, TreeArena *arena, TreePosition *position)
{
	if (tree->options.encoding->is_node && position->node != 0)
		position->node = arena_copy_node(arena, position->node);
}

/* A scope column is NOT NULL, but may hold NULLs if that constraint is NOT VALID. */
pg_noreturn static void
raise_null_scope(const Tree *tree, AttrNumber attnum)
{
	ereport(
		ERROR, errcode(ERRCODE_NOT_NULL_VIOLATION),
		errmsg("column \"%s\" of table \"%s\" is in the scope but contains null values",
			   get_attname(tree->relid, attnum, false), get_rel_name(tree->relid)),
		errhint("Give those rows a scope while the table is not attached."));
}

void
tree_row_reread(const Tree *tree, TreeArena *arena, TupleTableSlot *slot, TreeRow *row)
{
	Datum *keys = tree_row_keys(tree, row);

	row->tid = slot->tts_tid;
	row->nulls = 0;
	for (int i = 0; i < tree->nkeys; i++)
	{
		const TreeKey *key = &tree->keys[i];
		bool isnull;

		keys[i] = tree_key_value(key, slot, &isnull);
		/* If the row is not stored yet, its NOT NULL constraint will refuse it. */
		if (isnull && i >= TREE_KEY_SCOPE &&
			i < TREE_KEY_SCOPE + tree->options.nscope &&
			ItemPointerIsValid(&slot->tts_tid))
			raise_null_scope(tree, key->attnum);
		if (isnull)
			row->nulls |= 1 << i;
		else if (!key->by_value)
			keys[i] = tree_arena_copy(arena, keys[i], key->length);
	}
	row->flags &= ~ROW_PLACED;
	if (tree_position_read(tree, slot, &row->position))
		row->flags |= ROW_PLACED;
	tree_position_keep(tree, arena, &row->position);
}

TreeRow *
tree_row_read(const Tree *tree, TreeArena *arena, TupleTableSlot *slot)
{
	TreeRow *row = arena_alloc(arena, tree_row_size(tree), false);

	memset(row, 0, offsetof(TreeRow, position));
	tree_row_reread(tree, arena, slot, row);
	return row;
}

TreeRow *
tree_row_of(const Tree *tree, TupleTableSlot *slot)
{
	TreeArena arena = {.context = CurrentMemoryContext, .block = FIRST_BLOCK};

	return tree_row_read(tree, &arena, slot);
}

TreeRow *
tree_row_copy_link(const Tree *tree, const TreeRow *row)
{
	int nkeys = TREE_KEY_SCOPE + tree->options.nscope;
	Size size = tree_row_size(tree);
	TreeArena arena = {0};
	TreeRow *copy;

	for (int i = 0; i < nkeys; i++)
		if (!tree->keys[i].by_value && !tree_row_is_null(row, i))
			size += MAXALIGN(
				datumGetSize(tree_row_keys(tree, row)[i], false, tree->keys[i].length));
	arena.next = palloc0(size);
	arena.left = size;
	copy = arena_alloc(&arena, tree_row_size(tree), false);
	copy->nulls = row->nulls;
	for (int i = 0; i < nkeys; i++)
		tree_row_keys(tree, copy)[i] =
			tree->keys[i].by_value || tree_row_is_null(row, i)
				? tree_row_keys(tree, row)[i]
				: tree_arena_copy(&arena, tree_row_keys(tree, row)[i],
								  tree->keys[i].length);
	return copy;
}

void
tree_scope_top(const Tree *tree, const Datum *scope, TreePosition *top)
{
	const TreeOptions *options = &tree->options;

	if (options->tagged && scope != NULL)
		options->encoding->tagged_top(
			tree_scope_tag(&tree->keys[TREE_KEY_SCOPE], options->nscope, scope), top);
	else
		options->encoding->top(top);
}

/* A top's id is NULL, so that it compares as equal to the parent of a root. */
TreeRow *
tree_row_top(const Tree *tree, TreeArena *arena, const TreeRow *row)
{
	TreeRow *top = memcpy(arena_alloc(arena, tree_row_size(tree), false), row,
						  tree_row_size(tree));
	/* The scope of a row that is not stored yet may hold a NULL. */
	bool has_scope =
		((row->nulls >> TREE_KEY_SCOPE) & ((1 << tree->options.nscope) - 1)) == 0;

	memset(top, 0, offsetof(TreeRow, position));
	top->nulls = row->nulls | (1 << TREE_KEY_ID) | (1 << TREE_KEY_PARENT);
	top->flags = ROW_TOP | ROW_PLACED;
	tree_scope_top(tree, has_scope ? &tree_row_keys(tree, row)[TREE_KEY_SCOPE] : NULL,
				   &top->position);
	tree_position_keep(tree, arena, &top->position);
	return top;
}

/*
 * Return the key by whose rules this one is compared and hashed.  A parent goes by the
 * id's rules, so that the two agree.
 */
static inline TreeKey *
comparing_key(Tree *tree, int key)
{
	return &tree->keys[key == TREE_KEY_PARENT ? TREE_KEY_ID : key];
}

static inline int
compare_values(Tree *tree, int key, Datum a, bool a_null, Datum b, bool b_null)
{
	return ApplySortComparator(a, a_null, b, b_null, &comparing_key(tree, key)->sort);
}

static inline int
compare_keys(Tree *tree, const TreeRow *a, int a_key, const TreeRow *b, int b_key)
{
	return compare_values(tree, a_key, tree_row_keys(tree, a)[a_key],
						  tree_row_is_null(a, a_key), tree_row_keys(tree, b)[b_key],
						  tree_row_is_null(b, b_key));
}

/*
 * Is one key of the row in the slot equal to one of a row in memory?  NULLs are equal.
 */
static bool
slot_has_key(Tree *tree, TupleTableSlot *slot, int slot_key, const TreeRow *row,
			 int row_key)
{
	bool isnull;
	Datum value = tree_key_value(&tree->keys[slot_key], slot, &isnull);

	return compare_values(tree, slot_key, value, isnull,
						  tree_row_keys(tree, row)[row_key],
						  tree_row_is_null(row, row_key)) == 0;
}

bool
tree_slot_in_scope(Tree *tree, TupleTableSlot *slot, const TreeRow *row)
{
	for (int key = TREE_KEY_SCOPE; key < TREE_KEY_SCOPE + tree->options.nscope; key++)
		if (!slot_has_key(tree, slot, key, row, key))
			return false;
	return true;
}

bool
tree_slot_is_child(Tree *tree, TupleTableSlot *slot, const TreeRow *parent)
{
	return slot_has_key(tree, slot, TREE_KEY_PARENT, parent, TREE_KEY_ID) &&
		   tree_slot_in_scope(tree, slot, parent);
}

bool
tree_scope_changed(const Tree *tree, TupleTableSlot *before, TupleTableSlot *after)
{
	for (int i = 0; i < tree->options.nscope; i++)
		if (tree_column_changed(before, after, tree->options.scope[i]))
			return true;
	return false;
}

bool
tree_position_changed(const Tree *tree, TupleTableSlot *before, TupleTableSlot *after)
{
	for (int i = 0; i < tree->options.encoding->ncolumns; i++)
		if (tree_column_changed(before, after, tree->options.columns[i]))
			return true;
	return false;
}

/* Compare two rows by their keys from "first" up to, but not including, "end". */
static inline int
compare_key_range(Tree *tree, const TreeRow *a, const TreeRow *b, int first, int end)
{
	int order = 0;

	for (int key = first; key < end && order == 0; key++)
		order = compare_keys(tree, a, key, b, key);
	return order;
}

int
tree_compare_scopes(Tree *tree, const TreeRow *a, const TreeRow *b)
{
	return compare_key_range(tree, a, b, TREE_KEY_SCOPE,
							 TREE_KEY_SCOPE + tree->options.nscope);
}

int
tree_compare_links(Tree *tree, const TreeRow *a, int a_key, const TreeRow *b, int b_key)
{
	int order = tree_compare_scopes(tree, a, b);

	return order != 0 ? order : compare_keys(tree, a, a_key, b, b_key);
}

int
tree_compare_sorted(Tree *tree, const TreeRow *a, const TreeRow *b)
{
	int order = compare_key_range(tree, a, b, TREE_KEY_SCOPE + tree->options.nscope,
								  tree->nkeys);

	return order != 0 ? order : compare_keys(tree, a, TREE_KEY_ID, b, TREE_KEY_ID);
}

int
tree_compare_placed(Tree *tree, const TreeRow *a, const TreeRow *b)
{
	int order = tree->options.encoding->compare(&a->position, &b->position);

	return order != 0 ? order : compare_keys(tree, a, TREE_KEY_ID, b, TREE_KEY_ID);
}

static uint32
hash_key(Tree *tree, const TreeRow *row, int key)
{
	if (tree_row_is_null(row, key))
		return 0;
	return tree_key_hash(comparing_key(tree, key), tree_row_keys(tree, row)[key]);
}

uint32
tree_link_hash(Tree *tree, const TreeRow *row, int key)
{
	uint32 hash = 0;

	Assert(key == TREE_KEY_ID || key == TREE_KEY_PARENT);
	for (int i = 0; i < tree->options.nscope; i++)
		hash = hash_combine(hash, hash_key(tree, row, TREE_KEY_SCOPE + i));
	return hash_combine(hash, hash_key(tree, row, key));
}

char *
tree_key_text(const Tree *tree, const TreeRow *row, int key)
{
	if (tree_row_is_null(row, key))
		return pstrdup("null");
	return tree_value_text(tree->keys[key].type, tree_row_keys(tree, row)[key]);
}

List *
tree_key_columns(const Tree *tree, List *shape, bool of_parent)
{
	List *columns = NIL;
	ListCell *cell;

	Assert(llast_int(shape) == TREE_KEY_ID);
	foreach(cell, shape)
		columns = lappend_int(columns, tree->keys[lfirst_int(cell)].attnum);
	if (of_parent)
		llast_int(columns) = tree->options.parent;
	return columns;
}
