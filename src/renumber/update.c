/*
 * update.c
 *	  Updating the tree columns of one row, as an UPDATE would.
 *
 * This goes through the executor's routine for single rows.  So it needs no
 * privilege, checks constraints, cascades foreign keys, and fires the table's row
 * triggers as the caller.  Our own triggers are off in this update's private copy
 * of the trigger list, and so stay on for any statement that a trigger runs.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/pg_trigger.h"
#include "catalog/rule_store.h"
#include "commands/trigger.h"
#include "executor/executor.h"
#include "executor/nodeModifyTable.h"
#include "journal/log.h"
#include "miscadmin.h"
#include "optimizer/optimizer.h"
#include "parser/parse_relation.h"
#include "renumber/collision.h"
#include "renumber/update.h"
#include "rows/derived.h"
#include "rows/generated.h"
#include "rows/inherited.h"
#include "rows/report.h"
#include "totals/collect.h"
#include "utils/acl.h"
#include "utils/snapmgr.h"

/* A BEFORE trigger that a change of position alone does not fire. */
typedef struct DataTrigger
{
	Trigger *trigger;
	char enabled;
} DataTrigger;

struct TreeUpdater
{
	Relation rel;
	Tree *tree;
	EState *estate;
	ResultRelInfo *target;
	EPQState recheck;
	TupleTableSlot *before;
	TupleTableSlot *after;
	Datum values[TREE_MAX_COLUMNS]; /* the prepared tree columns */
	const NullableDatum *inherited; /* the prepared inherited ones, or NULL */
	bool clears;					/* are tree columns set to NULL? */
	bool may_read;					/* may the caller read every column? */
	bool has_before_triggers;
	List *data_triggers;	/* of DataTrigger */
	bool always_before;		/* must the BEFORE step run even without those? */
	TriggerDesc *capturing; /* the row triggers that have transition tables, or NULL */
	TransitionCaptureState *transitions;
	List *unique_indexes;	/* those that a write can collide in; see collision.h */
	Bitmapset **updated;	/* where the executor looks for the columns that change */
	Bitmapset *all_columns; /* that may change: ours, and those generated from them */
	List *column_sets;		/* those that have changed together so far */
};

static int updating_depth = -1;

int
tree_updating_depth(void)
{
	return updating_depth;
}

/* Run a step that may fire the user's triggers, with tree_is_upkeep() true in them. */
static void
as_upkeep(void (*step)(TreeUpdater *), TreeUpdater *updater)
{
	int outer = updating_depth;

	updating_depth = tree_trigger_depth();
	PG_TRY();
	{
		step(updater);
	}
	PG_FINALLY();
	{
		updating_depth = outer;
	}
	PG_END_TRY();
}

/*
 * Return an equal set that lasts as long as the updater.  Queued triggers keep a
 * pointer to it.
 */
static Bitmapset *
lasting_set(TreeUpdater *updater, const Bitmapset *columns)
{
	MemoryContext caller;
	ListCell *cell;

	foreach(cell, updater->column_sets)
		if (bms_equal(lfirst(cell), columns))
			return lfirst(cell);
	caller = MemoryContextSwitchTo(updater->estate->es_query_cxt);
	updater->column_sets = lappend(updater->column_sets, bms_copy(columns));
	MemoryContextSwitchTo(caller);
	return llast(updater->column_sets);
}

/* Set all_columns to our own columns and those that are generated from them. */
static void
find_all_columns(TreeUpdater *updater)
{
	updater->all_columns = bms_union(
		*updater->updated, ExecGetExtraUpdatedCols(updater->target, updater->estate));
}

