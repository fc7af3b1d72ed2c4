/*
 * unplaced.h
 *	  Listing a parent's unplaced children in order, in bounded memory.
 */
#ifndef NT_ONLINE_UNPLACED_H
#define NT_ONLINE_UNPLACED_H

#include "rows/reader.h"
#include "rows/row.h"

/* A list of one parent's unplaced children, which outlives transactions. */
typedef struct TreeSiblings
{
	TreeRow **rows;
	int count;
	int next;			/* the caller's: the first row that it has not dealt with */
	bool has_addresses; /* the caller clears this when its transaction ends */

	/* Private: */
	bool is_cut; /* were younger ones left out? */
	int capacity;
	TreeArena arena;	  /* of the rows */
	TreeRow *after;		  /* the last row that was dealt with in an earlier list */
	MemoryContext bounds; /* holds it */
} TreeSiblings;

extern void tree_siblings_init(TreeSiblings *siblings, MemoryContext context);
/* Start on another family. */
extern void tree_siblings_reset(TreeSiblings *siblings);

/*
 * List the eldest unplaced children that sort after the last one that was dealt with,
 * as many as fit in memory.  Give up and return false after reading "limit" rows; the
 * caller may then try again.  This resets the current memory context.
 */
extern bool tree_siblings_list(TreeSiblings *siblings, TreeReader *reader,
							   const TreeRow *parent, int64 limit);

/* Are there children that the caller has not dealt with, listed or not? */
static inline bool
tree_siblings_remain(const TreeSiblings *siblings)
{
	return siblings->is_cut || siblings->next < siblings->count;
}

#endif
