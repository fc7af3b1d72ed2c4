/*
 * visibility.c
 *	  Which versions of a row count, and scanning a whole table for those that do.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/tableam.h"
#include "access/transam.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "storage/visibility.h"
#include "utils/snapmgr.h"

/* The server exports no function that copies a snapshot, but its stack makes copies. */
Snapshot
tree_snapshot_copy(Snapshot source, CommandId command)
{
	Snapshot copy;

	PushCopiedSnapshot(source);
	copy = RegisterSnapshot(GetActiveSnapshot());
	PopActiveSnapshot();
	copy->curcid = command;
	return copy;
}

bool
tree_fetch_version(Relation rel, ItemPointer tid, Snapshot snapshot,
				   TupleTableSlot *slot)
{
	ItemPointerData latest = *tid;
	TableScanDesc scan;

	if (table_tuple_fetch_row_version(rel, &latest, snapshot, slot))
		return true;
	scan = table_beginscan_tid(rel, snapshot);
	table_tuple_get_latest_tid(scan, &latest);
	table_endscan(scan);
	return table_tuple_fetch_row_version(rel, &latest, snapshot, slot);
}

TransactionId
tree_version_xmin(TupleTableSlot *slot)
{
	return HeapTupleHeaderGetXmin(ExecFetchSlotHeapTuple(slot, false, NULL)->t_data);
}

TransactionId
tree_version_running_xmin(Relation rel, TupleTableSlot *slot)
{
	SnapshotData dirty;

	InitDirtySnapshot(dirty);
	(void) table_tuple_satisfies_snapshot(rel, slot, &dirty);
	return dirty.xmin;
}

/*
 * A dirty snapshot alone would miss a row that is being updated.  An index scan can
 * pass the new version's place before the entry is there, and reach the old version
 * after the update has committed.  So a dead version counts too if the snapshot sees
 * it, or if it was committed after the snapshot was taken.
 */
bool
tree_version_may_count(Relation rel, TupleTableSlot *slot, Snapshot snapshot)
{
	SnapshotData dirty;
	TransactionId xmin;

	Assert(IsMVCCSnapshot(snapshot));
	InitDirtySnapshot(dirty);
	if (table_tuple_satisfies_snapshot(rel, slot, &dirty) ||
		table_tuple_satisfies_snapshot(rel, slot, snapshot))
		return true;
	xmin = tree_version_xmin(slot);
	return TransactionIdIsNormal(xmin) && !TransactionIdIsCurrentTransactionId(xmin) &&
		   XidInMVCCSnapshot(xmin, snapshot) && TransactionIdDidCommit(xmin);
}

TreeView
tree_view_open(void)
{
	TreeView view = {0};

	CommandCounterIncrement();
	view.snapshot = RegisterSnapshot(GetTransactionSnapshot());
	if (IsolationUsesXactSnapshot())
		view.latest = RegisterSnapshot(GetLatestSnapshot());
	return view;
}

void
tree_view_close(TreeView view)
{
	UnregisterSnapshot(view.snapshot);
	UnregisterSnapshot(view.latest);
}

int
tree_view_sees(const TreeView *view, Relation rel, TupleTableSlot *slot)
{
	if (view->latest == NULL)
		return SEEN_BOTH;
	return (table_tuple_satisfies_snapshot(rel, slot, view->snapshot) ? SEEN_NOW : 0) |
		   (table_tuple_satisfies_snapshot(rel, slot, view->latest) ? SEEN_LATEST : 0);
}

/*
 * The scan does not join another one midway, so that a rewrite of the table keeps its
 * rows in order.
 */
TreeTableScan
tree_table_scan(Relation rel, TreeView view)
{
	return (TreeTableScan){.view = view,
						   .scan = table_beginscan_strat(rel,
														 tree_view_scan_snapshot(&view),
														 0, NULL, true, false),
						   .slot = table_slot_create(rel, NULL)};
}

bool
tree_table_next(TreeTableScan *scan)
{
	while (table_scan_getnextslot(scan->scan, ForwardScanDirection, scan->slot))
	{
		CHECK_FOR_INTERRUPTS();
		scan->seen = tree_view_sees(&scan->view, scan->scan->rs_rd, scan->slot);
		if (scan->seen != 0)
			return true;
	}
	ExecDropSingleTupleTableSlot(scan->slot);
	table_endscan(scan->scan);
	return false;
}
