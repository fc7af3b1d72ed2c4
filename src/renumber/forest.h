/*
 * forest.h
 *	  The rows that a plan looks at, linked by their parent column.
 *
 * A forest holds either a whole table (load_table.c), or the rows that changed with the
 * paths from their parents up to the top (changes.c).  A partial forest grows while it
 * is walked, by the families that turn out to matter (gather.c).
 */
#ifndef NT_RENUMBER_FOREST_H
#define NT_RENUMBER_FOREST_H

#include "datatype/timestamp.h"
#include "lib/ilist.h"

#include "journal/log.h"
#include "rows/reader.h"

/*
 * Flags of the rows in a partial forest.  The two highest bits are storage/cycle.h's.
 */
#define FOREST_FLAG(n) (ROW_FIRST_FOREST_FLAG << (n))
#define ROW_OURS FOREST_FLAG(0)		/* this transaction wrote the version */
#define ROW_PRIVATE FOREST_FLAG(1)	/* it also inserted the row */
#define ROW_CHANGED FOREST_FLAG(2)	/* its parent is held, and may be new */
#define ROW_FRESH FOREST_FLAG(3)	/* it is new; its position is only a proposal */
#define ROW_AT_SPARE FOREST_FLAG(4) /* it is not stored at its former position */
#define ROW_REBUILD FOREST_FLAG(5)	/* its subtree is to be recomputed */
#define ROW_CHILD_ARRIVED FOREST_FLAG(6) /* a child has come, or may be reordered */
#define ROW_CHILD_LEFT FOREST_FLAG(7)	 /* a child may have left */
#define ROW_DELETED FOREST_FLAG(8)		 /* it is deleted, but marks a place */
#define ROW_AHEAD FOREST_FLAG(9) /* it has moved, and its subtree is yet to follow */
#define ROW_PASSES_DOWN FOREST_FLAG(10) /* likewise for its inherited values */
#define ROW_CHILD_LATE                                                                 \
	FOREST_FLAG(11) /* a child has come that has no position here yet */

/* What the log says about one changed row.  TreeRow.arrival is its index, from 1. */
typedef struct TreeArrival
{
	TreeRow *row;
	const TreeRow *old;	  /* the row before it was first stored elsewhere, if it was */
	const TreeRow *given; /* a new row as its INSERT gave it, if that had a position */
	uint16 what;		  /* CHANGE_* */
	bool skip_changed;	  /* as in TreeChange */
	TreePlace place;	  /* among its siblings, if a function asked for one */
	ItemPointerData requested; /* the version for which that was asked */
	ItemPointerData target;	   /* the sibling next to which it is to go */
	TreeRow *target_row;
	uint32 statement;  /* the statement that gave it its parent */
	int64 sequence;	   /* the place of that change in the log */
	dlist_node *entry; /* its place in the list, while siblings are arranged */
} TreeArrival;

/* A whole forest's rows are allocated in blocks of this many, a power of two. */
#define TREE_BLOCK_ROWS 1024

typedef struct TreeForest
{
	Tree *tree;
	Relation rel;
	TreeShape shape; /* the options by which positions are computed */
	MemoryContext context;
	TreeArena arena;
	List *tops; /* one for each scope that has roots */

	/* Of a whole forest: */
	List *blocks; /* of TREE_BLOCK_ROWS rows each, in the order of the table's pages */
	int64 nrows;
	bool renumber;	/* close the gaps? */
	bool reordered; /* are siblings linked in another order than their positions'? */
	TimestampTz reported; /* when progress was last reported; 0 to report none */

	/* Of a partial one: */
	TreeReader *reader;
	struct tidmap_hash *known; /* its rows, by address */
	TreeArrival *arrivals;
	uint32 narrivals;
	uint32 capacity;  /* of "arrivals" */
	bool has_guesses; /* was a changed row placed before it was stored? */
	const TreeRow
		*unstored; /* the row whose gap is sought, in a forest just for that */
} TreeForest;

extern TreeForest *tree_forest_create(Relation rel, Tree *tree);
extern void tree_forest_free(TreeForest *forest);

/* Make a row the first of a parent's children. */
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

	Assert(number < forest->nrows);
	return (TreeRow *) (block + number % TREE_BLOCK_ROWS * tree_row_size(forest->tree));
}

/* Add a row to a whole forest, whose memory context is the current one. */
extern void tree_forest_append(TreeForest *forest, TupleTableSlot *slot);

/* Copy the row in the reader's slot, without entering it among the known rows. */
extern TreeRow *tree_forest_read(TreeForest *forest);
/*
 * Return the known row that has the address of the one in the slot, or else enter it.
 */
extern TreeRow *tree_forest_intern(TreeForest *forest);
/* Update a row from its newer version in the reader's slot, and enter that address. */
extern void tree_forest_reread(TreeForest *forest, TreeRow *row);

/*
 * Return a row's record, made if need be.  Making one invalidates pointers to others.
 */
extern TreeArrival *tree_forest_arrival(TreeForest *forest, TreeRow *row);
/* Return the version of a row that has its former position, and the scope of that. */
static inline const TreeRow *
tree_forest_former(const TreeForest *forest, const TreeRow *row)
{
	const TreeRow *old =
		row->arrival != 0 ? forest->arrivals[row->arrival - 1].old : NULL;

	return old != NULL ? old : row;
}

/* For list_sort: compare two records by the order of their changes in the log. */
extern int tree_compare_arrivals(const ListCell *a, const ListCell *b);

/* Append the rows of the cycle that lies above this row, unless it was found before. */
extern List *tree_forest_find_cycle(TreeRow *row, List *cyclic);

/* Tell the client how far a long run has got, every few seconds. */
extern void tree_forest_progress(TreeForest *forest, const char *verb, int64 done);

#endif
