/*
 * slots.c
 *	  The side table, in which a key has a few rows whose sum is what lies below it.
 *
 * A writer adds its change to a slot that it can lock without waiting, or else inserts
 * one.  Now and then it folds all the free ones into one.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/inventory.h"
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
#include "totals/slots.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

/* One write in this many folds, and any that comes to list more slots than this. */
#define FOLD_EVERY 16

/*
 * A search for a free slot ends after this many chains of versions.  Those that a long
 * transaction or an old snapshot leaves behind would otherwise make each write dearer.
 */
#define MAX_CHAINS_SEARCHED (2 * FOLD_EVERY)

typedef struct Slot
{
	ItemPointerData chain;
	ItemPointerData version;
} Slot;

AttrNumber
tree_side_number(Relation rel, Oid schema)
{
	Oid type =
		GetSysCacheOid2(TYPENAMENSP, Anum_pg_type_oid, CStringGetDatum(TREE_SLOT_TYPE),
						ObjectIdGetDatum(schema));

	if (!OidIsValid(type) || rel->rd_rel->relkind != RELKIND_RELATION ||
		rel->rd_rel->relam != HEAP_TABLE_AM_OID)
		return InvalidAttrNumber;
	for (int i = 0; i < RelationGetDescr(rel)->natts; i++)
		if (TupleDescAttr(RelationGetDescr(rel), i)->atttypid == type)
			return (AttrNumber) (i + 1);
	return InvalidAttrNumber;
}

/* The attnums of its key, or NIL if any column is not as it was made. */
static List *
check_columns(const TreeSlots *slots)
{
	const Tree *tree = slots->tree;
	TupleDesc columns = RelationGetDescr(slots->rel);
	List *key = NIL;
	ListCell *cell;

	if (slots->number != list_length(tree->rules.key) + 1)
		return NIL;
	foreach(cell, tree->rules.totals)
		if (TupleDescAttr(columns, ((TreeRule *) lfirst(cell))->column - 1)->atttypid !=
				NUMERICOID ||
			((TreeRule *) lfirst(cell))->column <= slots->number)
			return NIL;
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
tree_slots_lock(Relation root, const Tree *tree, LOCKMODE mode)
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

TreeSlots *
tree_slots_open(Tree *tree, LOCKMODE mode)
{
	const TreeRule *rule = linitial(tree->rules.totals);
	TreeSlots *slots = palloc0(sizeof(TreeSlots));
	List *key = NIL;

	slots->tree = tree;
	slots->rel = tree_open(rule->side, mode);
	slots->number = tree_side_number(slots->rel, tree->schema);
	if (tree_totals_trigger(slots->rel, TOTALS_SIDE, rule->table) != NULL)
		key = check_columns(slots);
	if (key != NIL)
		slots->probe = tree_probe_open(slots->rel, tree, tree->rules.key, key, 1);
	if (slots->probe == NULL)
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("table \"%s\" cannot hold the totals of table \"%s\"",
				   RelationGetRelationName(slots->rel), get_rel_name(rule->table)),
			errdetail("Its columns, its primary key or its triggers are not as "
					  "tree_add_total made them."),
			errhint("Drop all the totals with tree_drop_total, and add them again."));
	return slots;
}

/* Users' triggers fire here, when all slots are written and we need nothing more. */
static void
end_writes(TreeSlots *slots)
{
	if (slots->estate == NULL)
		return;
	ExecClearTuple(slots->locked);
	CommandCounterIncrement();
	if (slots->target->ri_TrigDesc != NULL)
		AfterTriggerEndQuery(slots->estate);
	ExecResetTupleTable(slots->estate->es_tupleTable, false);
	ExecCloseIndices(slots->target);
	ExecCloseResultRelations(slots->estate);
	FreeExecutorState(slots->estate);
}

void
tree_slots_close(TreeSlots *slots)
{
	tree_probe_close(slots->probe);
	end_writes(slots);
	table_close(slots->rel, NoLock);
}

/*
 * Every rewrite gives the table a new file.  Some keep each row's history, but the
 * catalog does not say which kind it was.
 */
bool
tree_slots_are_newer(Relation side, Snapshot snapshot)
{
	HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(RelationGetRelid(side)));
	Relation catalog;
	SysScanDesc scan;
	ScanKeyData key;
	bool newer;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for relation %u", RelationGetRelid(side));
	newer =
		!TransactionIdPrecedes(HeapTupleHeaderGetXmin(tuple->t_data), snapshot->xmin);
	ReleaseSysCache(tuple);
	if (!newer)
		return false;

	catalog = table_open(RelationRelationId, AccessShareLock);
	ScanKeyInit(&key, Anum_pg_class_oid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(RelationGetRelid(side)));
	scan = systable_beginscan(catalog, ClassOidIndexId, true, snapshot, 1, &key);
	tuple = systable_getnext(scan);
	newer =
		!HeapTupleIsValid(tuple) ||
		((Form_pg_class) GETSTRUCT(tuple))->relfilenode != side->rd_rel->relfilenode;
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return newer;
}

