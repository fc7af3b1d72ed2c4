/*
 * reader.c
 *	  Index lookups in a managed table, past privileges and row-level security.
 *
 * These go through the access methods and not SQL, so that upkeep sees every row
 * without switching to the table's owner.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/relation.h"
#include "access/relscan.h"
#include "access/tableam.h"
#include "access/transam.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "rows/reader.h"
#include "rows/report.h"
#include "rows/row.h"
#include "rows/unindexed.h"
#include "utils/snapmgr.h"

/* More dead index entries than these at the end of a range are not looked through. */
#define FEW_DEAD_ENTRIES 32
#define MANY_DEAD_ENTRIES 1024
/* Rows that this transaction has made and removed are never marked dead while it runs.
 */
#define MANY_OWN_ENTRIES 64

/* A registered copy that sees this transaction's changes up to that command. */
static Snapshot
copy_snapshot(Snapshot source, CommandId command)
{
	Snapshot copy;

	PushCopiedSnapshot(source);
	copy = RegisterSnapshot(GetActiveSnapshot());
	PopActiveSnapshot();
	copy->curcid = command;
	return copy;
}

void
tree_reader_open(TreeReader *reader, Relation rel, Tree *tree, bool see_current_command)
{
	if (!see_current_command)
		CommandCounterIncrement();
	memset(reader, 0, sizeof(TreeReader));
	reader->tree = tree;
	reader->rel = rel;
	reader->command =
		see_current_command ? InvalidCommandId : GetCurrentCommandId(true);
	reader->snapshot = copy_snapshot(GetTransactionSnapshot(), reader->command);
	reader->slot = table_slot_create(rel, NULL);
	InitNonVacuumableSnapshot(reader->non_vacuumable, GlobalVisTestFor(rel));
}

void
tree_reader_refresh(TreeReader *reader)
{
	if (IsolationUsesXactSnapshot())
		return;
	UnregisterSnapshot(reader->snapshot);
	reader->snapshot = copy_snapshot(GetTransactionSnapshot(), reader->command);
}

TupleTableSlot *
tree_reader_spare_slot(TreeReader *reader)
{
	if (reader->spare == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(reader->slot->tts_mcxt);

		reader->spare = table_slot_create(reader->rel, NULL);
		MemoryContextSwitchTo(caller);
	}
	return reader->spare;
}

void
tree_reader_close(TreeReader *reader)
{
	if (reader->spare != NULL)
		ExecDropSingleTupleTableSlot(reader->spare);
	ExecDropSingleTupleTableSlot(reader->slot);
	for (int i = 0; i < TREE_NSCANS; i++)
	{
		Relation index;

		if (reader->scans[i] == NULL)
			continue;
		index = reader->scans[i]->indexRelation;
		index_endscan(reader->scans[i]);
		index_close(index, NoLock);
	}
	UnregisterSnapshot(reader->snapshot);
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

static void
bind_null(ScanKey key, AttrNumber column)
{
	ScanKeyEntryInitialize(key, SK_ISNULL | SK_SEARCHNULL, column, InvalidStrategy,
						   InvalidOid, InvalidOid, InvalidOid, (Datum) 0);
}

/*
 * Fill in the conditions on an index's leading columns.  The id or the parent
 * among them is compared with the row's key "link".
 */
static void
bind_keys(const Tree *tree, const TreeIndex *index, const TreeRow *row, int link,
		  ScanKey keys)
{
	for (int i = 0; i < index->nkeys; i++)
	{
		int key = index->keys[i] < TREE_KEY_SCOPE ? link : index->keys[i];

		keys[i] = index->equal[i];
		keys[i].sk_argument = tree_row_keys(tree, row)[key];
		if (tree_row_is_null(row, key))
			bind_null(&keys[i], (AttrNumber) (i + 1));
	}
}

static void
bind_bound(const TreeIndex *index, StrategyNumber strategy, const TreePosition *bound,
		   ScanKey key)
{
	*key = index->bound[strategy];
	key->sk_argument = bound->node;
	if (bound->node == 0 && strategy == BTEqualStrategyNumber)
		bind_null(key, key->sk_attno);
}

/* A table in use keeps its indexes from DROP INDEX, but not from a DROP ... CASCADE. */
static Relation
open_index(const TreeReader *reader, const TreeIndex *index)
{
	Relation opened = try_relation_open(index->oid, AccessShareLock);

	if (opened == NULL)
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg(
				"an index of the tree in table \"%s\" was dropped while it was in use",
				RelationGetRelationName(reader->rel)),
			errhint("Change the table in a statement of its own."));
	return opened;
}

