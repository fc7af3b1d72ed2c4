/*
 * user_triggers.c
 *	  Letting the user's row triggers see the values that a row is placed with.
 *
 * A table has one BEFORE row trigger of ours, which sorts last, and the server decides
 * on UPDATE OF by the statement's SET list.  Dumps hold the triggers, so none can be
 * added.  But each statement works from its own copy of the table's triggers, into
 * which tg_trigger points.  This file edits that copy, and never the relcache's.
 *
 * No executor hook would do, since the statement that loads the library misses it.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/sysattr.h"
#include "access/xact.h"
#include "catalog/pg_trigger.h"
#include "journal/activity.h"
#include "rows/derived.h"
#include "rows/generated.h"
#include "rows/inherited.h"
#include "triggers/executor.h"
#include "triggers/key_check.h"
#include "triggers/user_triggers.h"
#include "utils/snapmgr.h"

#define WRITES (TRIGGER_TYPE_INSERT | TRIGGER_TYPE_UPDATE)

typedef struct Watcher
{
	Trigger *trigger; /* in the statement's copy */
	List *columns; /* the attnums of ours that it names, or reads by a generated one */
} Watcher;

static bool
is_users(const Trigger *trigger, const TreeTable *table)
{
	return TRIGGER_FOR_ROW(trigger->tgtype) && trigger->tgenabled != TRIGGER_DISABLED &&
		   trigger->tgfoid != table->upkeep_function &&
		   trigger->tgfoid != ((Tree *) linitial(table->trees))->rules.function;
}

/* Sort the user's BEFORE row triggers by where they fire.  Returns our own index. */
static int
count_before_triggers(Relation rel, Oid ours, const TreeTable *table,
					  TreeUserTriggers *found)
{
	const TriggerDesc *all = rel->trigdesc;
	int16 *events = &found->earlier;
	int own = -1;

	for (int i = 0; all != NULL && i < all->numtriggers; i++)
	{
		const Trigger *trigger = &all->triggers[i];

		if (trigger->tgoid == ours)
		{
			own = i;
			events = events == &found->earlier ? &found->between : events;
		}
		if (!TRIGGER_FOR_ROW(trigger->tgtype) || !TRIGGER_FOR_BEFORE(trigger->tgtype))
			continue;
		if (trigger->tgfoid == table->upkeep_function && trigger->tgnargs == 0)
			events = &found->later;
		else if (is_users(trigger, table))
			*events |= trigger->tgtype & WRITES;
	}
	return own;
}

bool
tree_prepares_updates_last(Relation rel, const TreeTable *table)
{
	TreeUserTriggers found = {0};

	(void) count_before_triggers(rel, InvalidOid, table, &found);
	return !(found.later & TRIGGER_TYPE_UPDATE);
}

/* The server fires a statement trigger for only the first part of a WITH that has it.
 */
static void
guard_other_part(const PlanState *part, const TriggerData *data, int16 type)
{
	const ModifyTableState *writer = (const ModifyTableState *) part;
	CmdType operation =
		TRIGGER_FIRED_BY_INSERT(data->tg_event) ? CMD_INSERT : CMD_UPDATE;
	TriggerDesc *copy;

	if (!IsA(part, ModifyTableState) || writer->operation != operation)
		return;
	copy = writer->rootResultRelInfo->ri_TrigDesc;
	for (int i = 0; copy != NULL && i < copy->numtriggers; i++)
		if (copy->triggers[i].tgoid == data->tg_trigger->tgoid)
			copy->triggers[i].tgtype = type;
}

/*
 * The statement trigger has done its work, and sorts first.  A second event of an
 * upsert or a MERGE then has no reported beginning, which statement.c allows for.
 */
void
tree_guard_user_triggers(TriggerData *data, const TreeTable *table)
{
	const TreeQuery *running = tree_running_query();
	TreeUserTriggers found = {0};
	int16 type;
	ListCell *cell;

	if (table->partitioned || TRIGGER_FIRED_BY_DELETE(data->tg_event))
		return;
	(void) count_before_triggers(data->tg_relation, data->tg_trigger->tgoid, table,
								 &found);
	if (found.between == 0)
		return;
	type = (int16) (TRIGGER_TYPE_ROW | TRIGGER_TYPE_BEFORE | found.between);
	data->tg_trigger->tgtype = type;
	if (running == NULL || running->depth != tree_trigger_depth() - 1 ||
		!running->query->plannedstmt->hasModifyingCTE)
		return;
	guard_other_part(running->query->planstate, data, type);
	foreach(cell, running->query->estate->es_auxmodifytables)
		guard_other_part(lfirst(cell), data, type);
}

/* One that was a statement trigger lacks DELETE, which all our stored ones have. */
bool
tree_is_guard(const Trigger *trigger)
{
	return trigger->tgnargs > 0 || !TRIGGER_FOR_DELETE(trigger->tgtype);
}

/*
 * Has this transaction changed the table's triggers since the statement began?  If not,
 * the statement's copy has the same triggers as the relcache, in the same order.
 */