/* Give the executor a range table of our one table, which asks for no privilege. */
static void
init_range_table(TreeUpdater *updater)
{
	RangeTblEntry *entry = makeNode(RangeTblEntry);

	entry->rtekind = RTE_RELATION;
	entry->relid = RelationGetRelid(updater->rel);
	entry->relkind = RELKIND_RELATION;
	entry->rellockmode = RowExclusiveLock;
#if PG_VERSION_NUM >= 160000
	{
		List *permissions = NIL;

		updater->updated = &addRTEPermissionInfo(&permissions, entry)->updatedCols;
#if PG_VERSION_NUM >= 180000
		ExecInitRangeTable(updater->estate, list_make1(entry), permissions,
						   bms_make_singleton(1));
#else
		ExecInitRangeTable(updater->estate, list_make1(entry), permissions);
#endif
	}
#else
	updater->updated = &entry->updatedCols;
	ExecInitRangeTable(updater->estate, list_make1(entry));
#endif
}

/* Is this an enabled row trigger for UPDATE, with this timing? */
static bool
fires(const Trigger *trigger, int16 timing)
{
	return trigger->tgenabled != TRIGGER_DISABLED &&
		   TRIGGER_TYPE_MATCHES(trigger->tgtype, TRIGGER_TYPE_ROW, timing,
								TRIGGER_TYPE_UPDATE);
}

/* Does the trigger check a foreign key of this table that our update cannot change? */
static bool
checks_other_columns(TreeUpdater *updater, const Trigger *trigger)
{
	ListCell *cell;

	if (RI_FKey_trigger_type(trigger->tgfoid) != RI_TRIGGER_FK)
		return false;
	foreach(cell, RelationGetFKeyList(updater->rel))
	{
		const ForeignKeyCacheInfo *key = lfirst(cell);

		for (int i = 0; key->conoid == trigger->tgconstraint && i < key->nkeys; i++)
			if (bms_is_member(key->conkey[i] - FirstLowInvalidHeapAttributeNumber,
							  updater->all_columns))
				return false;
	}
	return true;
}

/* Does a total over this table read a column that we may change? */
static bool
is_summed(TreeUpdater *updater)
{
	Bitmapset *inputs = NULL;
	ListCell *half;
	ListCell *column;

	foreach(half,
			tree_source_halves(updater->tree->relid, updater->tree->rules.function))
	{
		const TreeRule *rule = lfirst(half);

		pull_varattnos((Node *) rule->expression, RULE_OWN_ROW, &inputs);
		foreach(column, rule->source_key)
			inputs = tree_columns_add(inputs, (AttrNumber) lfirst_int(column));
	}
	return bms_overlap(inputs, updater->all_columns);
}

/*
 * Must the user's triggers stay off?  They must while a table is being attached, and
 * until an online attach has ended, every write of ours is a part of that.
 */
static bool
is_quiet(const TreeUpdater *updater, bool fire_user_triggers)
{
	return !fire_user_triggers || updater->tree->options.stage != TREE_STAGE_READY;
}

/* Turn off, in our copy of the table's triggers, those that must not fire. */
static void
silence_triggers(TreeUpdater *updater, bool fire_user_triggers)
{
	TriggerDesc *triggers = updater->target->ri_TrigDesc;
	Tree *tree = updater->tree;

	for (int i = 0; triggers != NULL && i < triggers->numtriggers; i++)
	{
		Trigger *trigger = &triggers->triggers[i];

		if (trigger->tgfoid == tree->table->upkeep_function ||
			trigger->tgfoid == tree->rules.function ||
			(is_quiet(updater, fire_user_triggers) && !trigger->tgisinternal) ||
			(!fire_user_triggers && checks_other_columns(updater, trigger)))
			trigger->tgenabled = TRIGGER_DISABLED;
		/* Defer no check, since attach goes on to DDL, which refuses pending ones. */
		if (!fire_user_triggers)
			trigger->tgdeferrable = trigger->tginitdeferred = false;
		updater->has_before_triggers |= fires(trigger, TRIGGER_TYPE_BEFORE);
	}
}

/*
 * Turn on again the triggers that collect changes for other trees' totals, which must
 * count even a quiet write.  The table's own totals need none, as they are counted anew
 * when it is attached.
 */