static void
start_scan(TreeReader *reader, TreeScanKind kind, const TreeIndex *index,
		   Snapshot snapshot, ScanKey keys, int nkeys)
{
	/* The scan must last as long as the reader, whose slot knows where that is. */
	MemoryContext caller = MemoryContextSwitchTo(reader->slot->tts_mcxt);

	CHECK_FOR_INTERRUPTS();
	/* Until an online attach has built an index, that finds no row. */
	Assert(OidIsValid(index->oid) || reader->tree->options.stage != TREE_STAGE_READY);
	if (!OidIsValid(index->oid))
		return;
	if (reader->scans[kind] == NULL)
	{
		reader->scans[kind] =
			index_beginscan(reader->rel, open_index(reader, index), snapshot,
#if PG_VERSION_NUM >= 180000
							NULL,
#endif
							nkeys, 0);
		reader->scans[kind]->xs_want_itup = kind == TREE_SCAN_ENTRIES;
	}
	/* What a comparison function caches must not pile up in the table's description. */
	for (int i = 0; i < nkeys; i++)
		keys[i].sk_func.fn_mcxt = reader->slot->tts_mcxt;
	reader->scans[kind]->xs_snapshot = snapshot;
	index_rescan(reader->scans[kind], keys, nkeys, NULL, 0);
	MemoryContextSwitchTo(caller);
}

static bool
next_row(TreeReader *reader, TreeScanKind kind, ScanDirection direction)
{
	/* A B-tree scan allocates as it goes, and keeps what it allocates. */
	MemoryContext caller = MemoryContextSwitchTo(reader->slot->tts_mcxt);
	bool found;

	CHECK_FOR_INTERRUPTS();
	found = reader->scans[kind] != NULL &&
			index_getnext_slot(reader->scans[kind], direction, reader->slot);
	MemoryContextSwitchTo(caller);
	return found;
}

static bool
read_row(TreeReader *reader, const TreeRow *row, int key, Snapshot snapshot)
{
	const TreeIndex *index = &reader->tree->id_index;
	ScanKeyData keys[TREE_MAX_SCOPE + 1];

	if (tree_row_is_null(row, key))
		return false;
	bind_keys(reader->tree, index, row, key, keys);
	start_scan(reader, TREE_SCAN_ID, index, snapshot, keys, index->nkeys);
	return next_row(reader, TREE_SCAN_ID, ForwardScanDirection) &&
		   tree_slot_in_scope(reader->tree, reader->slot, row);
}

bool
tree_read_row(TreeReader *reader, const TreeRow *row, int key)
{
	return read_row(reader, row, key, reader->snapshot);
}

/*
 * A foreign key to a partitioned table is checked with the latest snapshot.  Any other
 * goes by ours, and raises 23503 itself.
 */
void
tree_require_no_newer_parent(TreeReader *reader, const TreeRow *row)
{
	Snapshot latest;

	if (!IsolationUsesXactSnapshot() || !reader->rel->rd_rel->relispartition)
		return;
	latest = copy_snapshot(GetLatestSnapshot(), reader->command);
	if (read_row(reader, row, TREE_KEY_PARENT, latest))
		tree_raise_conflict(reader->rel);
	UnregisterSnapshot(latest);
}

/* An online attach builds the children's index only after it has added the triggers. */
static const TreeIndex *
index_of_children(const Tree *tree)
{
	return OidIsValid(tree->children_index.oid) ? &tree->children_index
												: &tree->parent_index;
}

static void
start_children(TreeReader *reader, const TreeRow *parent, Snapshot snapshot)
{
	const TreeIndex *index = index_of_children(reader->tree);
	ScanKeyData keys[TREE_MAX_SCOPE + 1];

	if (!OidIsValid(index->oid))
	{
		tree_unindexed_begin(reader, parent, snapshot);
		return;
	}
	bind_keys(reader->tree, index, parent, TREE_KEY_ID, keys);
	start_scan(reader, TREE_SCAN_CHILDREN, index, snapshot, keys, index->nkeys);
}

void
tree_read_children(TreeReader *reader, const TreeRow *parent)
{
	start_children(reader, parent, reader->snapshot);
}

