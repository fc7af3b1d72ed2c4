/*
 * fill.c
 *	  Filling the tree columns of a table that is being attached.
 *
 * The whole table is numbered first, and then written in the order of its pages.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/multixact.h"
#include "access/table.h"
#include "commands/cluster.h"
#include "storage/predicate.h"
#include "table/commands/ddl.h"
#include "table/commands/fill.h"
#include "table/renumber/walk.h"
#include "table/renumber/load_table.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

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
}

static void
copy_row(TreeForest *forest, TreeRow *row, TupleTableSlot *from, TupleTableSlot *to)
{
	const TreeOptions *options = &forest->tree->options;
	Datum values[TREE_MAX_COLUMNS];

	if (!table_tuple_fetch_row_version(forest->rel, &row->tid, SnapshotAny, from))
		elog(ERROR, "a row of a locked table has vanished");
	slot_getallattrs(from);
	ExecClearTuple(to);
	for (int i = 0; i < from->tts_tupleDescriptor->natts; i++)
	{
		to->tts_values[i] = from->tts_values[i];
		to->tts_isnull[i] = from->tts_isnull[i] ||
							TupleDescAttr(from->tts_tupleDescriptor, i)->attisdropped;
	}
	tree_position_values(forest->tree, &forest->shape, &row->position, values);
	for (int i = 0; i < options->encoding->ncolumns; i++)
	{
		to->tts_values[options->columns[i] - 1] = values[i];
		to->tts_isnull[options->columns[i] - 1] = false;
	}
	ExecStoreVirtualTuple(to);
}

/* Copy the rows to a new heap, and return that. */
static Oid
copy_rows(TreeForest *forest)
{
	Form_pg_class table = forest->rel->rd_rel;
	Oid copy_id =
		make_new_heap(RelationGetRelid(forest->rel), table->reltablespace, table->relam,
					  table->relpersistence, AccessExclusiveLock);
	Relation copy = table_open(copy_id, AccessExclusiveLock);
	TupleTableSlot *from = table_slot_create(forest->rel, NULL);
	TupleTableSlot *to = table_slot_create(copy, NULL);
	BulkInsertState bulk = GetBulkInsertState();
	CommandId command = GetCurrentCommandId(true);
	MemoryContext scratch = AllocSetContextCreate(forest->context, "nested_tree copy",
												  ALLOCSET_DEFAULT_SIZES);

	TransferPredicateLocksToHeapRelation(forest->rel);
	for (int64 i = 0; i < forest->nrows; i++)
	{
		MemoryContext caller = MemoryContextSwitchTo(scratch);

		copy_row(forest, tree_forest_row(forest, i), from, to);
		table_tuple_insert(copy, to, command, TABLE_INSERT_SKIP_FSM, bulk);
		MemoryContextSwitchTo(caller);
		MemoryContextReset(scratch);
		tree_forest_progress(forest, "filled", i + 1);
	}
	FreeBulkInsertState(bulk);
	table_finish_bulk_insert(copy, TABLE_INSERT_SKIP_FSM);
	ExecDropSingleTupleTableSlot(from);
	ExecDropSingleTupleTableSlot(to);
	table_close(copy, NoLock);
	return copy_id;
}

int64
tree_fill(Tree *tree, bool rewrite)
{
	Relation rel = table_open(tree->relid, RowExclusiveLock);
	char persistence = rel->rd_rel->relpersistence;
	TreeForest *forest = tree_whole_load(rel, tree, &tree->options.shape);
	int64 nrows = forest->nrows;
	Oid scaffold = InvalidOid;
	Oid copy = InvalidOid;

	tree_walk(forest, NULL);
	if (rewrite)
		copy = copy_rows(forest);
	else if (nrows > 0)
	{
		/*
		 * An index that is built over heap-only updates of its columns is kept from
		 * the planner until every older transaction has ended.  This prevents them.
		 */
		table_close(rel, NoLock);
		scaffold = tree_ddl_empty_index(tree);
		forest->rel = rel = table_open(tree->relid, NoLock);
		update_rows(forest);
	}
	tree_forest_free(forest);
	table_close(rel, NoLock);

	if (OidIsValid(scaffold))
		tree_ddl_drop_index(scaffold);
	if (OidIsValid(copy))
		finish_heap_swap(tree->relid, copy, false, false, true, true, RecentXmin,
						 ReadNextMultiXactId(), persistence);
	return nrows;
}
