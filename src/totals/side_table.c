/*
 * side_table.c
 *	  Reading and writing the side table, which stores a tree's totals.
 *
 * A writer adds its change to a subtotal that it can lock without waiting, or else
 * inserts a new one.  Now and then it "folds": it merges all the subtotals of the key
 * that it can lock into one.  The README argues why this is right.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/parts.h"
#include "catalog/pg_am_d.h"
#include "catalog/pg_trigger.h"
#include "catalog/pg_type.h"
#include "catalog/rule_store.h"
#include "commands/trigger.h"
#include "common/pg_prng.h"
#include "executor/executor.h"
#include "rows/report.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "totals/hints.h"
#include "totals/numbers.h"
#include "totals/safeguards.h"
#include "totals/side_table.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

/* One write in this many folds.  So does any that finds more subtotals than this. */
#define FOLD_EVERY 16

/*
 * A search for a free subtotal ends after this many HOT chains.  Otherwise each write
 * would take longer, as a long transaction or an old snapshot keeps more old versions.
 */
#define MAX_CHAINS_SEARCHED (2 * FOLD_EVERY)

/* Where a subtotal is: the start of its HOT chain, and its current version. */
typedef struct Subtotal
{
	ItemPointerData chain;
	ItemPointerData version;
	bool is_ours; /* did this transaction write that version? */
} Subtotal;

AttrNumber
tree_side_number(Relation rel, Oid schema)
{
	Oid type = GetSysCacheOid2(TYPENAMENSP, Anum_pg_type_oid,
							   CStringGetDatum(TREE_SUBTOTAL_NUMBER_TYPE),
							   ObjectIdGetDatum(schema));

	if (!OidIsValid(type) || rel->rd_rel->relkind != RELKIND_RELATION ||
		rel->rd_rel->relam != HEAP_TABLE_AM_OID)
		return InvalidAttrNumber;
	for (int i = 0; i < RelationGetDescr(rel)->natts; i++)
		if (TupleDescAttr(RelationGetDescr(rel), i)->atttypid == type)
			return (AttrNumber) (i + 1);
	return InvalidAttrNumber;
}

/* Is this a column for a total's amounts? */
static bool
holds_amounts(const TreeSideTable *side, const TreeRule *total, AttrNumber column)
{
	return column > side->number &&
		   TupleDescAttr(RelationGetDescr(side->rel), column - 1)->atttypid ==
			   tree_total_type(total);
}

/*
 * Return the attnums of the side table's key, or NIL if a column is not as it was made.
 */
static List *
check_columns(const TreeSideTable *side)
{
	const Tree *tree = side->tree;
	TupleDesc columns = RelationGetDescr(side->rel);
	List *key = NIL;
	ListCell *cell;

	if (side->number != list_length(tree->rules.key) + 1)
		return NIL;
	foreach(cell, tree->rules.totals)
	{
		const TreeRule *total = lfirst(cell);

		if (!holds_amounts(side, total, total->column) ||
			(total->aggregate != TOTAL_SUM &&
			 !holds_amounts(side, total, total->removed)))
			return NIL;
	}
	foreach(cell, tree->rules.key)
	{
		if (TupleDescAttr(columns, list_length(key))->atttypid !=
			tree->keys[lfirst_int(cell)].type)
			return NIL;
		key = lappend_int(key, list_length(key) + 1);
	}
	return key;
}

Tree *
tree_side_lock(Relation root, const Tree *tree, LOCKMODE mode)
{
	Oid side = ((TreeRule *) linitial(tree->rules.totals))->side;
	Tree *now;

	LockRelationOid(side, mode);
	now = tree_lookup(root, tree->options.number);
	if (now == NULL || now->rules.ntotals == 0 ||
		((TreeRule *) linitial(now->rules.totals))->side != side)
		tree_raise_conflict(root);
	return now;
}

