/*
 * visibility.h
 *	  Which versions of a row count, and scanning a whole table for those that do.
 */
#ifndef NT_STORAGE_VISIBILITY_H
#define NT_STORAGE_VISIBILITY_H

#include "access/relscan.h"
#include "executor/tuptable.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

/*
 * Copy and register a snapshot.  Of this transaction's changes, the copy sees those
 * made before the given command.
 */
extern Snapshot tree_snapshot_copy(Snapshot source, CommandId command);

/* Fetch the version of a row that the snapshot sees, given that one or an older one. */
extern bool tree_fetch_version(Relation rel, ItemPointer tid, Snapshot snapshot,
							   TupleTableSlot *slot);
/* Return the transaction that made the version in the slot. */
extern TransactionId tree_version_xmin(TupleTableSlot *slot);
/* The same if that is another transaction and is still running, or else 0. */
extern TransactionId tree_version_running_xmin(Relation rel, TupleTableSlot *slot);
/*
 * Has the version been alive at any time since the snapshot was taken, or can it still
 * come alive when a running transaction commits?
 */
extern bool tree_version_may_count(Relation rel, TupleTableSlot *slot,
								   Snapshot snapshot);

/*
 * The snapshots by which rows are judged.  Above READ COMMITTED a writer's snapshot is
 * older than its locks, so it compares what it reads with the latest snapshot too.
 */
typedef struct TreeView
{
	Snapshot snapshot;
	Snapshot latest; /* NULL if there is no need to compare */
} TreeView;

/* Open a writer's view, which shows all that this transaction has written so far. */
extern TreeView tree_view_open(void);
extern void tree_view_close(TreeView view);

/* Which of a view's snapshots see a version. */
#define SEEN_NOW 1
#define SEEN_LATEST 2
#define SEEN_BOTH (SEEN_NOW | SEEN_LATEST)

/*
 * Return those flags for a version.  If the view has only one snapshot, the version
 * must have been fetched with it, and the result is SEEN_BOTH.
 */
extern int tree_view_sees(const TreeView *view, Relation rel, TupleTableSlot *slot);

/* The snapshot with which to scan for all versions that the view may see. */
static inline Snapshot
tree_view_scan_snapshot(const TreeView *view)
{
	return view->latest != NULL ? SnapshotAny : view->snapshot;
}

/* A scan of a whole table, from its first page to its last. */
typedef struct TreeTableScan
{
	TreeView view;
	TableScanDesc scan;
	TupleTableSlot *slot;
	int seen; /* SEEN_* for the version in the slot */
} TreeTableScan;

extern TreeTableScan tree_table_scan(Relation rel, TreeView view);
/*
 * Fetch the next version that either of the view's snapshots sees.  When there is none
 * left, this ends the scan and returns false, so the caller must read to the end.
 */
extern bool tree_table_next(TreeTableScan *scan);

#endif
