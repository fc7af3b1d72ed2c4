/*
 * sums.h
 *	  Amounts by key, in memory, and carrying them up the tree.
 *
 * A statement's changes and a count of the whole table both go this way.
 */
#ifndef NT_TOTALS_SUMS_H
#define NT_TOTALS_SUMS_H

#include "lib/rbtree.h"

#include "totals/slots.h"

typedef enum TreePresence
{
	KEY_NOT_SOUGHT,
	KEY_PRESENT,
	KEY_MISSING
} TreePresence;

typedef struct TreeSum
{
	RBTNode node;
	const Datum *key;
	TreeAmount *amounts; /* one for each total */

	TreePresence presence;
	Oid leaf; /* that holds its row, once that is known */
	struct TreeSum *parent;
	int children; /* whose amounts have yet to reach it */

	/* For the caller: */
	int births;			/* versions that came with this key, less those that went */
	TreeAmount *stored; /* in the side table, if that was read */
	List *parked;		/* of TreeEntry, in parking.c */
} TreeSum;

typedef struct TreeSums
{
	Relation root;
	Tree *tree; /* the root's */
	MemoryContext context;
	RBTree *by_key;
	List *all;
	TreeSum *last; /* that was asked for */
	struct SumsLeaf *leaves;
	TreeSum routed;		   /* the key that was routed last, and its leaf */
	MemoryContext routing; /* holds that key */
} TreeSums;

/* It has a memory context of its own, below the current one. */
extern TreeSums *tree_sums_create(Relation root, Tree *tree);
extern void tree_sums_free(TreeSums *sums);

/* NULL if the key has no entry. */
extern TreeSum *tree_sums_find(TreeSums *sums, const Datum *key);
/* The key's entry, made if need be. */
extern TreeSum *tree_sums_enter(TreeSums *sums, const Datum *key);
/* All entries, in the order of their keys. */
extern List *tree_sums_sorted(TreeSums *sums);

/* The table that holds or would hold the row with this key, or 0 if there is none. */
extern Oid tree_sums_route(TreeSums *sums, const Datum *key);

/*
 * Keep an entry's row and all above it from moving until commit; false if it
 * has none.
 */
extern bool tree_sums_pin(TreeSums *sums, TreeSum *sum);

/*
 * Find an entry's row, and set its presence.  Raises 40001 if the view's two snapshots
 * disagree on that, or on the row's parent.
 */
extern void tree_sums_seek(TreeSums *sums, TreeSum *sum, const TreeView *view);
/* Add each entry's amounts to all its ancestors, which get entries as they need. */
extern void tree_sums_climb(TreeSums *sums, const TreeView *view);

/* Can a row go without a trigger, and leave slots for the next with its key? */
extern bool tree_sums_may_be_stale(const TreeSums *sums);

#endif