bool
tree_read_next_child(TreeReader *reader, const TreeRow *parent)
{
	const TreeIndex *index = index_of_children(reader->tree);

	/* The roots are no children of a real row that lacks an id. */
	if (tree_row_is_null(parent, TREE_KEY_ID) && !(parent->flags & ROW_TOP))
		return false;
	if (!OidIsValid(index->oid))
		return tree_unindexed_next(reader, parent);
	while (next_row(reader, TREE_SCAN_CHILDREN, ForwardScanDirection))
		if (index->nkeys > reader->tree->options.nscope ||
			tree_slot_in_scope(reader->tree, reader->slot, parent))
			return true;
	return false;
}

void
tree_require_current_row(TreeReader *reader)
{
	Snapshot latest;

	if (!IsolationUsesXactSnapshot())
		return;
	latest = copy_snapshot(GetLatestSnapshot(), reader->command);
	if (!table_tuple_satisfies_snapshot(reader->rel, reader->slot, latest))
		tree_raise_conflict(reader->rel);
	UnregisterSnapshot(latest);
}

void
tree_require_current_children(TreeReader *reader, const TreeRow *parent)
{
	Snapshot latest;
	int64 balance = 0;

	if (!IsolationUsesXactSnapshot())
		return;
	tree_read_children(reader, parent);
	while (tree_read_next_child(reader, parent))
		balance++;

	latest = copy_snapshot(GetLatestSnapshot(), reader->command);
	start_children(reader, parent, latest);
	for (; tree_read_next_child(reader, parent); balance--)
		if (!table_tuple_satisfies_snapshot(reader->rel, reader->slot,
											reader->snapshot))
			tree_raise_conflict(reader->rel);
	UnregisterSnapshot(latest);
	if (balance != 0)
		tree_raise_conflict(reader->rel);
}

void
tree_read_siblings(TreeReader *reader, const TreeRow *parent, StrategyNumber side,
				   const TreePosition *bound)
{
	const TreeIndex *index = &reader->tree->children_index;
	ScanKeyData keys[TREE_MAX_SCOPE + 2];

	bind_keys(reader->tree, index, parent, TREE_KEY_ID, keys);
	bind_bound(index, side, bound, &keys[index->nkeys]);
	start_scan(reader, TREE_SCAN_SIBLINGS, index, reader->snapshot, keys,
			   index->nkeys + 1);
}

static ScanDirection
direction_of(StrategyNumber side)
{
	return side < BTEqualStrategyNumber ? BackwardScanDirection : ForwardScanDirection;
}

bool
tree_read_next_sibling(TreeReader *reader, StrategyNumber side)
{
	return next_row(reader, TREE_SCAN_SIBLINGS, direction_of(side));
}

void
tree_read_placed_siblings(TreeReader *reader, const TreeRow *parent,
						  StrategyNumber side, const TreePosition *bound)
{
	const TreeIndex *index = &reader->tree->children_index;
	ScanKeyData keys[TREE_MAX_SCOPE + 3];
	TreePosition end;

	bind_keys(reader->tree, index, parent, TREE_KEY_ID, keys);
	bind_bound(index, side, bound, &keys[index->nkeys]);
	if (side < BTEqualStrategyNumber)
		bind_bound(index, BTGreaterStrategyNumber, &parent->position,
				   &keys[index->nkeys + 1]);
	else
	{
		reader->tree->options.encoding->subtree_end(&parent->position, &end);
		bind_bound(index, BTLessStrategyNumber, &end, &keys[index->nkeys + 1]);
	}
	start_scan(reader, TREE_SCAN_BETWEEN, index, reader->snapshot, keys,
			   index->nkeys + 2);
}

bool
tree_read_next_placed_sibling(TreeReader *reader, StrategyNumber side)
{
	return next_row(reader, TREE_SCAN_BETWEEN, direction_of(side));
}

static TransactionId
xmin_of(TupleTableSlot *slot)
{
	return HeapTupleHeaderGetXmin(ExecFetchSlotHeapTuple(slot, false, NULL)->t_data);
}

/*
 * A dirty scan alone would miss a row that is being renamed: it can pass the
 * new version's place in the index before that is filled, and reach the old
 * version after its death.  So every version counts that was alive at any time
 * since the snapshot.
 */
static bool
occupies(TreeReader *reader)
{
	SnapshotData dirty;
	TransactionId xmin;

	InitDirtySnapshot(dirty);
	if (table_tuple_satisfies_snapshot(reader->rel, reader->slot, &dirty) ||
		table_tuple_satisfies_snapshot(reader->rel, reader->slot, reader->snapshot))
		return true;
	xmin = xmin_of(reader->slot);
	return TransactionIdIsNormal(xmin) && !TransactionIdIsCurrentTransactionId(xmin) &&
		   XidInMVCCSnapshot(xmin, reader->snapshot) && TransactionIdDidCommit(xmin);
}