static void
restore_collectors(TreeUpdater *updater)
{
	TriggerDesc *triggers = updater->target->ri_TrigDesc;
	List *collectors = tree_totals_triggers(updater->rel, TOTALS_COLLECT);
	ListCell *cell;

	if (collectors == NIL || !is_summed(updater))
		return;
	foreach(cell, collectors)
	{
		const Trigger *collector = lfirst(cell);

		for (int i = 0; i < triggers->numtriggers; i++)
			if (triggers->triggers[i].tgoid == collector->tgoid &&
				collector->tgconstrrelid != updater->tree->table->root)
				triggers->triggers[i].tgenabled = collector->tgenabled;
	}
}

static bool
names_tree_column(const Tree *tree, const Trigger *trigger)
{
	for (int i = 0; i < trigger->tgnattr; i++)
		for (int j = 0; j < tree->options.encoding->ncolumns; j++)
			if (trigger->tgattr[i] == tree->options.columns[j])
				return true;
	return false;
}

/* A position is not the user's data, so only a trigger that asks for it sees it change.
 */
static void
find_data_triggers(TreeUpdater *updater, TriggerDesc *triggers)
{
	for (int i = 0; i < triggers->numtriggers; i++)
	{
		Trigger *trigger = &triggers->triggers[i];
		DataTrigger *found;

		if (!fires(trigger, TRIGGER_TYPE_BEFORE))
			continue;
		if (names_tree_column(updater->tree, trigger))
		{
			updater->always_before = true;
			continue;
		}
		found = palloc(sizeof(DataTrigger));
		*found = (DataTrigger){trigger, trigger->tgenabled};
		updater->data_triggers = lappend(updater->data_triggers, found);
	}
}

/* Turn those triggers on or off for the next row. */
static void
switch_data_triggers(TreeUpdater *updater, bool on)
{
	ListCell *cell;

	foreach(cell, updater->data_triggers)
	{
		const DataTrigger *found = lfirst(cell);

		found->trigger->tgenabled = (char) (on ? found->enabled : TRIGGER_DISABLED);
		updater->target->ri_TrigDesc->trig_update_before_row =
			on || updater->always_before;
	}
}

/* Is this a trigger of the immediate foreign key to the parent in any of the trees? */
static bool
checks_parent_at_once(const TreeTable *table, const Trigger *trigger)
{
	ListCell *cell;

	foreach(cell, table->trees)
	{
		const Tree *tree = lfirst(cell);

		if (OidIsValid(tree->foreign_key) && trigger->tgconstraint == tree->foreign_key)
			return !tree->deferrable;
	}
	return false;
}

/*
 * Make the last choices among the triggers, and set the flags by which the executor
 * knows which kinds there are.
 */
static void
choose_triggers(TreeUpdater *updater, bool fire_user_triggers)
{
	TriggerDesc *triggers = updater->target->ri_TrigDesc;
	TupleConstr *constraints = RelationGetDescr(updater->rel)->constr;
	Tree *tree = updater->tree;

	if (triggers == NULL)
		return;
	if (is_quiet(updater, fire_user_triggers))
		restore_collectors(updater);

	/*
	 * Turn off the check of an immediate foreign key to the parent.  The server repeats
	 * that check whenever a transaction updates a row of its own, in case the first one
	 * is still queued.  An immediate check is not, and we have seen the parent
	 * ourselves.
	 */
	triggers->trig_update_after_row = false;
	for (int i = 0; i < triggers->numtriggers; i++)
	{
		Trigger *trigger = &triggers->triggers[i];

		if (checks_parent_at_once(tree->table, trigger) &&
			!updater->has_before_triggers)
			trigger->tgenabled = TRIGGER_DISABLED;
		triggers->trig_update_after_row |= fires(trigger, TRIGGER_TYPE_AFTER);
	}

	/* With this set, generated columns are all computed, whichever columns change. */
	updater->always_before = constraints && constraints->has_generated_stored;
	find_data_triggers(updater, triggers);
	triggers->trig_update_before_row = updater->always_before;
}