void
tree_slots_require_older(Relation side, Snapshot snapshot)
{
	if (tree_slots_are_newer(side, snapshot))
		ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
				errmsg("could not serialize access because table \"%s\" has been "
					   "rewritten since the snapshot",
					   RelationGetRelationName(side)),
				errhint("Retry the transaction."));
}

static TreeAmount *
new_amounts(const TreeSlots *slots)
{
	return palloc0(slots->tree->rules.ntotals * sizeof(TreeAmount));
}

void
tree_slots_take(const TreeSlots *slots, TupleTableSlot *row, int sign, TreeAmount *sums)
{
	ListCell *cell;

	foreach(cell, slots->tree->rules.totals)
	{
		bool isnull;
		Datum value = slot_getattr(row, ((TreeRule *) lfirst(cell))->column, &isnull);

		if (!isnull)
			tree_amount_add(&sums[foreach_current_index(cell)],
							(TreeAmount){.large = DatumGetNumeric(value)}, sign);
	}
}

static int64
number_of(const TreeSlots *slots, TupleTableSlot *row)
{
	bool isnull;

	return DatumGetInt64(slot_getattr(row, slots->number, &isnull));
}

/* Add up what the probe finds; "unseen" gets what the view's snapshots disagree on. */
static void
take_found(TreeSlots *slots, TreeAmount *sums, TreeAmount *unseen)
{
	int seen;

	while ((seen = tree_probe_next(slots->probe)) != 0)
	{
		if (seen & SEEN_NOW)
			tree_slots_take(slots, slots->probe->slot, 1, sums);
		if (seen != SEEN_BOTH)
			tree_slots_take(slots, slots->probe->slot, seen == SEEN_NOW ? -1 : 1,
							unseen);
	}
}

/* It skips the run of numbers that this transaction has left behind, if there is one.
 */
TreeAmount *
tree_slots_sum(TreeSlots *slots, const Datum *key, const TreeView *view)
{
	TreeProbe *probe = slots->probe;
	TreeAmount *sums = new_amounts(slots);
	TreeAmount *unseen = new_amounts(slots);
	uint32 hash = tree_hint_hash(probe, key);

	if (tree_number_has_run(hash) && tree_probe_ends_in(probe, slots->number) &&
		tree_hint_follow(probe, key, view))
	{
		int64 number = number_of(slots, probe->slot);

		tree_probe_start_beside(probe, key, view, true,
								tree_number_run_start(hash, number));
		take_found(slots, sums, unseen);
		tree_probe_start_beside(probe, key, view, false, number);
	}
	else
		tree_probe_start(probe, key, view);
	take_found(slots, sums, unseen);
	if (SAFEGUARD(COMPARE_SLOTS) &&
		!tree_amounts_are_zero(unseen, slots->tree->rules.ntotals))
		tree_raise_conflict(slots->rel);
	return sums;
}

/*
 * The table's AFTER row triggers that are not ours, or NULL if none is enabled.  Tools
 * that copy a table while it is written depend on those.  A BEFORE trigger could spoil
 * a sum, and no statement names the table, so the other kinds do not fire.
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

/* Returns the caller's memory context, having switched to one that is for this key. */
static MemoryContext
begin_write(TreeSlots *slots, const TreeView *view)
{
	if (slots->estate == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(GetMemoryChunkContext(slots));
		EState *estate = slots->estate = CreateExecutorState();

		slots->target = makeNode(ResultRelInfo);
		InitResultRelInfo(slots->target, slots->rel, 0, NULL, 0);
		slots->target->ri_TrigDesc = users_triggers(slots->rel);
		if (slots->target->ri_TrigDesc != NULL && slots->is_committing)
			ereport(
				ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
				errmsg("could not store totals in table \"%s\" before the commit",
					   RelationGetRelationName(slots->rel)),
				errdetail("The table has a trigger, and it is too late to fire one."),
				errhint("Retry the transaction, or end it with SET CONSTRAINTS ALL "
						"IMMEDIATE."));
		if (slots->target->ri_TrigDesc != NULL)
			AfterTriggerBeginQuery();
		ExecOpenIndices(slots->target, false);
		slots->locked = table_slot_create(slots->rel, &estate->es_tupleTable);
		slots->written = ExecInitExtraTupleSlot(estate, RelationGetDescr(slots->rel),
												&TTSOpsHeapTuple);
		MemoryContextSwitchTo(caller);
	}
	slots->estate->es_snapshot = view->snapshot;
	ExecClearTuple(slots->written);
	ResetPerTupleExprContext(slots->estate);
	return MemoryContextSwitchTo(GetPerTupleMemoryContext(slots->estate));
}