static IndexScanDesc
start_range(TreeReader *reader, TreeScanKind kind, const TreeRow *scope,
			StrategyNumber side, const TreePosition *low, const TreePosition *high)
{
	const TreeIndex *index = &reader->tree->position_index;
	ScanKeyData keys[TREE_MAX_SCOPE + 2];
	TreePosition end;

	reader->tree->options.encoding->subtree_end(high, &end);
	bind_keys(reader->tree, index, scope, TREE_KEY_ID, keys);
	bind_bound(index, side, low, &keys[index->nkeys]);
	bind_bound(index, BTLessStrategyNumber, &end, &keys[index->nkeys + 1]);
	start_scan(reader, kind, index, &reader->non_vacuumable, keys, index->nkeys + 2);
	return reader->scans[kind];
}

/* Gives up after this many index entries, unless that is negative. */
static TreeOccupancy
find_occupant(TreeReader *reader, IndexScanDesc scan, int64 limit)
{
	MemoryContext caller = MemoryContextSwitchTo(reader->slot->tts_mcxt);
	TreeOccupancy found = TREE_EMPTY;
	int own = 0;

	/* Entries that are marked dead cost pages too, so among a few they count. */
	scan->ignore_killed_tuples = limit != FEW_DEAD_ENTRIES;
	while (found == TREE_EMPTY &&
		   index_getnext_tid(scan, BackwardScanDirection) != NULL)
	{
		CHECK_FOR_INTERRUPTS();
		while (found == TREE_EMPTY && index_fetch_heap(scan, reader->slot))
		{
			if (occupies(reader))
				found = TREE_OCCUPIED;
			else if (limit >= 0 &&
					 TransactionIdIsCurrentTransactionId(xmin_of(reader->slot)))
				own++;
			if (!scan->xs_heap_continue)
				break;
		}
		if (found == TREE_EMPTY && (limit-- == 0 || own > MANY_OWN_ENTRIES))
			found = TREE_LITTERED;
	}
	MemoryContextSwitchTo(caller);
	return found;
}

void
tree_read_versions(TreeReader *reader, const TreeRow *row, int key)
{
	const TreeIndex *index = &reader->tree->id_index;
	ScanKeyData keys[TREE_MAX_SCOPE + 1];

	bind_keys(reader->tree, index, row, key, keys);
	start_scan(reader, TREE_SCAN_VERSIONS, index, &reader->non_vacuumable, keys,
			   index->nkeys);
}

bool
tree_read_next_version(TreeReader *reader, const TreeRow *row)
{
	while (next_row(reader, TREE_SCAN_VERSIONS, ForwardScanDirection))
		if (occupies(reader) && tree_slot_in_scope(reader->tree, reader->slot, row))
			return true;
	return false;
}

bool
tree_read_last_occupant(TreeReader *reader, const TreeRow *scope, StrategyNumber side,
						const TreePosition *low, const TreePosition *high)
{
	return find_occupant(reader,
						 start_range(reader, TREE_SCAN_RANGE, scope, side, low, high),
						 -1) == TREE_OCCUPIED;
}

TreeOccupancy
tree_read_last_position(TreeReader *reader, const TreeRow *scope, StrategyNumber side,
						const TreePosition *low, const TreePosition *high, bool patient,
						TreePosition *last)
{
	TreeOccupancy found = find_occupant(
		reader, start_range(reader, TREE_SCAN_RANGE, scope, side, low, high),
		patient ? MANY_DEAD_ENTRIES : FEW_DEAD_ENTRIES);
	IndexScanDesc scan;
	MemoryContext caller;
	bool isnull;

	if (found == TREE_OCCUPIED)
		tree_position_read(reader->tree, reader->slot, last);
	if (found != TREE_LITTERED)
		return found;

	/* The row itself may have been removed. */
	scan = start_range(reader, TREE_SCAN_ENTRIES, scope, side, low, high);
	scan->ignore_killed_tuples = false;
	caller = MemoryContextSwitchTo(reader->slot->tts_mcxt);
	if (index_getnext_tid(scan, BackwardScanDirection) == NULL)
		found = TREE_EMPTY;
	else
		last->node =
			index_getattr(scan->xs_itup, reader->tree->position_index.nkeys + 1,
						  scan->xs_itupdesc, &isnull);
	MemoryContextSwitchTo(caller);
	return found;
}
