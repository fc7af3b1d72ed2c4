/*
 * forest.h
 *	  The rows that a plan looks at, linked by their parent column.
 *
 * A forest holds either a whole table (load_table.c), or the rows that changed with the
 * paths from their parents up to the top (changes.c).  A partial forest grows
 * while it is walked, by the families that turn out to matter (gather.c).
 */
#ifndef NT_RENUMBER_FOREST_H
#define NT_RENUMBER_FOREST_H

#include "datatype/timestamp.h"
#include "lib/ilist.h"

#include "journal/log.h"
#include "rows/reader.h"

/* Of any forest: */
#define ROW_ROOTED (ROW_FIRST_FOREST_FLAG << 0)	  /* seen by the search for cycles */
#define ROW_ON_TRAIL (ROW_FIRST_FOREST_FLAG << 1) /* ... in its present climb */
/* Of a partial one: */
#define ROW_OURS (ROW_FIRST_FOREST_FLAG << 2) /* this transaction wrote the version */
#define ROW_PRIVATE (ROW_FIRST_FOREST_FLAG << 3) /* ... and inserted the row */
#define ROW_CHANGED                                                                    \
	(ROW_FIRST_FOREST_FLAG << 4) /* its parent is held, and may be new */
#define ROW_FRESH                                                                      \
	(ROW_FIRST_FOREST_FLAG << 5) /* its position is at most a proposal                 \
								  */
#define ROW_AT_SPARE (ROW_FIRST_FOREST_FLAG << 6) /* stored at a spare position */
#define ROW_REBUILD (ROW_FIRST_FOREST_FLAG << 7)
#define ROW_APPENDED                                                                   \
	(ROW_FIRST_FOREST_FLAG << 8) /* a TreeFamilyEvent of its children */
#define ROW_REARRANGED (ROW_FIRST_FOREST_FLAG << 9)
#define ROW_DELETED (ROW_FIRST_FOREST_FLAG << 10) /* deleted, but marks a place */

/* What the log says of one row; TreeRow.arrival is its index, from 1. */
typedef struct TreeArrival
{
	TreeRow *row;
	const TreeRow *old; /* the row before it first changed scope, if it did */
	uint16 what;		/* CHANGE_* */
	TreePlace place;
	ItemPointerData requested; /* the version for which that was asked */
	ItemPointerData target;
	TreeRow *target_row;
	uint32 statement; /* these two tell when it came to its parent */
	int64 sequence;
	dlist_node *entry; /* while its family is arranged */
} TreeArrival;

/* A power of two, and enough that a block's header is negligible. */
#define TREE_BLOCK_ROWS 1024

typedef struct TreeForest
{
	Tree *tree;
	Relation rel;
	TreeShape shape; /* to number by */
	MemoryContext context;
	TreeArena arena;
	List *tops;

	/* Of a whole forest: */
	List *blocks; /* of TREE_BLOCK_ROWS rows each, in the order of the table's pages */
	int64 nrows;
	bool renumber;	/* close the gaps? */
	bool reordered; /* are siblings linked in another order than their positions'? */
	TimestampTz reported;

	/* Of a partial one: */
	TreeReader *reader;
	struct tidmap_hash *known;
	TreeArrival *arrivals;
	uint32 narrivals;
	uint32 capacity;
} TreeForest;

extern TreeForest *tree_forest_create(Relation rel, Tree *tree);
extern void tree_forest_free(TreeForest *forest);

static inline void
tree_forest_link(TreeRow *parent, TreeRow *child)
{
	child->parent = parent;
	child->next = parent->children;
	parent->children = child;
}

/* A whole forest's rows are found by number, which saves a pointer for each. */
static inline TreeRow *
tree_forest_row(const TreeForest *forest, int64 number)
{
	char *block = list_nth(forest->blocks, (int) (number / TREE_BLOCK_ROWS));

	return (TreeRow *) (block + number % TREE_BLOCK_ROWS * tree_row_size(forest->tree));
}

/* Add a row to a whole forest, whose memory context is the current one. */
extern void tree_forest_append(TreeForest *forest, TupleTableSlot *slot);

/* The row in the reader's slot, as a new row that no other shares an address with. */
extern TreeRow *tree_forest_read(TreeForest *forest);
/* The same, but the row that is already known by that address if there is one. */
extern TreeRow *tree_forest_intern(TreeForest *forest);
/* The reader's slot holds a newer version of a row. */
extern void tree_forest_reread(TreeForest *forest, TreeRow *row);

/* The row's record, made if need be.  Making one moves the others. */
extern TreeArrival *tree_forest_arrival(TreeForest *forest, TreeRow *row);

/* Append the rows of the cycle that lies above this row, unless it was found before. */
extern List *tree_forest_find_cycle(TreeRow *row, List *cyclic);

/* Tell the client how far a long run has got, every few seconds. */
extern void tree_forest_progress(TreeForest *forest, const char *verb, int64 done);

#endif