TreeSideTable *
tree_side_open(Tree *tree, LOCKMODE mode)
{
	const TreeRule *rule = linitial(tree->rules.totals);
	TreeSideTable *side = palloc0(sizeof(TreeSideTable));
	List *key = NIL;

	side->tree = tree;
	side->rel = tree_open(rule->side, mode);
	side->number = tree_side_number(side->rel, tree->schema);
	if (tree_totals_trigger(side->rel, TOTALS_SIDE, rule->table) != NULL)
		key = check_columns(side);
	if (key != NIL)
		side->probe = tree_probe_open(side->rel, tree, tree->rules.key, key, 1);
	if (side->probe == NULL)
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("table \"%s\" cannot hold the totals of table \"%s\"",
				   RelationGetRelationName(side->rel), get_rel_name(rule->table)),
			errdetail("Its columns, its primary key or its triggers are not as "
					  "tree_add_total made them."),
			errhint("Drop all the totals with tree_drop_total, and add them again."));
	return side;
}

/*
 * Finish writing.  Users' triggers fire only now, because they can run any SQL, and we
 * no longer rely on anything that they could change.
 */
static void
end_writes(TreeSideTable *side)
{
	if (side->estate == NULL)
		return;
	ExecClearTuple(side->locked);
	CommandCounterIncrement();
	if (side->target->ri_TrigDesc != NULL)
		AfterTriggerEndQuery(side->estate);
	ExecResetTupleTable(side->estate->es_tupleTable, false);
	ExecCloseIndices(side->target);
	ExecCloseResultRelations(side->estate);
	FreeExecutorState(side->estate);
}

void
tree_side_close(TreeSideTable *side)
{
	tree_probe_close(side->probe);
	end_writes(side);
	table_close(side->rel, NoLock);
}

/*
 * This asks whether the snapshot shows the table's present file in pg_class.  Every
 * rewrite makes a new file.  Some rewrites keep the rows' history, but the catalog does
 * not say which kind it was.
 */
bool
tree_side_is_newer(Relation side, Snapshot snapshot)
{
	HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(RelationGetRelid(side)));
	SysScanDesc scan;
	bool newer;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for relation %u", RelationGetRelid(side));
	newer =
		!TransactionIdPrecedes(HeapTupleHeaderGetXmin(tuple->t_data), snapshot->xmin);
	ReleaseSysCache(tuple);
	if (!newer)
		return false;

	scan = tree_catalog_scan(RelationRelationId, ClassOidIndexId, Anum_pg_class_oid,
							 RelationGetRelid(side), snapshot);
	while ((tuple = tree_catalog_next(scan)) != NULL)
		newer = ((Form_pg_class) GETSTRUCT(tuple))->relfilenode !=
				side->rd_rel->relfilenode;
	return newer;
}

void
tree_side_require_older(Relation side, Snapshot snapshot)
{
	if (tree_side_is_newer(side, snapshot))
		ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
				errmsg("could not serialize access because table \"%s\" has been "
					   "rewritten since the snapshot",
					   RelationGetRelationName(side)),
				errhint("Retry the transaction."));
}

void
tree_side_add_row_to(const TreeSideTable *side, TupleTableSlot *row, TreeAmount *sums)
{
	ListCell *cell;

	foreach(cell, side->tree->rules.totals)
		tree_amount_merge(lfirst(cell), &sums[foreach_current_index(cell)],
						  tree_amount_load(lfirst(cell), row));
}

static int64
number_of(const TreeSideTable *side, TupleTableSlot *row)
{
	bool isnull;

	return DatumGetInt64(slot_getattr(row, side->number, &isnull));
}

/* Did this transaction write the version? */
static bool
is_ours(TupleTableSlot *row)
{
	return TransactionIdIsCurrentTransactionId(tree_version_xmin(row));
}

/* Add the subtotal that was found last to a list, at its head if it is ours. */
static List *
list_found(List *subtotals, const TreeProbe *probe)
{
	Subtotal *subtotal = palloc(sizeof(Subtotal));

	*subtotal = (Subtotal){probe->chain, probe->slot->tts_tid, is_ours(probe->slot)};
	return subtotal->is_ours ? lcons(subtotal, subtotals)
							 : lappend(subtotals, subtotal);
}

