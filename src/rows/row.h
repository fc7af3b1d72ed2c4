/*
 * row.h
 *	  What upkeep keeps of a row in memory: its position and its keys.
 */
#ifndef NT_ROWS_ROW_H
#define NT_ROWS_ROW_H

#include "executor/tuptable.h"

#include "catalog/tree.h"

#define ROW_PLACED (ROW_FIRST_TABLE_FLAG << 0) /* no tree column is NULL */
#define ROW_TOP (ROW_FIRST_TABLE_FLAG << 1)	   /* stands above one scope's roots */
#define ROW_FIRST_FOREST_FLAG (ROW_FIRST_TABLE_FLAG << 2)

/*
 * Memory that is only ever freed whole.  Before version 17 the server has no
 * context without a header on each chunk, which would double the size of a node.
 */
typedef struct TreeArena
{
	MemoryContext context;
	char *next;
	Size left;
	Size block;
} TreeArena;

extern void tree_arena_init(TreeArena *arena, MemoryContext context);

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

/* Can rows that were read by the one description be used with the other? */
extern bool tree_reads_alike(const Tree *a, const Tree *b);

/* Rows have short positions, so never assign one whole. */
static inline void
tree_position_copy(const Tree *tree, TreePosition *to, const TreePosition *from)
{
	memcpy(to, from, tree->options.encoding->position_size);
}

/* The result may point into the slot.  False if any tree column is NULL. */
extern bool tree_position_read(const Tree *tree, TupleTableSlot *slot,
							   TreePosition *position);
/* The position of a row whose tree columns are all NULL. */
extern void tree_position_clear(const Tree *tree, TreePosition *position);
/* The values of the tree columns, in their own types. */
extern void tree_position_values(const Tree *tree, const TreeShape *shape,
								 const TreePosition *position, Datum *values);
/* Move what the position points to into the arena. */
extern void tree_position_keep(const Tree *tree, TreeArena *arena,
							   TreePosition *position);

extern TreeRow *tree_row_read(const Tree *tree, TreeArena *arena, TupleTableSlot *slot);
/* Take over another version's address, keys and position. */
extern void tree_row_reread(const Tree *tree, TreeArena *arena, TupleTableSlot *slot,
							TreeRow *row);
/* A copy with only the id and the scope, in one chunk of the current memory context. */
extern TreeRow *tree_row_copy_link(const Tree *tree, const TreeRow *row);
/* The top of this row's scope. */
extern TreeRow *tree_row_top(const Tree *tree, TreeArena *arena, const TreeRow *row);

extern bool tree_slot_in_scope(Tree *tree, TupleTableSlot *slot, const TreeRow *row);
extern bool tree_slot_is_child(Tree *tree, TupleTableSlot *slot, const TreeRow *parent);
/* Do two versions of a row differ in this column, bit for bit? */
extern bool tree_column_changed(TupleTableSlot *before, TupleTableSlot *after,
								AttrNumber attnum);
extern bool tree_scope_changed(const Tree *tree, TupleTableSlot *before,
							   TupleTableSlot *after);
extern bool tree_position_changed(const Tree *tree, TupleTableSlot *before,
								  TupleTableSlot *after);

extern int tree_compare_scopes(Tree *tree, const TreeRow *a, const TreeRow *b);
/* By scope and then by an id or a parent of each, NULL last. */
extern int tree_compare_links(Tree *tree, const TreeRow *a, int a_key, const TreeRow *b,
							  int b_key);
/* Two sibling orders: by the order columns, and by position.  Ties go by id. */
extern int tree_compare_sorted(Tree *tree, const TreeRow *a, const TreeRow *b);
extern int tree_compare_placed(Tree *tree, const TreeRow *a, const TreeRow *b);

/* Equal for equal scopes and equal ids or parents, in every backend. */
extern uint32 tree_link_hash(Tree *tree, const TreeRow *row, int key);
extern char *tree_key_text(const Tree *tree, const TreeRow *row, int key);

#endif