/*
 * Move the AFTER triggers that have transition tables to a list of their own.  The
 * executor's routine for single rows makes no such tables, so queue_capturing queues
 * these triggers.
 */
static void
split_off_capturing(TreeUpdater *updater)
{
	TriggerDesc *triggers = updater->target->ri_TrigDesc;
	TriggerDesc *capturing;

	if (triggers == NULL ||
		(!triggers->trig_update_old_table && !triggers->trig_update_new_table))
		return;
	capturing = CopyTriggerDesc(triggers);
	for (int i = 0; i < triggers->numtriggers; i++)
	{
		Trigger *trigger = &triggers->triggers[i];

		if (fires(trigger, TRIGGER_TYPE_AFTER) &&
			(trigger->tgoldtable || trigger->tgnewtable))
		{
			trigger->tgenabled = TRIGGER_DISABLED;
			updater->capturing = capturing;
		}
		else
			capturing->triggers[i].tgenabled = TRIGGER_DISABLED;
	}
	if (updater->capturing != NULL)
		updater->transitions = MakeTransitionCaptureState(
			capturing, RelationGetRelid(updater->rel), CMD_UPDATE);
}

static void
queue_capturing(TreeUpdater *updater)
{
	TriggerDesc *others = updater->target->ri_TrigDesc;

	updater->target->ri_TrigDesc = updater->capturing;
	ExecARUpdateTriggers(updater->estate, updater->target, NULL, NULL,
						 &updater->before->tts_tid, NULL, updater->after, NIL,
						 updater->transitions, false);
	updater->target->ri_TrigDesc = others;
}

TreeUpdater *
tree_updater_open(Relation rel, Tree *tree, bool fire_user_triggers)
{
	EState *estate = CreateExecutorState();
	MemoryContext caller = MemoryContextSwitchTo(estate->es_query_cxt);
	TreeUpdater *updater = palloc0(sizeof(TreeUpdater));

	updater->rel = rel;
	updater->tree = tree;
	updater->estate = estate;
	updater->may_read =
		pg_class_aclcheck(tree->relid, GetUserId(), ACL_SELECT) == ACLCHECK_OK;
	estate->es_snapshot = RegisterSnapshot(GetActiveSnapshot());
	init_range_table(updater);
	updater->target = makeNode(ResultRelInfo);
	ExecInitResultRelation(estate, updater->target, 1);
	ExecOpenIndices(updater->target, true);
	/*
	 * The executor decides only once which generated columns to compute, so it must
	 * first see every column that may change.
	 */
	*updater->updated = tree_own_columns(tree);
	find_all_columns(updater);
	silence_triggers(updater, fire_user_triggers);
	tree_narrow_generated(updater->target, estate);
	find_all_columns(updater);
	choose_triggers(updater, fire_user_triggers);
	updater->unique_indexes =
		tree_collision_indexes(updater->target, *updater->updated,
							   ExecGetExtraUpdatedCols(updater->target, estate));
#if PG_VERSION_NUM >= 160000
	EvalPlanQualInit(&updater->recheck, estate, NULL, NIL, -1, NIL);
#else
	EvalPlanQualInit(&updater->recheck, estate, NULL, NIL, -1);
#endif
	updater->before = table_slot_create(rel, &estate->es_tupleTable);
	updater->after =
		ExecInitExtraTupleSlot(estate, RelationGetDescr(rel), &TTSOpsHeapTuple);
	CommandCounterIncrement();
	AfterTriggerBeginQuery();
	split_off_capturing(updater);
	MemoryContextSwitchTo(caller);
	return updater;
}

/* Give the next version this value, and add the column to "changed" if it is new. */
static Bitmapset *
set_column(TreeUpdater *updater, Bitmapset *changed, AttrNumber attnum,
		   NullableDatum value)
{
	if (tree_column_holds(updater->before, attnum, value))
		return changed;
	updater->after->tts_values[attnum - 1] = value.value;
	updater->after->tts_isnull[attnum - 1] = value.isnull;
	return tree_columns_add(changed, attnum);
}

