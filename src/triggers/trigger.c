/*
 * trigger.c
 *	  The triggers of a managed table.
 *
 * The BEFORE row trigger gives a row its values, or makes sure that they cannot collide
 * with another row's.  The AFTER row trigger logs the row if upkeep must look at it.
 * The statement triggers tell statement.c when to settle the log.
 */
#include "postgres.h"

#include "catalog/citus.h"
#include "catalog/pg_trigger.h"
#include "commands/trigger.h"
#include "locks/version.h"
#include "rows/inherited.h"
#include "rows/report.h"
#include "totals/collect.h"
#include "triggers/deferred.h"
#include "triggers/parent.h"
#include "triggers/place.h"
#include "triggers/policies.h"
#include "triggers/prepare.h"
#include "triggers/several.h"
#include "triggers/statement.h"
#include "triggers/trigger.h"

PG_FUNCTION_INFO_V1(tree_description);
PG_FUNCTION_INFO_V1(tree_upkeep);

TriggerData *
tree_trigger_data(FunctionCallInfo fcinfo)
{
	if (!CALLED_AS_TRIGGER(fcinfo))
		ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
				errmsg("this function can only be called as a trigger"),
				errhint("Call tree_attach, which creates the triggers."));
	return (TriggerData *) fcinfo->context;
}

HeapTuple
tree_row_as_given(TriggerData *data)
{
	if (!TRIGGER_FIRED_FOR_ROW(data->tg_event) || TRIGGER_FIRED_AFTER(data->tg_event))
		return NULL;
	return TRIGGER_FIRED_BY_UPDATE(data->tg_event) ? data->tg_newtuple
												   : data->tg_trigtuple;
}

/*
 * The trigger whose arguments hold a tree's options.  When it fires, it only checks
 * that upkeep is complete, so a write fails even if all our other triggers are gone.
 */
Datum
tree_description(PG_FUNCTION_ARGS)
{
	TriggerData *data = tree_trigger_data(fcinfo);

	/*
	 * The trigger is ENABLE ALWAYS only as a sign that the owner has confirmed it
	 * (catalog/trust.c).  It has nothing to check on a replica.
	 */
	if (SessionReplicationRole != SESSION_REPLICATION_ROLE_REPLICA &&
		!tree_awaits_restore(data->tg_relation, data->tg_trigger))
		(void) tree_table_get(data->tg_relation, TREE_FOR_UPKEEP);
	return PointerGetDatum(tree_row_as_given(data));
}

/*
 * If all of the statement's new rows have one parent, take that parent's turn before
 * the foreign key checks the first row, since the check's lock would be in a mover's
 * way. The turns of several parents must be taken in order, and are left for the end.
 */
static void
take_parent_turn(Relation rel, Tree *tree, TreeLog *log, TupleTableSlot *slot)
{
	TreeStatement *statement =
		tree_activity_find(log->activity, TRIGGER_EVENT_INSERT, tree_trigger_depth());
	TreePlacing *placing =
		statement ? tree_statement_placing(statement, tree->options.number) : NULL;

	if (placing == NULL || !placing->needs_turn || tree_log_has_pending(log))
		return;
	placing->needs_turn = false;
	tree_take_parent_turn(rel, tree, slot);
}

/*
 * Log a row that a foreign key's action gives a new parent, before it is written.
 *
 * The action's AFTER row triggers fire after the statement triggers of the query that
 * set it off, and those should see a settled tree.  The change names the old version,
 * which leads to the new one.  It is logged again later, which does no harm.  Any other
 * change cannot be logged ahead, and keeps the tree from being settled early.
 */
static void
log_action(TriggerData *data, Tree *tree, TreeStatement *statement)
{
	TupleTableSlot *before = data->tg_trigslot;
	uint16 what = TRIGGER_FIRED_BY_UPDATE(data->tg_event)
					  ? tree_log_classify(tree, before, data->tg_newslot)
					  : CHANGE_DELETED;

	if ((what & ~CHANGE_INPUT) == CHANGE_MOVED)
		tree_log_add_with_old(data->tg_relation, tree, what, &before->tts_tid, before);
	else if (what != 0)
		statement->has_unlogged_action = true;
}

static HeapTuple
before_row(FunctionCallInfo fcinfo, const TreeTable *table)
{
	TriggerData *data = (TriggerData *) fcinfo->context;
	Relation rel = data->tg_relation;
	TriggerEvent event = data->tg_event;
	TreeStatement *statement =
		tree_statement_writes(rel, table, event & TRIGGER_EVENT_OPMASK);
	ListCell *cell;

	tree_activity(table->root)->uncollected++;
	if (TRIGGER_FIRED_BY_INSERT(event))
		return tree_prepare_row(data, table, tree_user_triggers(fcinfo, table), false);
	if (tree_statement_is_action(rel, table))
		foreach(cell, table->trees)
			log_action(data, lfirst(cell), statement);
	if (TRIGGER_FIRED_BY_DELETE(event))
		return data->tg_trigtuple;
	return tree_prepare_row(data, table, tree_user_triggers(fcinfo, table), false);
}

/*
 * A guard sorts before the user's BEFORE row triggers, and shows them the row's values.
 * A statement may still have a trigger of another shape, which is no defect any more.
 */
static HeapTuple
guard_row(FunctionCallInfo fcinfo, const TreeTable *table)
{
	TriggerData *data = (TriggerData *) fcinfo->context;
	TriggerEvent event = data->tg_event;
	const TreeUserTriggers *triggers = tree_user_triggers(fcinfo, table);

	if (!TRIGGER_FIRED_FOR_ROW(event) || !TRIGGER_FIRED_BEFORE(event) ||
		TRIGGER_FIRED_BY_DELETE(event) ||
		!(triggers->between &
		  (TRIGGER_FIRED_BY_INSERT(event) ? TRIGGER_TYPE_INSERT : TRIGGER_TYPE_UPDATE)))
		return tree_row_as_given(data);
	(void) tree_statement_writes(data->tg_relation, table,
								 event & TRIGGER_EVENT_OPMASK);
	return tree_prepare_row(data, table, triggers, true);
}

