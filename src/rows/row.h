/*
 * row.h
 *	  A row of a tree in memory: its address, its position and its keys.
 *
 * A TreeRow is followed by the values of all the tree's keys, numbered as TREE_KEY_*.
 * A row's "link" is its scope together with either its id or its parent.
 */
#ifndef NT_ROWS_ROW_H
#define NT_ROWS_ROW_H

#include "executor/tuptable.h"

#include "catalog/tree.h"

#define ROW_PLACED (ROW_FIRST_TABLE_FLAG << 0) /* no tree column is NULL */
#define ROW_TOP (ROW_FIRST_TABLE_FLAG << 1)	   /* the imagined parent of roots */
#define ROW_FIRST_FOREST_FLAG (ROW_FIRST_TABLE_FLAG << 2)

/*
 * An arena hands out memory that is freed only with its whole context.  The server has
 * no such allocator before version 17, and the header that palloc puts on each chunk
 * would double the size of a typical node.
 */
typedef struct TreeArena
{
	MemoryContext context;
	char *next; /* the free part of the current block */
	Size left;	/* its size */
	Size block; /* the size of the next block */
} TreeArena;

extern void tree_arena_init(TreeArena *arena, MemoryContext context);
extern void *tree_arena_alloc(TreeArena *arena, Size size);
/* Copy a value that is passed by reference, detoasted, into an arena. */
extern Datum tree_arena_copy(TreeArena *arena, Datum value, int16 length);

static inline Size
tree_row_size(const Tree *tree)
{
	return offsetof(TreeRow, position) +
		   MAXALIGN(tree->options.encoding->position_size) +
		   tree->nkeys * sizeof(Datum);
}

static inline Datum *
tree_row_keys(const Tree *tree, const TreeRow *row)
{
	return (Datum *) ((const char *) &row->position +
					  MAXALIGN(tree->options.encoding->position_size));
}

static inline bool
tree_row_is_null(const TreeRow *row, int key)
{
	return (row->nulls & (1 << key)) != 0;
}

/* Can rows that were read under one description of a tree be used with the other? */
extern bool tree_reads_alike(const Tree *a, const Tree *b);
/* Do the two trees store the same keys in a TreeRow? */
extern bool tree_same_keys(const Tree *a, const Tree *b);

/*
 * Copy a position.  A row has room only for its own encoding's member of the union, so
 * a plain assignment would overrun it.
 */
static inline void
tree_position_copy(const Tree *tree, TreePosition *to, const TreePosition *from)
{
	memcpy(to, from, tree->options.encoding->position_size);
}

/*
 * Read a row's position, which may point into the slot.  Returns false if any tree
 * column is NULL.
 */
extern bool tree_position_read(const Tree *tree, TupleTableSlot *slot,
							   TreePosition *position);
/* Set a position to that of a row whose tree columns are all NULL. */
extern void tree_position_clear(const Tree *tree, TreePosition *position);
/* Turn a position into values for the tree columns, each in its column's type. */
extern void tree_position_values(const Tree *tree, const TreeShape *shape,
								 const TreePosition *position, Datum *values);
/* Copy what the position points to into the arena, and point it at the copy. */
extern void tree_position_keep(const Tree *tree, TreeArena *arena,
							   TreePosition *position);

/* Copy the row in a slot into the arena. */
extern TreeRow *tree_row_read(const Tree *tree, TreeArena *arena, TupleTableSlot *slot);
/* The same for a single row, into the current memory context. */
extern TreeRow *tree_row_of(const Tree *tree, TupleTableSlot *slot);
/* Overwrite a row's address, keys and position with those of the version in a slot. */
extern void tree_row_reread(const Tree *tree, TreeArena *arena, TupleTableSlot *slot,
							TreeRow *row);
/* Copy only a row's id, parent and scope, into one chunk of the current context. */
extern TreeRow *tree_row_copy_link(const Tree *tree, const TreeRow *row);
/*
 * Give the position of a scope's top.  The values are as tree_key_value gives them.  If
 * "scope" is NULL, the top has no tag.
 */
extern void tree_scope_top(const Tree *tree, const Datum *scope, TreePosition *top);
/* Make the top of this row's scope.  It points to the row's values. */
extern TreeRow *tree_row_top(const Tree *tree, TreeArena *arena, const TreeRow *row);

/* Is the row in the slot in the scope of this row?  Is it a child of this parent? */
extern bool tree_slot_in_scope(Tree *tree, TupleTableSlot *slot, const TreeRow *row);
extern bool tree_slot_is_child(Tree *tree, TupleTableSlot *slot, const TreeRow *parent);
/* Do two versions of a row differ in a scope column, or in a tree column? */
extern bool tree_scope_changed(const Tree *tree, TupleTableSlot *before,
							   TupleTableSlot *after);
extern bool tree_position_changed(const Tree *tree, TupleTableSlot *before,
								  TupleTableSlot *after);

extern int tree_compare_scopes(Tree *tree, const TreeRow *a, const TreeRow *b);
/* Compare by scope, and then by the id or the parent of each row, with NULL last. */
extern int tree_compare_links(Tree *tree, const TreeRow *a, int a_key, const TreeRow *b,
							  int b_key);
/* Compare siblings by the order_by columns, or by position.  The id breaks ties. */
extern int tree_compare_sorted(Tree *tree, const TreeRow *a, const TreeRow *b);
extern int tree_compare_placed(Tree *tree, const TreeRow *a, const TreeRow *b);

/*
 * Hash a row's scope with its id or its parent.  Equal links have equal hashes.  Values
 * of a type that cannot be hashed all have one hash.
 */
extern uint32 tree_link_hash(Tree *tree, const TreeRow *row, int key);
/* Print one of a row's keys, for a message. */
extern char *tree_key_text(const Tree *tree, const TreeRow *row, int key);

/*
 * List the attnums of the keys in a shape, which has some of the scope and then the id.
 * With "of_parent", the parent column takes the place of the id.
 */
extern List *tree_key_columns(const Tree *tree, List *shape, bool of_parent);

#endif
