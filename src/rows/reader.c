/*
 * reader.c
 *	  Reading a tree's rows by id, by parent and by position.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "rows/reader.h"
#include "rows/report.h"
#include "rows/row.h"

/*
 * The search for the last position in a range gives up after this many index entries of
 * dead rows.  The higher limit is for a patient search.
 */
#define FEW_DEAD_ENTRIES 32
#define MANY_DEAD_ENTRIES 1024
#define NO_LIMIT (-1)

/*
 * It gives up sooner among rows that this transaction has made and removed.  Their
 * entries cannot be marked dead while it runs, so every search would pass them again.
 */
#define MANY_OWN_ENTRIES 64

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
	reader->snapshot = tree_snapshot_copy(GetTransactionSnapshot(), reader->command);
	reader->slot = table_slot_create(rel, NULL);
	InitNonVacuumableSnapshot(reader->non_vacuumable, GlobalVisTestFor(rel));
}

void
tree_reader_refresh(TreeReader *reader)
{
	if (IsolationUsesXactSnapshot())
		return;
	UnregisterSnapshot(reader->snapshot);
	reader->snapshot = tree_snapshot_copy(GetTransactionSnapshot(), reader->command);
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
		if (reader->scans[i].index != NULL)
			tree_index_end(&reader->scans[i]);
	UnregisterSnapshot(reader->snapshot);
}

/*
 * Register the latest snapshot, seeing as much of this transaction as the reader does.
 */
static Snapshot
latest_snapshot(const TreeReader *reader)
{
	return tree_snapshot_copy(GetLatestSnapshot(), reader->command);
}

/*
 * Fill in the conditions on an index's leading columns, from a row's keys.  Whether the
 * index has the id or the parent, that column is compared with the row's key "link".
 */
static void
bind_keys(const Tree *tree, const TreeIndex *index, const TreeRow *row, int link,
		  ScanKey keys)
{
	Assert(link == TREE_KEY_ID || link == TREE_KEY_PARENT);
	for (int i = 0; i < index->nkeys; i++)
	{
		int key = index->keys[i] < TREE_KEY_SCOPE ? link : index->keys[i];

		tree_index_bind(&keys[i], &index->equal[i], tree_row_keys(tree, row)[key],
						tree_row_is_null(row, key));
	}
}

/* Fill in a condition on the tree column that follows.  Equality with 0 finds NULLs. */
static void
bind_bound(const TreeIndex *index, StrategyNumber strategy, Datum bound, ScanKey key)
{
	tree_index_bind(key, &index->bound[strategy], bound,
					bound == 0 && strategy == BTEqualStrategyNumber);
}

/* Start a scan.  If an online attach has yet to build the index, it finds no row. */
static void
start_scan(TreeReader *reader, TreeScanKind kind, const TreeIndex *index,
		   Snapshot snapshot, ScanKey keys, int nkeys)
{
	Assert(OidIsValid(index->oid) || reader->tree->options.stage != TREE_STAGE_READY);
	if (OidIsValid(index->oid))
		tree_index_start(&reader->scans[kind], reader->rel, index->oid, reader->slot,
						 snapshot, keys, nkeys);
}

/* Start a scan that has conditions only on the scope and the id or the parent. */
static void
start_link_scan(TreeReader *reader, TreeScanKind kind, const TreeIndex *index,
				Snapshot snapshot, const TreeRow *row, int link)
{
	ScanKeyData keys[TREE_MAX_LINK_KEYS];

	bind_keys(reader->tree, index, row, link, keys);
	start_scan(reader, kind, index, snapshot, keys, index->nkeys);
}

static bool
next_row(TreeReader *reader, TreeScanKind kind, ScanDirection direction)
{
	return tree_index_next(&reader->scans[kind], direction, reader->slot);
}

/*
 * Find a row by its id.  The index may lack some of the scope, so that is checked
 * after.
 *
 * The scan goes backward.  Entries of one id are in the order of their addresses, so
 * the newest version is usually the last.  A forward scan would pass all those that
 * this transaction has replaced, such as one of the parent for each pmptt insert.
 */
static bool
read_row(TreeReader *reader, const TreeRow *row, int key, Snapshot snapshot)
{
	if (tree_row_is_null(row, key))
		return false;
	start_link_scan(reader, TREE_SCAN_ID, &reader->tree->id_index, snapshot, row, key);
	return next_row(reader, TREE_SCAN_ID, BackwardScanDirection) &&
		   tree_slot_in_scope(reader->tree, reader->slot, row);
}

