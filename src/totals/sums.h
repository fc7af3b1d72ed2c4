/*
 * sums.h
 *	  Amounts by key, in memory, and carrying them up the tree.
 *
 * Both the changes of a statement and a recount of the whole table are summed here.
 */
#ifndef NT_TOTALS_SUMS_H
#define NT_TOTALS_SUMS_H

#include "lib/rbtree.h"

#include "totals/side_table.h"
#include "totals/values.h"

/* Does the tree have a row with a key? */
typedef enum TreePresence
{
	KEY_NOT_SOUGHT,
	KEY_PRESENT,
	KEY_MISSING
} TreePresence;

/* The entry for one key. */
typedef struct TreeSum
{
	RBTNode node;
	const Datum *key;
	TreeAmount *amounts; /* one for each total */

	TreePresence presence;
	Oid leaf; /* the table that would hold its row; 0 until known */
	struct TreeSum *parent;
	Bitmapset *skipped; /* the columns of the totals that skip its row */
	int children;		/* those yet to add their amounts; -1 when it is done itself */

	/* For the caller: */
	int births;			/* versions added with this key, less those removed */
	TreeAmount *stored; /* the side table's sums, if they were read */
	List *parked;		/* of TreeEntry, in parking.c */
} TreeSum;

typedef struct TreeSums
{
	Relation root;
	Tree *tree; /* the root's */
	MemoryContext context;
	bool uses_hints;		 /* should a climb follow and leave hints (hints.c)? */
	const Bitmapset *wanted; /* the columns of the totals that climb; NULL for all */
	TreeEvaluator evaluator;
	RBTree *by_key;
	List *all;	   /* the entries, in the order in which they were made */
	List *climbed; /* those that have passed their amounts on, each before its parent */
	TreeSum *last; /* the entry that was entered last */
	struct SumsLeaf *leaves;
	TreeSum routed;		   /* the key that was routed last, and its leaf */
	MemoryContext routing; /* holds that key */
} TreeSums;

/* Make an empty set of sums, in a new memory context below the current one. */
extern TreeSums *tree_sums_create(Relation root, Tree *tree);
extern void tree_sums_free(TreeSums *sums);

/* Return a key's entry, or NULL if it has none. */
extern TreeSum *tree_sums_find(TreeSums *sums, const Datum *key);
/* Return a key's entry, made if need be. */
extern TreeSum *tree_sums_enter(TreeSums *sums, const Datum *key);
/* List all the entries, in the order of their keys. */
extern List *tree_sums_sorted(TreeSums *sums);

/* Return the table that would hold the row with this key, or 0 if there is none. */
extern Oid tree_sums_route(TreeSums *sums, const Datum *key);

/*
 * Keep an entry's row and its ancestors from moving until commit.  Returns false if
 * there is no such row.
 */
extern bool tree_sums_pin(TreeSums *sums, TreeSum *sum);

/*
 * Find an entry's row, and set its presence.  Raises 40001 if the view's two snapshots
 * disagree on that, on the row's parent, or on which totals skip it.
 */
extern void tree_sums_seek(TreeSums *sums, TreeSum *sum, const TreeView *view);
/*
 * Add each entry's amounts to its ancestors, which get entries as they need.  A total's
 * amount goes no further than a row that it skips.
 */
extern void tree_sums_climb(TreeSums *sums, const TreeView *view);

/*
 * Can a row vanish without firing a trigger?  Its subtotals then stay behind, and must
 * not be counted for a later row with the same key.
 */
extern bool tree_sums_may_be_stale(const TreeSums *sums);

#endif
