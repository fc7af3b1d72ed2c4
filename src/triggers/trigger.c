/*
 * trigger.c
 *	  The triggers of a managed table.
 *
 * The BEFORE row trigger makes sure that a row's tree columns cannot collide with
 * another row's.  The AFTER row trigger logs the row if it may need a new position.
 * The statement triggers tell statement.c when to settle the log.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "commands/trigger.h"
#include "locks/version.h"
#include "renumber/writer.h"
#include "rows/inherited.h"
#include "rows/report.h"
#include "totals/collect.h"
#include "triggers/deferred.h"
#include "triggers/place.h"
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
 * A copy of the row with other values in the tree's columns.  The tree columns come
 * from "position" and the inherited ones from "inherited".  Where that argument is NULL
 * they come from "version", and if that is NULL too they are set to NULL.
 */
static HeapTuple
with_tree_columns(TriggerData *data, HeapTuple row, const Tree *tree,
				  const TreePosition *position, const NullableDatum *inherited,
				  TupleTableSlot *version)
{
	int nposition = tree->options.encoding->ncolumns;
	int ncolumns = nposition + tree->rules.ninherited;
	int *columns = palloc(ncolumns * sizeof(int));
	Datum *values = palloc0(ncolumns * sizeof(Datum));
	bool *isnull = palloc0(ncolumns * sizeof(bool));

	if (position != NULL)
		tree_position_values(tree, &tree->options.shape, position, values);
	for (int i = 0; i < ncolumns; i++)
	{
		columns[i] = i < nposition ? tree->options.columns[i]
								   : tree->rules.inherited[i - nposition];
		if (i < nposition && position != NULL)
			continue;
		if (i >= nposition && inherited != NULL)
		{
			values[i] = inherited[i - nposition].value;
			isnull[i] = inherited[i - nposition].isnull;
		}
		else if (version != NULL)
			values[i] = slot_getattr(version, columns[i], &isnull[i]);
		else
			isnull[i] = true;
	}
	return heap_modify_tuple_by_cols(row, RelationGetDescr(data->tg_relation), ncolumns,
									 columns, values, isnull);
}

/* Is any of the row's tree columns not NULL? */
static bool
has_any_position(const Tree *tree, TupleTableSlot *slot)
{
	for (int i = 0; i < tree->options.encoding->ncolumns; i++)
		if (!slot_attisnull(slot, tree->options.columns[i]))
			return true;
	return false;
}

/*
 * Keep track of whether all of the statement's new rows have one parent.  If they have,
 * take_parent_turn takes that parent's turn before the foreign key checks the first
 * row, since the check's lock would be in a mover's way.  The turns of several parents
 * must be taken in order, and are left for the end of the statement.
 */
static void
note_parent(TreeStatement *statement, Tree *tree, TupleTableSlot *slot)
{
	uint32 hash = tree_link_hash(tree, tree_row_of(tree, slot), TREE_KEY_PARENT);

	statement->needs_turn = statement->rows_seen++ == 0 ||
							(statement->needs_turn && hash == statement->parent_hash);
	statement->parent_hash = hash;
}

static void
take_parent_turn(Relation rel, Tree *tree, TreeLog *log, TupleTableSlot *slot)
{
	TreeStatement *statement =
		tree_activity_find(log->activity, TRIGGER_EVENT_INSERT, tree_trigger_depth());

	if (statement == NULL || !statement->needs_turn || tree_log_has_pending(log))
		return;
	statement->needs_turn = false;
	tree_take_parent_turn(rel, tree, slot);
}

/* Give the new row its position, or else NULLs until the statement ends. */
static HeapTuple
before_insert(TriggerData *data, HeapTuple row, Tree *tree, TreeLog *log,
			  TreeStatement *statement)
{
	TupleTableSlot *slot = data->tg_trigslot;
	TreePlacement placed;

	if (tree_place_row(data->tg_relation, tree, log, slot, &placed))
		return with_tree_columns(data, row, tree, &placed.position, placed.inherited,
								 NULL);
	tree_take_scope_turn(tree, slot);
	if (tree->turns == TREE_TURNS_BY_PARENT)
		note_parent(statement, tree, slot);
	if (has_any_position(tree, slot))
		tree_log_keep_proposal(data->tg_relation, tree, slot);
	else if (tree->rules.ninherited == 0)
		return row;
	return with_tree_columns(data, row, tree, NULL, NULL, NULL);
}