static bool
is_ours(TupleTableSlot *row)
{
	return TransactionIdIsCurrentTransactionId(tree_version_xmin(row));
}

/* Those of a key's slots that both snapshots see and a short search finds; ours first.
 */
static List *
list_slots(TreeSlots *slots, const Datum *key, const TreeView *view)
{
	List *found = NIL;
	int seen;

	tree_probe_start(slots->probe, key, view);
	slots->probe->chains_left = MAX_CHAINS_SEARCHED;
	while ((seen = tree_probe_next(slots->probe)) != 0)
	{
		Slot *slot;

		if (seen != SEEN_BOTH)
			continue;
		slot = palloc(sizeof(Slot));
		*slot = (Slot){slots->probe->chain, slots->probe->slot->tts_tid};
		found = is_ours(slots->probe->slot) ? lcons(slot, found) : lappend(found, slot);
	}
	return found;
}

/*
 * The slot is left in slots->locked, and "tid" is set to the version that was
 * locked.
 */
static bool
try_lock(TreeSlots *slots, ItemPointer tid, const TreeView *view)
{
	TM_FailureData failure;

	return table_tuple_lock(slots->rel, tid, view->snapshot, slots->locked,
							GetCurrentCommandId(true), LockTupleExclusive, LockWaitSkip,
							view->latest ? 0 : TUPLE_LOCK_FLAG_FIND_LAST_VERSION,
							&failure) == TM_Ok;
}

static void
fill_slot(TreeSlots *slots, const Datum *key, int64 number, const TreeAmount *sums)
{
	TupleTableSlot *row = slots->written;
	int nparts = slots->number - 1;
	ListCell *cell;

	memset(row->tts_isnull, true, row->tts_tupleDescriptor->natts * sizeof(bool));
	memset(row->tts_isnull, false, slots->number * sizeof(bool));
	memcpy(row->tts_values, key, nparts * sizeof(Datum));
	row->tts_values[nparts] = Int64GetDatum(number);
	foreach(cell, slots->tree->rules.totals)
	{
		int column = ((TreeRule *) lfirst(cell))->column - 1;

		row->tts_values[column] =
			NumericGetDatum(tree_amount_numeric(sums[foreach_current_index(cell)]));
		row->tts_isnull[column] = false;
	}
	ExecStoreVirtualTuple(row);
}

static bool
one_in(uint32 times)
{
	return pg_prng_uint32(&pg_global_prng_state) % times == 0;
}

/*
 * Will the next version of the locked slot go to another page?  It then gets an index
 * entry of its own, for which a unique index checks every version with the same number.
 */
static bool
leaves_page(const TreeSlots *slots)
{
	Buffer buffer = ((BufferHeapTupleTableSlot *) slots->locked)->buffer;
	Size length = ExecFetchSlotHeapTuple(slots->locked, false, NULL)->t_len;
	Size room;

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	room = PageGetHeapFreeSpace(BufferGetPage(buffer));
	LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
	return room < MAXALIGN(length);
}

/* The number for the next version of the locked slot. */
static int64
next_number(const TreeSlots *slots, const Datum *key)
{
	int64 number = number_of(slots, slots->locked);

	if (!leaves_page(slots))
		return number;
	return is_ours(slots->locked)
			   ? tree_number_after(tree_hint_hash(slots->probe, key), number)
			   : tree_number_new();
}

/*
 * Lock one of a key's slots, and leave it in slots->locked; false if none is free.  If
 * it folds, it adds the other free ones to the sums and deletes them.
 */
static bool
take_free_slot(TreeSlots *slots, const Datum *key, const TreeView *view, bool folds,
			   TreeAmount *sums)
{
	List *found = list_slots(slots, key, view);
	Slot *kept = NULL;
	ListCell *cell;

	folds |= list_length(found) > FOLD_EVERY;
	foreach(cell, found)
	{
		Slot *slot = lfirst(cell);

		if (!try_lock(slots, &slot->version, view))
			continue;
		if (kept != NULL)
		{
			tree_slots_take(slots, slots->locked, 1, sums);
			ExecSimpleRelationDelete(slots->target, slots->estate, NULL, slots->locked);
			continue;
		}
		kept = slot;
		tree_hint_note(slots->probe, key, &slot->chain);
		if (!folds)
			return true;
	}
	return kept != NULL && table_tuple_fetch_row_version(slots->rel, &kept->version,
														 SnapshotAny, slots->locked);
}

