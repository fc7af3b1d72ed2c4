/*
 * fill.c
 *	  Filling the tree columns of a table that is being attached.
 *
 * The whole table is numbered first, and then written in the order of its pages: by
 * updating each row, or with "rewrite" by copying the table as CLUSTER does.
 *
 * The copy is our own because the server's rewrites cannot serve.  ALTER TABLE ...
 * USING gives every row the id of its own transaction, so that an older snapshot sees
 * an empty table.  CLUSTER cannot change a value, and so would have to follow an update
 * of every row.  For 300,000 rows on PostgreSQL 15, attaching by the copy took 0.73 s
 * of CPU time.  Attaching by updates took 2.1 s, and CLUSTER 0.57 s more.  That table
 * was also twice as large, since CLUSTER keeps the versions that its own transaction
 * has replaced.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/rewriteheap.h"
#include "access/table.h"
#include "commands/cluster.h"
#include "miscadmin.h"
#include "renumber/load_table.h"
#include "renumber/walk.h"
#include "schema/fill.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "storage/predicate.h"
#include "storage/procarray.h"
#include "triggers/statement.h"
#include "utils/memutils.h"

/* Store the positions by updating each row. */
static void
update_rows(TreeForest *forest)
{
	TreeWriter *writer =
		tree_writer_open(forest->rel, forest->tree, &forest->shape, false);

	for (int64 i = 0; i < forest->nrows; i++)
	{
		tree_writer_put(writer, tree_forest_row(forest, i), false);
		tree_forest_progress(forest, "filled", i + 1);
	}
	tree_writer_close(writer);
	/* No statement trigger fires, and the table may be another tree's source. */
	tree_statement_settle_totals();
}

/*
 * Return the slot's tuple with the row's position.  For a past version, "row" is NULL,
 * and so are the tree columns.
 */
static HeapTuple
with_position(TreeForest *forest, TupleTableSlot *slot, TreeRow *row)
{
	const TreeOptions *options = &forest->tree->options;
	TupleDesc desc = slot->tts_tupleDescriptor;
	Datum *values = palloc(desc->natts * sizeof(Datum));
	bool *isnull = palloc(desc->natts * sizeof(bool));
	Datum position[TREE_MAX_COLUMNS] = {0};

	slot_getallattrs(slot);
	for (int i = 0; i < desc->natts; i++)
	{
		values[i] = slot->tts_values[i];
		isnull[i] = slot->tts_isnull[i] || TupleDescAttr(desc, i)->attisdropped;
	}
	if (row != NULL)
		tree_position_values(forest->tree, &forest->shape, &row->position, position);
	for (int i = 0; i < options->encoding->ncolumns; i++)
	{
		values[options->columns[i] - 1] = position[i];
		isnull[options->columns[i] - 1] = row == NULL;
	}
	return heap_form_tuple(desc, values, isnull);
}

/*
 * Return the slot's version as the rewrite must see it, and say whether it is dead to
 * all snapshots.
 *
 * A row whose update was aborted still points to its dead successor.  Unless a hint bit
 * says otherwise, the rewrite takes it for a past version and discards the two
 * together.  The server need not set that bit, so this clears the pointer, in a copy.
 */
static HeapTuple
judge_version(TupleTableSlot *slot, TransactionId horizon, bool *is_dead)
{
	Buffer buffer = ((BufferHeapTupleTableSlot *) slot)->buffer;
	HeapTuple version = ExecFetchSlotHeapTuple(slot, false, NULL);
	HTSV_Result state;

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	state = HeapTupleSatisfiesVacuum(version, horizon, buffer);
	if ((state == HEAPTUPLE_LIVE || state == HEAPTUPLE_INSERT_IN_PROGRESS) &&
		!ItemPointerEquals(&version->t_self, &version->t_data->t_ctid))
	{
		version = heap_copytuple(version);
		version->t_data->t_ctid = version->t_self;
	}
	LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
	*is_dead = state == HEAPTUPLE_DEAD;
	return version;
}

/*
 * Copy every version that a snapshot may yet see, with its transaction ids, as CLUSTER
 * does.  Nothing is frozen, so the table's limits for those ids stay as they are.
 */