/* Keep the old values in our columns, whatever the statement has written to them. */
static HeapTuple
before_update(TriggerData *data, HeapTuple row, Tree *tree, TreeLog *log)
{
	TupleTableSlot *before = data->tg_trigslot;
	bool rescoped = tree_scope_changed(tree, before, data->tg_newslot);
	TreePosition spare;

	if (rescoped)
		tree_require_same_partition(data->tg_relation, data->tg_newslot);
	/* The row's gate is named after its old scope, so it must be passed now. */
	if (rescoped && tree_has_pins(tree))
		tree_lock_as_mover(data->tg_relation, tree, before);
	/* In the new scope another row may have its position, so it gets a spare one. */
	if (rescoped && has_any_position(tree, before))
	{
		log->blocks_placing = true;
		tree_spare_position(tree, &spare);
		return with_tree_columns(data, row, tree, &spare, NULL, before);
	}
	if (tree_position_changed(tree, before, data->tg_newslot) ||
		tree_inherited_changed(tree, before, data->tg_newslot))
		return with_tree_columns(data, row, tree, NULL, NULL, before);
	return row;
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
before_row(TriggerData *data, const TreeTable *table)
{
	Relation rel = data->tg_relation;
	TriggerEvent event = data->tg_event;
	TreeStatement *statement =
		tree_statement_writes(rel, table, event & TRIGGER_EVENT_OPMASK);
	HeapTuple row = tree_row_as_given(data);
	ListCell *cell;

	foreach(cell, table->trees)
	{
		Tree *tree = lfirst(cell);
		TreeLog *log = tree_log(rel, tree->options.number);

		Assert(list_member_ptr(log->activity->open, statement));
		if (TRIGGER_FIRED_BY_INSERT(event))
			row = before_insert(data, row, tree, log, statement);
		else if (tree_statement_is_action(rel, table))
			log_action(data, tree, statement);
		if (TRIGGER_FIRED_BY_UPDATE(event))
			row = before_update(data, row, tree, log);
	}
	return row;
}

/* Log an update, once it is clear that no later trigger has changed our columns. */
static void
after_update(Relation rel, Tree *tree, TupleTableSlot *before, TupleTableSlot *after)
{
	bool rescoped = tree_scope_changed(tree, before, after);
	bool repositioned = tree_position_changed(tree, before, after);

	if (repositioned && !rescoped)
		tree_raise_interference(rel, "changed a tree column");
	if (tree_inherited_changed(tree, before, after))
		tree_raise_interference(rel, "changed an inherited column");
	/* A later trigger changed the scope, so the old gate is yet to be passed. */
	if (rescoped && !repositioned && tree_has_pins(tree) &&
		has_any_position(tree, before))
		tree_lock_as_moved(rel, tree, before);
	tree_log_update(rel, tree, before, after);
}

/* Log the row, unless it has its position and keeps it, and collect it for totals. */
static void
after_row(TriggerData *data, Tree *tree)
{
	Relation rel = data->tg_relation;
	TupleTableSlot *slot = data->tg_trigslot;

	if (TRIGGER_FIRED_BY_INSERT(data->tg_event))
	{
		TreeLog *log = tree_log(rel, tree->options.number);

		take_parent_turn(rel, tree, log, slot);
		tree_place_log_insert(rel, tree, log, slot, has_any_position(tree, slot));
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
 * the turn later.
 */
static void
before_statement(TriggerData *data, const TreeTable *table)
{
	ListCell *cell;

	foreach(cell, table->trees)
		if (((Tree *) lfirst(cell))->options.nscope == 0)
			tree_take_scope_turn(lfirst(cell), NULL);
	tree_activity_open(tree_table_activity(data->tg_relation),
					   data->tg_event & TRIGGER_EVENT_OPMASK);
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
	/* A guard, which is a trigger with an argument, only has to make that check. */
	if (data->tg_trigger->tgnargs > 0 || table->suspended)
		return PointerGetDatum(tree_row_as_given(data));
	if (TRIGGER_FIRED_FOR_STATEMENT(event) && TRIGGER_FIRED_BEFORE(event))
		before_statement(data, table);
	else if (TRIGGER_FIRED_FOR_STATEMENT(event))
		tree_statement_finished(data->tg_relation, event & TRIGGER_EVENT_OPMASK);
	else if (TRIGGER_FIRED_AFTER(event))
	{
		tree_activity(table->root)->uncollected--;
		foreach(cell, table->trees)
			after_row(data, lfirst(cell));
	}
	else
		return PointerGetDatum(before_row(data, table));
	return PointerGetDatum(NULL);
}