bool
tree_updater_prepare(TreeUpdater *updater, TreeRow *row, const TreeShape *shape,
					 const TreePosition *position, const NullableDatum *inherited)
{
	Tree *tree = updater->tree;
	TupleTableSlot *before = updater->before;
	TupleTableSlot *after = updater->after;
	int natts = before->tts_tupleDescriptor->natts;
	MemoryContext caller;
	Bitmapset *changed = NULL;

	ExecClearTuple(after);
	ResetPerTupleExprContext(updater->estate);
	if (!tree_fetch_version(updater->rel, &row->tid, SnapshotSelf, before))
		return false;
	caller = MemoryContextSwitchTo(GetPerTupleMemoryContext(updater->estate));
	if (!ItemPointerEquals(&row->tid, &before->tts_tid) &&
		!tree_slot_in_scope(tree, before, row))
		tree_raise_interference(updater->rel,
								"changed the scope of a row that is moving");
	row->tid = before->tts_tid;

	slot_getallattrs(before);
	memcpy(after->tts_values, before->tts_values, natts * sizeof(Datum));
	memcpy(after->tts_isnull, before->tts_isnull, natts * sizeof(bool));
	updater->clears = position == NULL;
	if (position != NULL)
		tree_position_values(tree, shape, position, updater->values);
	for (int i = 0; i < tree->options.encoding->ncolumns; i++)
		changed = set_column(updater, changed, tree->options.columns[i],
							 (NullableDatum){updater->values[i], updater->clears});
	updater->inherited = inherited;
	switch_data_triggers(updater, updater->data_triggers != NIL && inherited != NULL &&
									  !tree_inherited_match(tree, before, inherited));
	for (int i = 0; inherited != NULL && i < tree->rules.ninherited; i++)
		changed = set_column(updater, changed, tree->rules.inherited[i], inherited[i]);
	ExecStoreVirtualTuple(after);
	*updater->updated = lasting_set(updater, changed);
	MemoryContextSwitchTo(caller);
	return changed != NULL;
}

Oid
tree_updater_collision(TreeUpdater *updater, bool position_is_free, ItemPointer blocker)
{
	MemoryContext caller =
		MemoryContextSwitchTo(GetPerTupleMemoryContext(updater->estate));
	Oid found = tree_collision_find(
		updater->unique_indexes, updater->target, updater->estate, updater->after,
		&updater->before->tts_tid,
		position_is_free ? updater->tree->position_index.oid : InvalidOid, blocker);

	MemoryContextSwitchTo(caller);
	return found;
}

bool
tree_updater_passes(TreeUpdater *updater, List *checks)
{
	ExprContext *context = GetPerTupleExprContext(updater->estate);

	if (RelationGetDescr(updater->rel)->constr->has_generated_stored)
		ExecComputeStoredGenerated(updater->target, updater->estate, updater->after,
								   CMD_UPDATE);
	context->ecxt_scantuple = updater->after;
	return ExecCheck(ExecPrepareCheck(checks, updater->estate), context);
}

/* To another tree, what BEFORE triggers have changed is an update like any other. */
static void
pass_to_other_tree(TreeUpdater *updater, Tree *other)
{
	if (tree_position_changed(other, updater->before, updater->after))
		tree_raise_interference(updater->rel, "changed a tree column");
	if (tree_inherited_changed(other, updater->before, updater->after))
		tree_raise_interference(updater->rel, "changed an inherited column");
	tree_log_update(updater->rel, other, updater->before, updater->after);
	if (other->rules.ntotals > 0)
		tree_totals_collect(updater->rel, other, updater->before, updater->after);
}

/*
 * Check the version that BEFORE triggers have left.  Raise an error if they skipped the
 * row, or changed its scope or a column of ours.  Log their other changes.
 */