bool
tree_read_row(TreeReader *reader, const TreeRow *row, int key)
{
	return read_row(reader, row, key, reader->snapshot);
}

/*
 * Only a partition needs this.  The server checks a foreign key to a partitioned table
 * with the latest snapshot, and so accepts a parent that we cannot see.  It checks any
 * other with the transaction's snapshot, and raises 23503 itself.
 */
void
tree_require_no_newer_parent(TreeReader *reader, const TreeRow *row)
{
	Snapshot latest;

	if (!IsolationUsesXactSnapshot() || !reader->rel->rd_rel->relispartition)
		return;
	latest = latest_snapshot(reader);
	if (read_row(reader, row, TREE_KEY_PARENT, latest))
		tree_raise_conflict(reader->rel);
	UnregisterSnapshot(latest);
}

/*
 * Choose the index in which to find children.  An online attach builds ours only after
 * it has added the triggers, so until then any index on the parent has to do.
 */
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
	TreeUnindexed *unindexed = reader->unindexed;

	if (OidIsValid(index->oid))
		start_link_scan(reader, TREE_SCAN_CHILDREN, index, snapshot, parent,
						TREE_KEY_ID);
	else if (unindexed != NULL)
	{
		unindexed->candidates = unindexed->find(reader, parent, snapshot);
		unindexed->snapshot = snapshot;
		unindexed->next = 0;
	}
}

/*
 * Fetch the next candidate that is a child of the parent.  The snapshot may be newer
 * than the list of candidates, and show a later version of one.
 */
static bool
next_unindexed_child(TreeReader *reader, const TreeRow *parent)
{
	TreeUnindexed *state = reader->unindexed;

	while (state != NULL && state->next < list_length(state->candidates))
	{
		CHECK_FOR_INTERRUPTS();
		if (tree_fetch_version(reader->rel, list_nth(state->candidates, state->next++),
							   state->snapshot, reader->slot) &&
			tree_slot_is_child(reader->tree, reader->slot, parent))
			return true;
	}
	return false;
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

	/* A stored row whose id is NULL has no children; only a top has the roots. */
	if (tree_row_is_null(parent, TREE_KEY_ID) && !(parent->flags & ROW_TOP))
		return false;
	if (!OidIsValid(index->oid))
		return next_unindexed_child(reader, parent);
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
	latest = latest_snapshot(reader);
	if (!table_tuple_satisfies_snapshot(reader->rel, reader->slot, latest))
		tree_raise_conflict(reader->rel);
	UnregisterSnapshot(latest);
}

/*
 * The two snapshots show the same children if ours sees each child that the latest
 * sees, and both see equally many.
 */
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

	latest = latest_snapshot(reader);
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
	bind_bound(index, side, bound->node, &keys[index->nkeys]);
	start_scan(reader, TREE_SCAN_SIBLINGS, index, reader->snapshot, keys,
			   index->nkeys + 1);
}

bool
tree_read_next_sibling(TreeReader *reader, StrategyNumber side)
{
	return next_row(reader, TREE_SCAN_SIBLINGS,
					side < BTEqualStrategyNumber ? BackwardScanDirection
												 : ForwardScanDirection);
}

void
tree_read_placed_siblings(TreeReader *reader, const TreeRow *parent,
						  StrategyNumber side, const TreePosition *bound)
{
	const TreeIndex *index = &reader->tree->children_index;
	ScanKeyData keys[TREE_MAX_SCOPE + 3];
	TreePosition end;

	bind_keys(reader->tree, index, parent, TREE_KEY_ID, keys);
	bind_bound(index, side, bound->node, &keys[index->nkeys]);
	if (side < BTEqualStrategyNumber)
		bind_bound(index, BTGreaterStrategyNumber, parent->position.node,
				   &keys[index->nkeys + 1]);
	else
	{
		reader->tree->options.encoding->subtree_end(&parent->position, &end);
		bind_bound(index, BTLessStrategyNumber, end.node, &keys[index->nkeys + 1]);
	}
	start_scan(reader, TREE_SCAN_SIBLINGS, index, reader->snapshot, keys,
			   index->nkeys + 2);
}

/*
 * With gapless, we have the turn or will check our numbers under it.  So the position
 * of a row that another transaction has yet to commit is a guess, and is left out.
 */