/*
 * The same, but it tries the slot that this backend had last, which a search may not
 * reach.  There is no need to fold into one that this transaction has written.
 */
static bool
take_slot(TreeSlots *slots, const Datum *key, const TreeView *view, TreeAmount *sums)
{
	TupleTableSlot *guess = slots->probe->slot;
	bool folds = one_in(FOLD_EVERY);
	ItemPointerData version;

	if (!tree_hint_follow(slots->probe, key, view))
		return take_free_slot(slots, key, view, folds, sums);
	version = guess->tts_tid;
	if (is_ours(guess))
		return table_tuple_fetch_row_version(slots->rel, &version, SnapshotAny,
											 slots->locked);
	if (folds)
		return take_free_slot(slots, key, view, true, sums) ||
			   try_lock(slots, &version, view);
	return try_lock(slots, &version, view) ||
		   take_free_slot(slots, key, view, false, sums);
}

void
tree_slots_add(TreeSlots *slots, const Datum *key, const TreeAmount *change,
			   const TreeView *view)
{
	int ntotals = slots->tree->rules.ntotals;
	MemoryContext caller = begin_write(slots, view);
	TreeAmount *sums = memcpy(new_amounts(slots), change, ntotals * sizeof(TreeAmount));
	bool locked = take_slot(slots, key, view, sums);

	if (locked)
		tree_slots_take(slots, slots->locked, 1, sums);

	/* A sum that has come back to 0 within one transaction is likely to change again.
	 */
	if (locked && tree_amounts_are_zero(sums, ntotals) && !is_ours(slots->locked))
		ExecSimpleRelationDelete(slots->target, slots->estate, NULL, slots->locked);
	else
	{
		fill_slot(slots, key, locked ? next_number(slots, key) : tree_number_new(),
				  sums);
		if (locked)
			ExecSimpleRelationUpdate(slots->target, slots->estate, NULL, slots->locked,
									 slots->written);
		else
			ExecSimpleRelationInsert(slots->target, slots->estate, slots->written);
		if (!HeapTupleIsHeapOnly(ExecFetchSlotHeapTuple(slots->written, false, NULL)))
			tree_hint_note(slots->probe, key, &slots->written->tts_tid);
	}
	MemoryContextSwitchTo(caller);
}

void
tree_slots_clear(TreeSlots *slots, const Datum *key, const TreeView *view)
{
	MemoryContext caller = begin_write(slots, view);
	List *found = NIL;
	ListCell *cell;
	int seen;

	tree_probe_start(slots->probe, key, view);
	while ((seen = tree_probe_next(slots->probe)) != 0)
	{
		if (seen != SEEN_BOTH)
			tree_raise_conflict(slots->rel);
		found = lappend(found,
						memcpy(palloc(sizeof(ItemPointerData)),
							   &slots->probe->slot->tts_tid, sizeof(ItemPointerData)));
	}
	foreach(cell, found)
		if (table_tuple_fetch_row_version(slots->rel, lfirst(cell), SnapshotAny,
										  slots->locked))
			ExecSimpleRelationDelete(slots->target, slots->estate, NULL, slots->locked);
	MemoryContextSwitchTo(caller);
}

void
tree_slots_erase(Relation side, const Bitmapset *columns, Snapshot snapshot)
{
	TreeSlots *slots = palloc0(sizeof(TreeSlots));
	TreeTableScan scan = tree_table_scan(side, (TreeView){snapshot});
	TupleTableSlot *row = scan.slot;
	int natts = RelationGetDescr(side)->natts;

	slots->rel = side;
	while (tree_table_next(&scan))
	{
		MemoryContext caller = begin_write(slots, &scan.view);
		TupleTableSlot *erased = slots->written;

		slot_getallattrs(row);
		for (int i = 0; i < natts; i++)
		{
			erased->tts_values[i] = row->tts_values[i];
			erased->tts_isnull[i] = row->tts_isnull[i] || bms_is_member(i + 1, columns);
		}
		if (memcmp(erased->tts_isnull, row->tts_isnull, natts * sizeof(bool)) != 0)
			ExecSimpleRelationUpdate(slots->target, slots->estate, NULL, row,
									 ExecStoreVirtualTuple(erased));
		MemoryContextSwitchTo(caller);
	}
	end_writes(slots);
}