/*
 * Log an update.  Our columns have other values only if the row was placed or given a
 * spare position, or if a later trigger has changed them, and then it was not placed.
 */
static void
after_update(Relation rel, Tree *tree, TupleTableSlot *before, TupleTableSlot *after)
{
	uint16 what = tree_log_classify(tree, before, after);
	bool rescoped = (what & CHANGE_RESCOPED) != 0;
	bool repositioned = tree_position_changed(tree, before, after);
	bool inherits = tree_inherited_changed(tree, before, after);
	bool is_last;

	if (what == 0 && !repositioned && !inherits)
		return;
	is_last = tree_prepares_updates_last(rel, tree->table);
	if (repositioned && !rescoped && !is_last)
		tree_raise_interference(rel, "changed a tree column");
	if (inherits && !is_last)
		tree_raise_interference(rel, "changed an inherited column");
	/* A later trigger changed the scope, so the old gate is yet to be passed. */
	if (rescoped && !repositioned && tree_has_pins(tree) &&
		tree_has_any_position(tree, before))
		tree_lock_as_moved(rel, tree, before);

	if (is_last && (repositioned || rescoped) &&
		tree_place_was_ahead(rel, tree, before, after))
		what |= CHANGE_AHEAD;
	if (inherits)
		what |= CHANGE_INHERITED | CHANGE_INPUT;
	tree_log_add_with_old(rel, tree, what, &after->tts_tid, before);
}

/* Log the row, unless it has its position and keeps it, and collect it for totals. */
static void
after_row(TriggerData *data, Tree *tree)
{
	Relation rel = data->tg_relation;
	TupleTableSlot *slot = data->tg_trigslot;
	TreeLog *log = tree_log(rel, tree->options.number);

	/* Upkeep takes the turns of several parents in key order, so it must start with
	 * none. */
	if (log->loan.has_predecessor)
		tree_parent_give_back(log);
	if (TRIGGER_FIRED_BY_INSERT(data->tg_event))
	{
		if (tree->turns == TREE_TURNS_BY_PARENT)
			take_parent_turn(rel, tree, log, slot);
		tree_place_log_insert(rel, tree, log, slot, tree_has_any_position(tree, slot));
	}
	else if (TRIGGER_FIRED_BY_DELETE(data->tg_event))
	{
		tree_require_plain_delete(rel, slot);
		tree_log_add_with_old(rel, tree, CHANGE_DELETED | CHANGE_VACATED,
							  &slot->tts_tid, slot);
	}
	else
		after_update(rel, tree, slot, data->tg_newslot);
	if (tree->rules.ntotals > 0)
		tree_totals_collect_event(data, tree);
}

/*
 * Open the statement.  In a nested set without a scope, take the turn first, before the
 * statement has locked any row.  Even a statement that moves nothing takes it: whoever
 * has the turn may have to shift the statement's rows, and this transaction may want
 * the turn later.  Only an UPDATE of the table's other trees goes without.
 */
static void
before_statement(TriggerData *data, const TreeTable *table)
{
	ListCell *cell;

	foreach(cell, table->trees)
	{
		Tree *tree = lfirst(cell);

		tree_require_fit_shard(tree->relid, &tree->options);
		if (tree->options.nscope == 0 && tree->turns == TREE_TURNS_BY_SCOPE &&
			!tree_statement_passes_by(data, tree))
			tree_take_scope_turn(tree, NULL);
	}
	tree_activity_open(tree_table_activity(data->tg_relation),
					   data->tg_event & TRIGGER_EVENT_OPMASK);
	tree_guard_user_triggers(data, table);
}

/* The function of all the working triggers of a managed table. */
Datum
tree_upkeep(PG_FUNCTION_ARGS)
{
	TriggerData *data = tree_trigger_data(fcinfo);
	TriggerEvent event = data->tg_event;
	const TreeTable *table;
	ListCell *cell;

	/* This is no TRUNCATE, but an event that statement.c has queued. */
	if (TRIGGER_FIRED_BY_TRUNCATE(event))
	{
		if (!tree_statement_event(data->tg_relation))
			tree_deferred_fire(data->tg_relation);
		return PointerGetDatum(NULL);
	}
	if (tree_awaits_restore(data->tg_relation, data->tg_trigger))
		return PointerGetDatum(tree_row_as_given(data));
	table = tree_table_get(data->tg_relation, TREE_FOR_UPKEEP);
	if (table->suspended)
	{
		tree_restore_key_check(fcinfo);
		return PointerGetDatum(tree_row_as_given(data));
	}
	if (tree_is_guard(data->tg_trigger))
		return PointerGetDatum(guard_row(fcinfo, table));
	if (TRIGGER_FIRED_FOR_STATEMENT(event) && TRIGGER_FIRED_BEFORE(event))
		before_statement(data, table);
	else if (TRIGGER_FIRED_FOR_STATEMENT(event))
		tree_statement_finished(data->tg_relation, event & TRIGGER_EVENT_OPMASK);
	else if (TRIGGER_FIRED_AFTER(event))
	{
		tree_activity(table->root)->uncollected--;
		tree_policies_note_row(data, table->root);
		foreach(cell, table->trees)
			after_row(data, lfirst(cell));
	}
	else
		return PointerGetDatum(before_row(fcinfo, table));
	return PointerGetDatum(NULL);
}