/* Add the subtotals that the probe finds. */
static void
add_found(TreeSideTable *side, TreeSubtotals *found)
{
	int seen;

	while ((seen = tree_probe_next(side->probe)) != 0)
	{
		found->is_current &= seen == SEEN_BOTH;
		if ((seen & SEEN_LATEST) && found->latest != NULL)
			tree_side_add_row_to(side, side->probe->slot, found->latest);
		if (!(seen & SEEN_NOW))
			continue;
		tree_side_add_row_to(side, side->probe->slot, found->sums);
		found->places = list_found(found->places, side->probe);
	}
}

/*
 * If this transaction has rewritten a subtotal under a run of numbers (numbers.c), scan
 * on both sides of that run, whose versions are all dead.
 */
TreeSubtotals
tree_side_read(TreeSideTable *side, const Datum *key, const TreeView *view)
{
	TreeProbe *probe = side->probe;
	TreeSubtotals found = {.sums = tree_amounts_new(side->tree),
						   .latest = view->latest ? tree_amounts_new(side->tree) : NULL,
						   .is_current = true};
	uint32 hash = tree_hint_hash(probe, key);

	if (tree_subtotal_has_run(hash) && tree_probe_ends_in(probe, side->number) &&
		tree_hint_follow(probe, key, view))
	{
		int64 number = number_of(side, probe->slot);

		tree_probe_start_beside(probe, key, view, true,
								tree_subtotal_run_start(hash, number));
		add_found(side, &found);
		tree_probe_start_beside(probe, key, view, false, number);
	}
	else
		tree_probe_start(probe, key, view);
	add_found(side, &found);
	return found;
}

TreeAmount *
tree_side_sum(TreeSideTable *side, const Datum *key, const TreeView *view)
{
	TreeSubtotals found = tree_side_read(side, key, view);

	for (int i = 0; found.latest != NULL && i < side->tree->rules.ntotals; i++)
		if (SAFEGUARD(COMPARE_SLOTS) &&
			!tree_amount_equals(tree_total_at(side->tree, i), found.sums[i],
								found.latest[i]))
			tree_raise_conflict(side->rel);
	return found.sums;
}

/* A subtotal can be met twice, so only the extremes among the sums mean anything. */
void
tree_side_glance(TreeSideTable *side, const Datum *key, const TreeView *view,
				 TreeAmount *sums)
{
	int seen;

	if (tree_hint_follow(side->probe, key, view))
		tree_side_add_row_to(side, side->probe->slot, sums);
	tree_probe_start(side->probe, key, view);
	side->probe->chains_left = MAX_CHAINS_SEARCHED;
	while ((seen = tree_probe_next(side->probe)) != 0)
		if (seen & SEEN_NOW)
			tree_side_add_row_to(side, side->probe->slot, sums);
}

/*
 * Return the table's enabled AFTER row triggers that are not ours, or NULL if there are
 * none.  Tools that copy a table while it is written depend on those.  No other kind
 * fires: a BEFORE trigger could spoil a sum, and no statement names the table.
 */
static TriggerDesc *
users_triggers(Relation rel)
{
	const TriggerDesc *all = rel->trigdesc;
	TriggerDesc *chosen = NULL;

	for (int i = 0; all != NULL && i < all->numtriggers; i++)
	{
		const Trigger *trigger = &all->triggers[i];

		if (!TRIGGER_FOR_ROW(trigger->tgtype) || !TRIGGER_FOR_AFTER(trigger->tgtype) ||
			trigger->tgenabled == TRIGGER_DISABLED ||
			tree_trigger_calls(trigger, TREE_TOTALS_FUNCTION))
			continue;
		if (chosen == NULL)
		{
			chosen = palloc0(sizeof(TriggerDesc));
			chosen->triggers = palloc(all->numtriggers * sizeof(Trigger));
		}
		chosen->triggers[chosen->numtriggers++] = *trigger;
		chosen->trig_insert_after_row |= TRIGGER_FOR_INSERT(trigger->tgtype) != 0;
		chosen->trig_update_after_row |= TRIGGER_FOR_UPDATE(trigger->tgtype) != 0;
		chosen->trig_delete_after_row |= TRIGGER_FOR_DELETE(trigger->tgtype) != 0;
	}
	return CopyTriggerDesc(chosen);
}