static bool
has_new_triggers(Relation rel)
{
	CommandId begun =
		ActiveSnapshotSet() ? GetActiveSnapshot()->curcid : FirstCommandId;
	bool changed = false;
	SysScanDesc scan;
	HeapTuple tuple;

	if (begun == GetCurrentCommandId(false))
		return false;
	scan =
		tree_catalog_scan(TriggerRelationId, TriggerRelidNameIndexId,
						  Anum_pg_trigger_tgrelid, RelationGetRelid(rel), SnapshotAny);
	while (HeapTupleIsValid(tuple = tree_catalog_next(scan)))
	{
		HeapTupleHeader row = tuple->t_data;

		if (TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetXmin(row)))
			changed |= HeapTupleHeaderGetCmin(row) >= begun;
		if (!(row->t_infomask & HEAP_XMAX_INVALID) &&
			!HEAP_XMAX_IS_LOCKED_ONLY(row->t_infomask) &&
			TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetUpdateXid(row)))
			changed |= HeapTupleHeaderGetCmax(row) >= begun;
	}
	return changed;
}

static List *
watched_columns(Relation rel, const Trigger *trigger)
{
	Bitmapset *derived = tree_derived_columns(rel);
	List *watched = NIL;
	int member = -1;

	while ((member = bms_next_member(derived, member)) >= 0)
	{
		int attnum = member + FirstLowInvalidHeapAttributeNumber;

		for (int i = 0; i < trigger->tgnattr; i++)
			if (trigger->tgattr[i] == attnum ||
				(TupleDescAttr(RelationGetDescr(rel), trigger->tgattr[i] - 1)
					 ->attgenerated &&
				 tree_generated_reads(rel, trigger->tgattr[i],
									  bms_make_singleton(member))))
				watched = lappend_int(watched, attnum);
	}
	return watched;
}

/* Catalog lookups can free the relcache's triggers, so this works from a copy. */
static void
find_watchers(TriggerData *data, const TreeTable *table, int own,
			  TreeUserTriggers *found)
{
	Relation rel = data->tg_relation;
	TriggerDesc *all = NULL;

	for (int i = 0; all == NULL && i < rel->trigdesc->numtriggers; i++)
		if (rel->trigdesc->triggers[i].tgnattr > 0 &&
			is_users(&rel->trigdesc->triggers[i], table))
			all = CopyTriggerDesc(rel->trigdesc);
	for (int i = 0; all != NULL && i < all->numtriggers; i++)
	{
		List *columns = is_users(&all->triggers[i], table)
							? watched_columns(rel, &all->triggers[i])
							: NIL;
		Watcher *watcher;

		if (columns == NIL)
			continue;
		if (found->watchers == NIL && has_new_triggers(rel))
		{
			found->can_rouse = false;
			return;
		}
		watcher = palloc(sizeof(Watcher));
		*watcher = (Watcher){data->tg_trigger - own + i, columns};
		Assert(watcher->trigger->tgoid == all->triggers[i].tgoid);
		found->watchers = lappend(found->watchers, watcher);
		found->has_early_watcher |= TRIGGER_FOR_BEFORE(all->triggers[i].tgtype);
	}
}

/* The check that rows may be spared, if no row trigger of the user's sees them. */
static Trigger *
find_key_check(TriggerData *data, const TreeTable *table, int own)
{
	const TriggerDesc *all = data->tg_relation->trigdesc;
	int event = TRIGGER_FIRED_BY_UPDATE(data->tg_event) ? TRIGGER_TYPE_UPDATE
														: TRIGGER_TYPE_INSERT;
	int check;

	for (int i = 0; i < all->numtriggers; i++)
		if (!all->triggers[i].tgisinternal && (all->triggers[i].tgtype & event) &&
			is_users(&all->triggers[i], table))
			return NULL;
	check = tree_key_check_find(data, table);
	if (check < 0 || has_new_triggers(data->tg_relation))
		return NULL;
	return data->tg_trigger - own + check;
}

void
tree_restore_key_check(FunctionCallInfo fcinfo)
{
	const TreeUserTriggers *found = fcinfo->flinfo->fn_extra;

	if (found != NULL && found->key_check != NULL)
		found->key_check->tgenabled = TRIGGER_FIRES_ON_ORIGIN;
}

const TreeUserTriggers *
tree_user_triggers(FunctionCallInfo fcinfo, const TreeTable *table)
{
	TriggerData *data = (TriggerData *) fcinfo->context;
	TreeUserTriggers *found = fcinfo->flinfo->fn_extra;
	MemoryContext caller;
	int own;

	if (found != NULL)
		return found;
	caller = MemoryContextSwitchTo(fcinfo->flinfo->fn_mcxt);
	found = palloc0(sizeof(TreeUserTriggers));
	own =
		count_before_triggers(data->tg_relation, data->tg_trigger->tgoid, table, found);
	found->can_rouse = own >= 0;
	if (found->can_rouse)
		find_watchers(data, table, own, found);
	if (found->can_rouse && !tree_is_guard(data->tg_trigger))
		found->key_check = find_key_check(data, table, own);
	MemoryContextSwitchTo(caller);
	return fcinfo->flinfo->fn_extra = found;
}

/*
 * The server ignores a trigger's column list unless its length is positive, so a
 * negative length keeps the list for the next row.  It decides on a row's AFTER
 * triggers as it stores the row.
 */
void
tree_rouse_watchers(const TreeUserTriggers *triggers, TupleTableSlot *before,
					HeapTuple after)
{
	ListCell *cell;
	ListCell *column;

	foreach(cell, triggers->watchers)
	{
		const Watcher *watcher = lfirst(cell);
		int length = abs(watcher->trigger->tgnattr);
		bool changed = false;

		foreach(column, watcher->columns)
			changed |= !tree_versions_agree(before, after, lfirst_int(column));
		watcher->trigger->tgnattr = (int16) (changed ? -length : length);
	}
}