static void
check_before_triggers(TreeUpdater *updater)
{
	Tree *tree = updater->tree;
	ListCell *cell;

	if (!ItemPointerIsValid(&updater->after->tts_tid))
		tree_raise_interference(updater->rel,
								"skipped a row whose position must change");
	for (int i = 0; i < tree->options.encoding->ncolumns; i++)
		if (!tree_column_holds(updater->after, tree->options.columns[i],
							   (NullableDatum){updater->values[i], updater->clears}))
			tree_raise_interference(updater->rel, "changed a tree column");
	if (updater->inherited != NULL
			? !tree_inherited_match(tree, updater->after, updater->inherited)
			: tree_inherited_changed(tree, updater->before, updater->after))
		tree_raise_interference(updater->rel, "changed an inherited column");
	if (tree_scope_changed(tree, updater->before, updater->after))
		tree_raise_interference(updater->rel,
								"changed the scope of a row that is moving");
	tree_log_update(updater->rel, tree, updater->before, updater->after);
	foreach(cell, tree->table->trees)
		if (!tree_is_same(lfirst(cell), tree))
			pass_to_other_tree(updater, lfirst(cell));
}

/*
 * Add context to an error, and hide the failing row from a caller who may not read it.
 * The server would show the new tree columns, taking them for values that the caller
 * supplied.
 */
static void
add_error_context(void *argument)
{
	const TreeUpdater *updater = argument;

	if (!updater->may_read && (geterrcode() == ERRCODE_CHECK_VIOLATION ||
							   geterrcode() == ERRCODE_NOT_NULL_VIOLATION))
		errdetail("The failing row is one that the upkeep of the tree rewrites.");
	errcontext("updating the tree columns of table \"%s\"",
			   RelationGetRelationName(updater->rel));
}

static void
update_row(TreeUpdater *updater)
{
	ErrorContextCallback context = {error_context_stack, add_error_context, updater};

	ItemPointerSetInvalid(&updater->after->tts_tid);
	error_context_stack = &context;
	ExecSimpleRelationUpdate(updater->target, updater->estate, &updater->recheck,
							 updater->before, updater->after);
	error_context_stack = context.previous;
	if (updater->target->ri_TrigDesc &&
		updater->target->ri_TrigDesc->trig_update_before_row)
		check_before_triggers(updater);
	if (updater->capturing != NULL)
		queue_capturing(updater);
}

TupleTableSlot *
tree_updater_version(const TreeUpdater *updater, bool stored)
{
	return stored ? updater->after : updater->before;
}

void
tree_updater_store(TreeUpdater *updater, ItemPointer tid)
{
	HeapTupleHeader header =
		ExecFetchSlotHeapTuple(updater->before, false, NULL)->t_data;
	MemoryContext caller =
		MemoryContextSwitchTo(GetPerTupleMemoryContext(updater->estate));

	/* A command cannot update a version that it has written itself. */
	if (TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetXmin(header)) &&
		HeapTupleHeaderGetCmin(header) >= GetCurrentCommandId(false))
		CommandCounterIncrement();
	updater->estate->es_output_cid = GetCurrentCommandId(true);

	as_upkeep(update_row, updater);
	*tid = updater->after->tts_tid;
	MemoryContextSwitchTo(caller);
}

static void
fire_after_triggers(TreeUpdater *updater)
{
	AfterTriggerEndQuery(updater->estate);
}

void
tree_updater_close(TreeUpdater *updater)
{
	EState *estate = updater->estate;

	CommandCounterIncrement();
	as_upkeep(fire_after_triggers, updater);
	EvalPlanQualEnd(&updater->recheck);
	ExecResetTupleTable(estate->es_tupleTable, false);
	ExecCloseResultRelations(estate);
	ExecCloseRangeTableRelations(estate);
	UnregisterSnapshot(estate->es_snapshot);
	FreeExecutorState(estate);
}