/*
 * Prepare to write one key's subtotals, setting up the executor on the first call.
 * Switches to a memory context that the next call resets, and returns the caller's.
 */
static MemoryContext
begin_write(TreeSideTable *side, const TreeView *view)
{
	/* A recount keeps writers out by excluding this lock. */
	Assert(CheckRelationLockedByMe(side->rel, RowExclusiveLock, true));
	if (side->estate == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(GetMemoryChunkContext(side));
		EState *estate = side->estate = CreateExecutorState();

		side->target = makeNode(ResultRelInfo);
		InitResultRelInfo(side->target, side->rel, 0, NULL, 0);
		side->target->ri_TrigDesc = users_triggers(side->rel);
		if (side->target->ri_TrigDesc != NULL && side->is_committing)
			ereport(
				ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
				errmsg("could not store totals in table \"%s\" before the commit",
					   RelationGetRelationName(side->rel)),
				errdetail("The table has a trigger, and it is too late to fire one."),
				errhint("Retry the transaction, or end it with SET CONSTRAINTS ALL "
						"IMMEDIATE."));
		if (side->target->ri_TrigDesc != NULL)
			AfterTriggerBeginQuery();
		ExecOpenIndices(side->target, false);
		side->locked = table_slot_create(side->rel, &estate->es_tupleTable);
		side->written = ExecInitExtraTupleSlot(estate, RelationGetDescr(side->rel),
											   &TTSOpsHeapTuple);
		MemoryContextSwitchTo(caller);
	}
	side->estate->es_snapshot = view->snapshot;
	ExecClearTuple(side->written);
	ResetPerTupleExprContext(side->estate);
	return MemoryContextSwitchTo(GetPerTupleMemoryContext(side->estate));
}

/*
 * List the subtotals of a key that both snapshots see, as far as a short search finds
 * them.  Those that this transaction has written come first.
 */
static List *
list_subtotals(TreeSideTable *side, const Datum *key, const TreeView *view)
{
	List *found = NIL;
	int seen;

	tree_probe_start(side->probe, key, view);
	side->probe->chains_left = MAX_CHAINS_SEARCHED;
	while ((seen = tree_probe_next(side->probe)) != 0)
		if (seen == SEEN_BOTH)
			found = list_found(found, side->probe);
	return found;
}

/*
 * Try to lock a subtotal without waiting.  On success it is in side->locked, and "tid"
 * is the version that was locked, which with "follow" can be a newer one.
 */
static bool
try_lock_version(TreeSideTable *side, ItemPointer tid, const TreeView *view,
				 bool follow)
{
	TM_FailureData failure;

	return table_tuple_lock(side->rel, tid, view->snapshot, side->locked,
							GetCurrentCommandId(true), LockTupleExclusive, LockWaitSkip,
							follow ? TUPLE_LOCK_FLAG_FIND_LAST_VERSION : 0,
							&failure) == TM_Ok;
}

/* The same for adding to it.  At READ COMMITTED a newer version does as well. */
static bool
try_lock(TreeSideTable *side, ItemPointer tid, const TreeView *view)
{
	return try_lock_version(side, tid, view, view->latest == NULL);
}

/* Build the row to be written, in side->written. */
static void
fill_subtotal(TreeSideTable *side, const Datum *key, int64 number,
			  const TreeAmount *sums)
{
	TupleTableSlot *row = side->written;
	int nparts = side->number - 1;
	ListCell *cell;

	Assert(nparts == list_length(side->tree->rules.key));
	memset(row->tts_isnull, true, row->tts_tupleDescriptor->natts * sizeof(bool));
	memset(row->tts_isnull, false, side->number * sizeof(bool));
	memcpy(row->tts_values, key, nparts * sizeof(Datum));
	row->tts_values[nparts] = Int64GetDatum(number);
	foreach(cell, side->tree->rules.totals)
		tree_amount_store(lfirst(cell), sums[foreach_current_index(cell)], row);
	ExecStoreVirtualTuple(row);
}

