/*
 * trigger.c
 *	  The triggers of a managed table.
 *
 * Before a row is written they see that its tree columns can collide with no
 * other's.  After it they collect it, if it may need a new position.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "commands/trigger.h"
#include "locks/version.h"
#include "renumber/writer.h"
#include "rows/inherited.h"
#include "rows/report.h"
#include "totals/totals.h"
#include "triggers/place.h"
#include "triggers/statement.h"

PG_FUNCTION_INFO_V1(tree_description);
PG_FUNCTION_INFO_V1(tree_upkeep);

static TriggerData *
trigger_data(FunctionCallInfo fcinfo)
{
	if (!CALLED_AS_TRIGGER(fcinfo))
		ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
				errmsg("this function can only be called as a trigger"),
				errhint("Call tree_attach, which creates the triggers."));
	return (TriggerData *) fcinfo->context;
}

static HeapTuple
unchanged(TriggerData *data)
{
	if (!TRIGGER_FIRED_FOR_ROW(data->tg_event) || TRIGGER_FIRED_AFTER(data->tg_event))
		return NULL;
	return TRIGGER_FIRED_BY_UPDATE(data->tg_event) ? data->tg_newtuple
												   : data->tg_trigtuple;
}

/* It exists for its arguments (options.c), and notices if all the others are gone. */
Datum
tree_description(PG_FUNCTION_ARGS)
{
	TriggerData *data = trigger_data(fcinfo);

	/* It fires on a replica only because ENABLE ALWAYS is the owner's word (trust.c).
	 */
	if (SessionReplicationRole != SESSION_REPLICATION_ROLE_REPLICA &&
		!tree_awaits_restore(data->tg_relation, data->tg_trigger))
		(void) tree_table_get(data->tg_relation, TREE_FOR_UPKEEP);
	return PointerGetDatum(unchanged(data));
}

/*
 * The new row with these tree columns: from a position, else from another version,
 * else NULL.  Likewise its inherited columns.
 */
