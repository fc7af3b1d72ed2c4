/*
 * probe.h
 *	  Finding rows by the key of a tree's totals, in its table or in its side table.
 *
 * That key is an array of values: as much of the scope as makes the id unique, and then
 * the id.  Its shape lists them as TREE_KEY_*.  Unlike a TreeReader, a probe needs no
 * TreeRow, and judges each version by both snapshots of a view.
 */
#ifndef NT_TOTALS_PROBE_H
#define NT_TOTALS_PROBE_H

#include "rows/row.h"
#include "storage/index.h"
#include "storage/visibility.h"

typedef struct TreeProbe
{
	Tree *tree;
	List *shape;
	List *columns; /* the attnums of the key in "rel" */
	Relation rel;
	TreeIndex index; /* its "keys" are places in the shape */
	TreeIndexScan scan;
	bool prunes_late;	 /* should a page be left unpruned until it is full? */
	BlockNumber nblocks; /* the size of "rel" once hints.c has asked, or 0 */
	SnapshotData non_vacuumable;

	/* What is being sought: */
	const Datum *key;
	const TreeView *view;
	Snapshot snapshot; /* with which versions are fetched */
	int64 chains_left; /* lower it after a start to pass only so many live HOT chains */

	/* What was found last: */
	TupleTableSlot *slot;
	ItemPointerData chain;	 /* the start of its HOT chain, where the index points */
	ItemPointerData version; /* where the chain's walk goes on; invalid at its end */
	Buffer buffer;			 /* the chain's page, which stays pinned */
} TreeProbe;

/* The shape that has the whole scope and the id. */
extern List *tree_link_shape(const Tree *tree);

/*
 * Open a probe, or return NULL if the table has no suitable index.  That is a unique
 * one on some of these columns, the id among them, followed by "extra" others.
 */
extern TreeProbe *tree_probe_open(Relation rel, Tree *tree, List *shape, List *columns,
								  int extra);
/*
 * Open a probe for columns that many rows can share, such as a foreign key.  Any index
 * that begins with some of them, the id among those, will do.  NULL if there is none.
 */
extern TreeProbe *tree_probe_open_many(Relation rel, Tree *tree, List *shape,
									   List *columns);
/* Open a probe of the tree's own table, or raise 55000. */
extern TreeProbe *tree_probe_rows(Relation rel, Tree *tree, List *shape);
extern void tree_probe_close(TreeProbe *probe);

/*
 * Start on the rows with a key.  The key and the view must last until the next start.
 */
extern void tree_probe_start(TreeProbe *probe, const Datum *key, const TreeView *view);
/* Is this column a bigint, and the one that follows the key in the index? */
extern bool tree_probe_ends_in(const TreeProbe *probe, AttrNumber column);
/*
 * Start only on the rows in which that column is below the bound, or only on the rest.
 */
extern void tree_probe_start_beside(TreeProbe *probe, const Datum *key,
									const TreeView *view, bool below, int64 bound);
/*
 * Fetch the next version that the view sees.  Returns its SEEN_* flags, or 0 at the
 * end.
 */
extern int tree_probe_next(TreeProbe *probe);

/*
 * Fetch, without the index, the version in a HOT chain that both snapshots see.
 * Returns false unless there is one and it has this key.  The address may be stale, but
 * must be within the table.  No predicate lock is taken on the index.
 */
extern bool tree_probe_fetch_chain(TreeProbe *probe, ItemPointer chain,
								   const Datum *key, const TreeView *view);

#endif