/* Will the next version of the locked subtotal go to another page? */
static bool
leaves_page(const TreeSideTable *side)
{
	Buffer buffer = ((BufferHeapTupleTableSlot *) side->locked)->buffer;
	Size length = ExecFetchSlotHeapTuple(side->locked, false, NULL)->t_len;
	Size room;

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	room = PageGetHeapFreeSpace(BufferGetPage(buffer));
	LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
	return room < MAXALIGN(length);
}

/*
 * Choose the number for the next version of the locked subtotal.  A version on another
 * page gets an index entry of its own, and the unique index would then check every old
 * version with the same number.  So that version gets a new number.
 */
static int64
next_number(const TreeSideTable *side, const Datum *key)
{
	int64 number = number_of(side, side->locked);

	if (!leaves_page(side))
		return number;
	return is_ours(side->locked)
			   ? tree_subtotal_number_after(tree_hint_hash(side->probe, key), number)
			   : tree_subtotal_number_new();
}

/*
 * Search for a subtotal that can be locked, and leave it in side->locked.  Returns
 * false if there is none.  When folding, also add the other free ones to "sums" and
 * delete them.
 */
static bool
lock_free_subtotal(TreeSideTable *side, const Datum *key, const TreeView *view,
				   bool folds, TreeAmount *sums)
{
	List *found = list_subtotals(side, key, view);
	Subtotal *kept = NULL;
	ListCell *cell;

	folds |= list_length(found) > FOLD_EVERY;
	foreach(cell, found)
	{
		Subtotal *subtotal = lfirst(cell);

		if (!try_lock(side, &subtotal->version, view))
			continue;
		if (kept != NULL)
		{
			tree_side_add_row_to(side, side->locked, sums);
			ExecSimpleRelationDelete(side->target, side->estate, NULL, side->locked);
			continue;
		}
		kept = subtotal;
		tree_hint_note(side->probe, key, &subtotal->chain);
		if (!folds)
			return true;
	}
	return kept != NULL && table_tuple_fetch_row_version(side->rel, &kept->version,
														 SnapshotAny, side->locked);
}

/*
 * The same, but also try the subtotal that this backend wrote last, which a short
 * search may not reach.  If this transaction wrote it, it is locked already, and there
 * is no need to fold.
 */
static bool
lock_subtotal(TreeSideTable *side, const Datum *key, const TreeView *view,
			  TreeAmount *sums)
{
	TupleTableSlot *hinted = side->probe->slot;
	bool folds = pg_prng_uint32(&pg_global_prng_state) % FOLD_EVERY == 0;
	ItemPointerData version;

	if (!tree_hint_follow(side->probe, key, view))
		return lock_free_subtotal(side, key, view, folds, sums);
	version = hinted->tts_tid;
	if (is_ours(hinted))
		return table_tuple_fetch_row_version(side->rel, &version, SnapshotAny,
											 side->locked);
	if (folds)
		return lock_free_subtotal(side, key, view, true, sums) ||
			   try_lock(side, &version, view);
	return try_lock(side, &version, view) ||
		   lock_free_subtotal(side, key, view, false, sums);
}

/* Write these sums to the subtotal in side->locked, or without "locked" to a new one.
 */
static void
write_subtotal(TreeSideTable *side, const Datum *key, bool locked,
			   const TreeAmount *sums)
{
	/*
	 * Delete a subtotal that has become empty, unless this transaction has written it
	 * before, and so is likely to change it again.
	 */
	if (locked && tree_amounts_are_empty(side->tree, sums) && !is_ours(side->locked))
	{
		ExecSimpleRelationDelete(side->target, side->estate, NULL, side->locked);
		return;
	}
	fill_subtotal(side, key,
				  locked ? next_number(side, key) : tree_subtotal_number_new(), sums);
	if (locked)
		ExecSimpleRelationUpdate(side->target, side->estate, NULL, side->locked,
								 side->written);
	else
		ExecSimpleRelationInsert(side->target, side->estate, side->written);
	/* A HOT version continues the chain that is hinted already. */
	if (!HeapTupleIsHeapOnly(ExecFetchSlotHeapTuple(side->written, false, NULL)))
		tree_hint_note(side->probe, key, &side->written->tts_tid);
}