static HeapTuple
with_columns(TriggerData *data, HeapTuple row, const Tree *tree,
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

static bool
has_any_position(const Tree *tree, TupleTableSlot *slot)
{
	for (int i = 0; i < tree->options.encoding->ncolumns; i++)
		if (!slot_attisnull(slot, tree->options.columns[i]))
			return true;
	return false;
}

/*
 * The foreign key's check of a new row is in a mover's way, so it should not come
 * before the parent's turn.  Several turns have an order, and are left to upkeep.
 */
static void
note_family(TreeStatement *statement, Tree *tree, TupleTableSlot *slot)
{
	TreeArena arena;
	uint32 family;

	tree_arena_init(&arena, CurrentMemoryContext);
	family = tree_link_hash(tree, tree_row_read(tree, &arena, slot), TREE_KEY_PARENT);
	statement->one_family = statement->inserted++ == 0 ||
							(statement->one_family && family == statement->family);
	statement->family = family;
}

static void
take_family_turn(Relation rel, Tree *tree, TupleTableSlot *slot)
{
	TreeLog *log = tree_log(rel, tree->options.number);
	TreeStatement *statement =
		tree_log_find(log, TRIGGER_EVENT_INSERT, tree_trigger_depth());

	if (statement == NULL || !statement->one_family || log->count > log->settled)
		return;
	statement->one_family = false;
	tree_take_parent_turn(rel, tree, slot);
}

/* The row gets its final position, or else NULL until the statement ends. */
static HeapTuple
before_insert(TriggerData *data, HeapTuple row, Tree *tree, TreeLog *log,
			  TreeStatement *statement)
{
	TupleTableSlot *slot = data->tg_trigslot;
	TreePosition position;
	NullableDatum *inherited = NULL;

	if (tree_place_early(data->tg_relation, tree, log, slot, &position, &inherited))
	{
		if (!tree->table->prepares_last)
			tree_log_claimed(data->tg_relation, tree, &position);
		return with_columns(data, row, tree, &position, inherited, NULL);
	}
	tree_take_turn(tree, slot);
	if (tree->turns == TREE_TURNS_BY_PARENT)
		note_family(statement, tree, slot);
	if (has_any_position(tree, slot))
		tree_log_proposal(data->tg_relation, tree, slot);
	else if (tree->rules.ninherited == 0)
		return row;
	return with_columns(data, row, tree, NULL, NULL, NULL);
}

/* Whatever the statement wrote to our columns, they keep their values for now. */
static HeapTuple
before_update(TriggerData *data, HeapTuple row, Tree *tree, TreeLog *log)
{
	TupleTableSlot *before = data->tg_trigslot;
	bool rescoped = tree_scope_changed(tree, before, data->tg_newslot);
	TreePosition spare;

	if (rescoped)
		tree_require_same_partition(data->tg_relation, data->tg_newslot);
	/* Those who pin it know it by its old scope. */
	if (rescoped && tree_has_pins(tree))
		tree_lock_as_mover(data->tg_relation, tree, before);
	/* Its position may be another's in the new scope. */
	if (rescoped && has_any_position(tree, before))
	{
		log->holds_back = true;
		tree_spare_position(tree, &spare);
		return with_columns(data, row, tree, &spare, NULL, before);
	}
	if (tree_position_changed(tree, before, data->tg_newslot) ||
		tree_inherited_changed(tree, before, data->tg_newslot))
		return with_columns(data, row, tree, NULL, NULL, before);
	return row;
}

/*
 * The AFTER triggers of a foreign key's action fire behind the statement triggers of
 * the query that set it off.  For those to see a settled tree, a new parent is logged
 * ahead: by the old version, which leads to the new.  Logging it again does no harm.
 */
static void
log_action(TriggerData *data, Tree *tree, TreeStatement *statement)
{
	TupleTableSlot *before = data->tg_trigslot;
	uint16 what = TRIGGER_FIRED_BY_UPDATE(data->tg_event)
					  ? tree_log_classify(tree, before, data->tg_newslot)
					  : CHANGE_DELETED;
	TreeRow *old;

	if ((what & ~CHANGE_INPUT) != CHANGE_MOVED)
	{
		statement->cascades |= what != 0;
		return;
	}
	old = tree_row_read(tree, &tree_log(data->tg_relation, tree->options.number)->arena,
						before);
	tree_log_add(data->tg_relation, tree, what, &before->tts_tid)->old = old;
}

static HeapTuple
before_row(TriggerData *data, const TreeTable *table)
{
	Relation rel = data->tg_relation;
	TriggerEvent event = data->tg_event;
	TreeLog *log = tree_table_log(rel);
	TreeStatement *statement =
		tree_statement_writes(rel, table, log, event & TRIGGER_EVENT_OPMASK);
	HeapTuple row = unchanged(data);
	ListCell *cell;

	foreach(cell, table->trees)
	{
		Tree *tree = lfirst(cell);

		if (log->number != tree->options.number)
			log = tree_log(rel, tree->options.number);
		if (TRIGGER_FIRED_BY_INSERT(event))
			row = before_insert(data, row, tree, log, statement);
		else if (tree_statement_is_action(rel, table))
			log_action(data, tree, statement);
		if (TRIGGER_FIRED_BY_UPDATE(event))
			row = before_update(data, row, tree, log);
	}
	return row;
}

/* Log the row, unless it has its position and keeps it. */
static void
after_row(TriggerData *data, Tree *tree)
{
	Relation rel = data->tg_relation;
	TupleTableSlot *slot = data->tg_trigslot;

	if (TRIGGER_FIRED_BY_INSERT(data->tg_event))
	{
		take_family_turn(rel, tree, slot);
		if (!tree->places_early || !has_any_position(tree, slot))
			tree_log_insert(rel, tree, slot);
		else if (!tree->table->prepares_last)
			tree_log_doubt(rel, tree, slot);
	}
	else if (TRIGGER_FIRED_BY_DELETE(data->tg_event))
	{
		tree_require_plain_delete(rel, slot);
		tree_log_delete(rel, tree, slot);
	}
	else
	{
		if (tree_position_changed(tree, slot, data->tg_newslot) &&
			!tree_scope_changed(tree, slot, data->tg_newslot))
			tree_raise_interference(rel, "changed a tree column");
		if (tree_inherited_changed(tree, slot, data->tg_newslot))
			tree_raise_interference(rel, "changed an inherited column");
		/* A later trigger changed the scope, so the old gate is yet to be passed. */
		if (tree_has_pins(tree) && has_any_position(tree, slot) &&
			tree_scope_changed(tree, slot, data->tg_newslot) &&
			!tree_position_changed(tree, slot, data->tg_newslot))
			tree_lock_as_moved(rel, tree, slot);
		tree_log_update(rel, tree, slot, data->tg_newslot);
	}
	if (tree->rules.ntotals > 0)
		tree_totals_collect_event(data, tree);
}

/*
 * Without a scope, the turn can be taken before the statement has locked any row.
 * Even one that moves nothing takes it: the writer whose turn it is may have to
 * shift those rows, and this transaction may yet want the turn.
 */
static void
before_statement(TriggerData *data, const TreeTable *table)
{
	ListCell *cell;

	foreach(cell, table->trees)
		if (((Tree *) lfirst(cell))->options.nscope == 0)
			tree_take_turn(lfirst(cell), NULL);
	tree_statement_fired(data->tg_relation, data->tg_event & TRIGGER_EVENT_OPMASK);
}

Datum
tree_upkeep(PG_FUNCTION_ARGS)
{
	TriggerData *data = trigger_data(fcinfo);
	TriggerEvent event = data->tg_event;
	const TreeTable *table;
	ListCell *cell;

	if (TRIGGER_FIRED_BY_TRUNCATE(event))
	{
		tree_statement_event(data->tg_relation);
		return PointerGetDatum(NULL);
	}
	if (tree_awaits_restore(data->tg_relation, data->tg_trigger))
		return PointerGetDatum(unchanged(data));
	table = tree_table_get(data->tg_relation, TREE_FOR_UPKEEP);
	/* A guard, the one with an argument, only has to get this far (inventory.c). */
	if (data->tg_trigger->tgnargs > 0 || table->suspended)
		return PointerGetDatum(unchanged(data));
	if (TRIGGER_FIRED_FOR_STATEMENT(event) && TRIGGER_FIRED_BEFORE(event))
		before_statement(data, table);
	else if (TRIGGER_FIRED_FOR_STATEMENT(event))
		tree_statement_finished(data->tg_relation, event & TRIGGER_EVENT_OPMASK);
	else if (TRIGGER_FIRED_AFTER(event))
	{
		tree_table_log(data->tg_relation)->root->uncollected--;
		foreach(cell, table->trees)
			after_row(data, lfirst(cell));
	}
	else
		return PointerGetDatum(before_row(data, table));
	return PointerGetDatum(NULL);
}
