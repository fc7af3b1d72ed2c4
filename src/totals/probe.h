/*
 * probe.h
 *	  Finding rows by key, in a tree's table or its side table.
 */
#ifndef NT_TOTALS_PROBE_H
#define NT_TOTALS_PROBE_H

#include "access/genam.h"

#include "totals/key.h"

/* Which rows count. */
typedef struct TreeView
{
	Snapshot snapshot;
	Snapshot latest; /* for a writer above READ COMMITTED; else NULL */
} TreeView;

/* A writer's view of now, which shows all that this transaction has written. */
extern TreeView tree_view_open(void);
extern void tree_view_close(TreeView view);

/* In which of a view's snapshots a row version is seen.  Without "latest", both. */
#define SEEN_NOW 1
#define SEEN_LATEST 2
#define SEEN_BOTH (SEEN_NOW | SEEN_LATEST)
extern int tree_view_sees(const TreeView *view, Relation rel, TupleTableSlot *slot);

/* Index lookups by key, past privileges and row-level security. */
typedef struct TreeProbe
{
	Tree *tree;
	List *shape;
	List *columns;
	Relation rel;
	Relation index;
	TupleTableSlot *slot; /* the row found last */

	int nconditions;
	ScanKeyData conditions[TREE_MAX_KEY + 1];
	int parts[TREE_MAX_KEY]; /* of the key, for each condition */
	const Datum *key;
	const TreeView *view;
	IndexScanDesc scan;
	SnapshotData unvacuumed;
	Snapshot snapshot; /* that one, or the view's */

	ItemPointerData chain;	 /* where the versions of the row found last begin */
	ItemPointerData version; /* the last that was read there; invalid at the end */
	Buffer buffer;
	BlockNumber nblocks;

	/* If set after a start, the scan ends after this many chains that are not dead. */
	int64 chains_left;

	/* Leave a page unpruned until it is full?  It is written again and again. */
	bool prunes_late;
} TreeProbe;

/*
 * NULL unless the table has a unique index on some of these columns, the id among
 * them, and then on "extra" more.  It must be closed in the same memory context.
 */
extern TreeProbe *tree_probe_open(Relation rel, Tree *tree, List *shape, List *columns,
								  int extra);
/* The same in the tree's own table, but raises 55000. */
extern TreeProbe *tree_probe_rows(Relation rel, Tree *tree, List *shape);
/* The key and the view must last until the next start. */
extern void tree_probe_start(TreeProbe *probe, const Datum *key, const TreeView *view);
/* Is this column a bigint, and the one that follows the key in the index? */
extern bool tree_probe_ends_in(const TreeProbe *probe, AttrNumber column);
/* Start on the rows in which that column is below the bound, or else is not. */
extern void tree_probe_start_beside(TreeProbe *probe, const Datum *key,
									const TreeView *view, bool below, int64 bound);
/* Fetch the next version that the view sees at all; how it does, or 0 at the end. */
extern int tree_probe_next(TreeProbe *probe);

/*
 * Fetch a version with this key that both snapshots see, from where one was noted.
 * False tells nothing.  It takes no predicate lock on the index, so a reader must still
 * scan that.
 */
extern bool tree_probe_guess(TreeProbe *probe, const Datum *key, const TreeView *view);
extern void tree_probe_note(TreeProbe *probe, const Datum *key, ItemPointer chain);
/* A hash of the table and the key's bytes. */
extern uint32 tree_probe_hash(const TreeProbe *probe, const Datum *key);

extern void tree_probe_close(TreeProbe *probe);

#endif