void
tree_side_add(TreeSideTable *side, const Datum *key, const TreeAmount *change,
			  const TreeView *view)
{
	MemoryContext caller = begin_write(side, view);
	TreeAmount *sums = memcpy(tree_amounts_new(side->tree), change,
							  side->tree->rules.ntotals * sizeof(TreeAmount));
	bool locked;

	side->probe->prunes_late = true;
	locked = lock_subtotal(side, key, view, sums);
	if (locked)
		tree_side_add_row_to(side, side->locked, sums);
	write_subtotal(side, key, locked, sums);
	MemoryContextSwitchTo(caller);
}

bool
tree_side_try_lock(TreeSideTable *side, TreeSubtotals *subtotals, const TreeView *view)
{
	ListCell *cell;

	MemoryContextSwitchTo(begin_write(side, view));
	foreach(cell, subtotals->places)
	{
		Subtotal *subtotal = lfirst(cell);

		if (subtotal->is_ours ||
			try_lock_version(side, &subtotal->version, view, false))
			continue;
		if (SAFEGUARD(LOCK_ALL_SLOTS))
			return false;
		subtotals->places = foreach_delete_current(subtotals->places, cell);
	}
	return true;
}

/* The first subtotal is rewritten, and the others are deleted. */
void
tree_side_replace(TreeSideTable *side, const Datum *key, const TreeSubtotals *subtotals,
				  const TreeView *view)
{
	MemoryContext caller = begin_write(side, view);

	for (int i = list_length(subtotals->places) - 1; i >= 0; i--)
	{
		Subtotal *subtotal = list_nth(subtotals->places, i);

		if (!table_tuple_fetch_row_version(side->rel, &subtotal->version, SnapshotAny,
										   side->locked))
			elog(ERROR, "a subtotal that is locked has vanished");
		if (i > 0)
			ExecSimpleRelationDelete(side->target, side->estate, NULL, side->locked);
		else
			tree_hint_note(side->probe, key, &subtotal->chain);
	}
	write_subtotal(side, key, subtotals->places != NIL, subtotals->sums);
	MemoryContextSwitchTo(caller);
}

void
tree_side_clear(TreeSideTable *side, const Datum *key, const TreeView *view)
{
	MemoryContext caller = begin_write(side, view);
	List *found = NIL;
	ListCell *cell;
	int seen;

	tree_probe_start(side->probe, key, view);
	while ((seen = tree_probe_next(side->probe)) != 0)
	{
		if (seen != SEEN_BOTH)
			tree_raise_conflict(side->rel);
		found = lappend(found,
						memcpy(palloc(sizeof(ItemPointerData)),
							   &side->probe->slot->tts_tid, sizeof(ItemPointerData)));
	}
	foreach(cell, found)
		if (table_tuple_fetch_row_version(side->rel, lfirst(cell), SnapshotAny,
										  side->locked))
			ExecSimpleRelationDelete(side->target, side->estate, NULL, side->locked);
	MemoryContextSwitchTo(caller);
}

void
tree_side_erase(Relation rel, const Bitmapset *columns, Snapshot snapshot)
{
	TreeSideTable *side = palloc0(sizeof(TreeSideTable));
	TreeTableScan scan = tree_table_scan(rel, (TreeView){.snapshot = snapshot});
	TupleTableSlot *row = scan.slot;
	int natts = RelationGetDescr(rel)->natts;

	side->rel = rel;
	while (tree_table_next(&scan))
	{
		MemoryContext caller = begin_write(side, &scan.view);
		TupleTableSlot *erased = side->written;

		slot_getallattrs(row);
		for (int i = 0; i < natts; i++)
		{
			erased->tts_values[i] = row->tts_values[i];
			erased->tts_isnull[i] = row->tts_isnull[i] || bms_is_member(i + 1, columns);
		}
		if (memcmp(erased->tts_isnull, row->tts_isnull, natts * sizeof(bool)) != 0)
			ExecSimpleRelationUpdate(side->target, side->estate, NULL, row,
									 ExecStoreVirtualTuple(erased));
		MemoryContextSwitchTo(caller);
	}
	end_writes(side);
}