static bool
may_count(TreeReader *reader)
{
	if (reader->tree->options.shape.gapless &&
		reader->tree->options.stage == TREE_STAGE_READY &&
		TransactionIdIsValid(tree_version_running_xmin(reader->rel, reader->slot)))
		return false;
	return tree_version_may_count(reader->rel, reader->slot, reader->snapshot);
}

/*
 * Start a scan of all versions from one side of "low" to the end of the subtree of
 * "high".
 */
static IndexScanDesc
start_range(TreeReader *reader, TreeScanKind kind, const TreeRow *scope,
			StrategyNumber side, const TreePosition *low, const TreePosition *high)
{
	const TreeIndex *index = &reader->tree->position_index;
	ScanKeyData keys[TREE_MAX_SCOPE + 2];
	TreePosition end;

	Assert(OidIsValid(index->oid));
	reader->tree->options.encoding->subtree_end(high, &end);
	bind_keys(reader->tree, index, scope, TREE_KEY_ID, keys);
	bind_bound(index, side, low->node, &keys[index->nkeys]);
	bind_bound(index, BTLessStrategyNumber, end.node, &keys[index->nkeys + 1]);
	reader->scans[kind].wants_entries = kind == TREE_SCAN_ENTRIES;
	start_scan(reader, kind, index, &reader->non_vacuumable, keys, index->nkeys + 2);
	return reader->scans[kind].scan;
}

/*
 * Search a range backward for a version that may count, and leave it in the reader's
 * slot.  Gives up after "limit" index entries, unless that is NO_LIMIT.
 */
static TreeOccupancy
find_occupant(TreeReader *reader, IndexScanDesc scan, int64 limit)
{
	MemoryContext caller = MemoryContextSwitchTo(reader->slot->tts_mcxt);
	TreeOccupancy found = TREE_EMPTY;
	int own = 0;

	/*
	 * Skipping entries that are marked dead reads pages too, so a short search counts
	 * them.
	 */
	scan->ignore_killed_tuples = limit != FEW_DEAD_ENTRIES;
	while (found == TREE_EMPTY &&
		   index_getnext_tid(scan, BackwardScanDirection) != NULL)
	{
		CHECK_FOR_INTERRUPTS();
		while (found == TREE_EMPTY && index_fetch_heap(scan, reader->slot))
		{
			if (may_count(reader))
				found = TREE_OCCUPIED;
			else if (limit >= 0 && TransactionIdIsCurrentTransactionId(
									   tree_version_xmin(reader->slot)))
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
	start_link_scan(reader, TREE_SCAN_VERSIONS, &reader->tree->id_index,
					&reader->non_vacuumable, row, key);
}

bool
tree_read_next_version(TreeReader *reader, const TreeRow *row)
{
	while (next_row(reader, TREE_SCAN_VERSIONS, ForwardScanDirection))
		if (may_count(reader) && tree_slot_in_scope(reader->tree, reader->slot, row))
			return true;
	return false;
}

bool
tree_read_last_occupant(TreeReader *reader, const TreeRow *scope, StrategyNumber side,
						const TreePosition *low, const TreePosition *high)
{
	return find_occupant(reader,
						 start_range(reader, TREE_SCAN_RANGE, scope, side, low, high),
						 NO_LIMIT) == TREE_OCCUPIED;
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

	/*
	 * Take the position from the last index entry, since its row may have been pruned.
	 */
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

bool
tree_read_last_between(TreeReader *reader, const TreeRow *scope, Datum low, Datum high,
					   bool latest)
{
	const TreeIndex *index = &reader->tree->position_index;
	Snapshot snapshot = latest ? latest_snapshot(reader) : reader->snapshot;
	ScanKeyData keys[TREE_MAX_SCOPE + 2];
	bool found;

	bind_keys(reader->tree, index, scope, TREE_KEY_ID, keys);
	bind_bound(index, BTGreaterStrategyNumber, low, &keys[index->nkeys]);
	bind_bound(index, BTLessEqualStrategyNumber, high, &keys[index->nkeys + 1]);
	start_scan(reader, TREE_SCAN_RANGE, index, snapshot, keys, index->nkeys + 2);
	found = next_row(reader, TREE_SCAN_RANGE, BackwardScanDirection);
	if (latest)
		UnregisterSnapshot(snapshot);
	return found;
}