static void
copy_versions(TreeForest *forest, Relation copy)
{
	Relation rel = forest->rel;
	TransactionId horizon = GetOldestNonRemovableTransactionId(rel);
	RewriteState state = begin_heap_rewrite(
		rel, copy, horizon, rel->rd_rel->relfrozenxid, rel->rd_rel->relminmxid);
	TableScanDesc scan = table_beginscan_strat(rel, SnapshotAny, 0, NULL, true, false);
	TupleTableSlot *slot = table_slot_create(rel, NULL);
	MemoryContext scratch = AllocSetContextCreate(forest->context, "nested_tree copy",
												  ALLOCSET_DEFAULT_SIZES);
	int64 done = 0;

	while (table_scan_getnextslot(scan, ForwardScanDirection, slot))
	{
		TreeRow *row = done < forest->nrows ? tree_forest_row(forest, done) : NULL;
		MemoryContext caller = MemoryContextSwitchTo(scratch);
		bool is_dead;
		HeapTuple old = judge_version(slot, horizon, &is_dead);

		CHECK_FOR_INTERRUPTS();
		if (is_dead)
			rewrite_heap_dead_tuple(state, old);
		else if (row != NULL && ItemPointerEquals(&row->tid, &slot->tts_tid))
		{
			rewrite_heap_tuple(state, old, with_position(forest, slot, row));
			tree_forest_progress(forest, "filled", ++done);
		}
		else
			rewrite_heap_tuple(state, old, with_position(forest, slot, NULL));
		MemoryContextSwitchTo(caller);
		MemoryContextReset(scratch);
	}
	if (done != forest->nrows)
		elog(ERROR, "a row of a locked table has vanished");
	ExecDropSingleTupleTableSlot(slot);
	table_endscan(scan);
	end_heap_rewrite(state);
}

/*
 * Copy the rows to a new heap, and return that.  If both heaps have a TOAST table, long
 * values keep their addresses: the versions of a row then go on sharing them, and a
 * pointer that the caller holds stays good.  The swap must be told so.
 */
static Oid
copy_rows(TreeForest *forest, bool *same_toast)
{
	Relation rel = forest->rel;
	Oid copy_id;
	Relation copy;

	/* Keep VACUUM from removing the long values of old versions while we copy. */
	if (OidIsValid(rel->rd_rel->reltoastrelid))
		LockRelationOid(rel->rd_rel->reltoastrelid, AccessExclusiveLock);
	copy_id = make_new_heap(RelationGetRelid(rel), rel->rd_rel->reltablespace,
							rel->rd_rel->relam, rel->rd_rel->relpersistence,
							AccessExclusiveLock);
	copy = table_open(copy_id, AccessExclusiveLock);
	*same_toast = OidIsValid(rel->rd_rel->reltoastrelid) &&
				  OidIsValid(copy->rd_rel->reltoastrelid);
	if (*same_toast)
		copy->rd_toastoid = rel->rd_rel->reltoastrelid;
	TransferPredicateLocksToHeapRelation(rel);
	copy_versions(forest, copy);
	copy->rd_toastoid = InvalidOid;
	table_close(copy, NoLock);
	return copy_id;
}

int64
tree_fill(Tree *tree, bool rewrite)
{
	Relation rel = tree_open(tree->relid, RowExclusiveLock);
	char persistence = rel->rd_rel->relpersistence;
	TransactionId oldest_xid = rel->rd_rel->relfrozenxid;
	MultiXactId oldest_multi = rel->rd_rel->relminmxid;
	TreeForest *forest = tree_whole_load(rel, tree, &tree->options.shape);
	int64 nrows = forest->nrows;
	Oid copy = InvalidOid;
	bool same_toast = false;

	tree_walk(forest, NULL);
	if (rewrite && nrows > 0)
		copy = copy_rows(forest, &same_toast);
	else
		update_rows(forest);
	tree_forest_free(forest);
	table_close(rel, NoLock);

	/*
	 * Check no constraint: no old column has changed, and one that is NOT VALID might
	 * fail.
	 */
	if (OidIsValid(copy))
		finish_heap_swap(tree->relid, copy, false, same_toast, false, true, oldest_xid,
						 oldest_multi, persistence);
	return nrows;
}

void
tree_refill(Oid leaf, int number)
{
	Relation rel = tree_open(leaf, ExclusiveLock);
	MemoryContext caller = CurrentMemoryContext;
	TreeForest *forest;
	TreeWriter *writer;
	Tree *tree;

	LockRelation(rel, RowExclusiveLock);
	tree_statement_require_none(rel, "tree_attach");
	tree = tree_get(rel, number, TREE_FOR_WRITE);
	forest = tree_whole_load(rel, tree, &tree->options.shape);
	MemoryContextSwitchTo(forest->context);
	writer = tree_writer_open(rel, tree, &forest->shape, false);
	tree_walk(forest, writer);
	(void) tree_writer_close(writer);
	MemoryContextSwitchTo(caller);
	tree_forest_free(forest);
	table_close(rel, NoLock);
	tree_statement_settle_totals();
}
