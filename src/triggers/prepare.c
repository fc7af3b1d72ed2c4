/*
 * prepare.c
 *	  What a row's tree columns and inherited columns hold as it is stored.
 *
 * They hold what place.c finds.  If the row must wait for the end of the statement, a
 * new one has NULLs there, and another its old values.
 *
 * Where the user has BEFORE row triggers, the row is placed ahead of them too, as a
 * "preview".  That stands unless they change something that it was computed from.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/sysattr.h"
#include "catalog/pg_trigger.h"
#include "renumber/writer.h"
#include "rows/derived.h"
#include "rows/inherited.h"
#include "rows/report.h"
#include "triggers/executor.h"
#include "triggers/key_check.h"
#include "triggers/place.h"
#include "triggers/prepare.h"
#include "triggers/several.h"
#include "utils/memutils.h"

/* One tree's part in the preview of a statement's last row. */
typedef struct TreePreview
{
	uint64
		begun; /* the activity's count; another statement may have changed the tree */
	const Tree *tree;
	TreePlacement placement;
	HeapTuple given; /* the row as the statement gave it */
	HeapTuple shown; /* ... and as the user's triggers got it */
} TreePreview;

/* A row on its way through our BEFORE trigger. */
typedef struct Write
{
	TriggerData *data;
	Relation rel;
	TupleTableSlot *before; /* NULL for an INSERT */
	TupleTableSlot *slot;
	HeapTuple row; /* the same, with the values of the trees so far */
	TreeStatement *statement;
	bool is_preview;
	bool was_previewed;
	bool may_place;
	bool must_be_shown; /* may it only have values that its preview had? */
	bool is_placed;		/* has it got a node, in the last tree so far? */
} Write;

bool
tree_has_any_position(const Tree *tree, TupleTableSlot *slot)
{
	for (int i = 0; i < tree->options.encoding->ncolumns; i++)
		if (!slot_attisnull(slot, tree->options.columns[i]))
			return true;
	return false;
}

/*
 * Give the row other values in the tree's columns.  Those that the placement lacks come
 * from "version", and if that is NULL too they are set to NULL.
 */
static void
set_columns(Write *write, const Tree *tree, const TreePlacement *placement,
			HeapTuple version)
{
	TupleDesc desc = RelationGetDescr(write->rel);
	int nposition = tree->options.encoding->ncolumns;
	int ncolumns = nposition + tree->rules.ninherited;
	int *columns = palloc(ncolumns * sizeof(int));
	Datum *values = palloc0(ncolumns * sizeof(Datum));
	bool *isnull = palloc0(ncolumns * sizeof(bool));

	if (placement->has_position)
		tree_position_values(tree, &tree->options.shape, &placement->position, values);
	for (int i = 0; i < ncolumns; i++)
	{
		columns[i] = i < nposition ? tree->options.columns[i]
								   : tree->rules.inherited[i - nposition];
		if (i < nposition && placement->has_position)
			continue;
		if (i >= nposition && placement->inherited != NULL)
		{
			values[i] = placement->inherited[i - nposition].value;
			isnull[i] = placement->inherited[i - nposition].isnull;
		}
		else if (version != NULL)
			values[i] = heap_getattr(version, columns[i], desc, &isnull[i]);
		else
			isnull[i] = true;
	}
	write->row =
		heap_modify_tuple_by_cols(write->row, desc, ncolumns, columns, values, isnull);
}

static void
keep_preview(const Write *write, const Tree *tree, const TreeLog *log,
			 const TreePlacement *placement, HeapTuple given)
{
	TreePlacing *placing =
		tree_statement_placing(write->statement, tree->options.number);
	MemoryContext context = AllocSetContextCreate(
		TopTransactionContext, "nested_tree preview", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	TreePreview *preview = palloc(sizeof(TreePreview));
	TreeArena arena;

	*preview = (TreePreview){log->activity->begun, tree, *placement,
							 heap_copytuple(given), heap_copytuple(write->row)};
	tree_arena_init(&arena, context);
	if (placement->has_position)
		tree_position_keep(tree, &arena, &preview->placement.position);
	if (placement->inherited != NULL)
		preview->placement.inherited =
			tree_inherited_copy(tree, write->rel, placement->inherited, context);
	placing->preview = preview;
	MemoryContextSwitchTo(caller);
}

/* Take the tree's preview from the statement.  It then lasts as long as the row. */
static const TreePreview *
take_preview(const Write *write, const Tree *tree)
{
	TreePlacing *placing;
	TreePreview *preview;

	if (write->statement->placings == NIL)
		return NULL;
	placing = tree_statement_placing(write->statement, tree->options.number);
	if ((preview = placing->preview) == NULL)
		return NULL;
	MemoryContextSetParent(GetMemoryChunkContext(preview), CurrentMemoryContext);
	placing->preview = NULL;
	return write->was_previewed && preview->tree == tree ? preview : NULL;
}

/* Have the user's triggers left the tree columns as they were shown? */
static bool
keeps_position(const Write *write, const Tree *tree, const TreePreview *preview)
{
	for (int i = 0; i < tree->options.encoding->ncolumns; i++)
		if (!tree_versions_agree(write->slot, preview->shown, tree->options.columns[i]))
			return false;
	return true;
}

static bool
preview_stands(const Write *write, const Tree *tree, const TreeLog *log,
			   const TreePreview *preview)
{
	int attnum = -1;

	for (int i = 0; i < tree->nkeys; i++)
		if ((i != TREE_KEY_ID || tree->options.shape.sorted) &&
			!tree_versions_agree(write->slot, preview->shown, tree->keys[i].attnum))
			return false;
	while ((attnum = bms_next_member(tree->rules.inherited_inputs, attnum)) >= 0)
		if (!tree_versions_agree(write->slot, preview->shown, attnum))
			return false;
	return preview->begun == log->activity->begun &&
		   (write->before != NULL || keeps_position(write, tree, preview));
}

/* Keep track of whether all of the statement's new rows have one parent. */
static void
note_parent(const Write *write, Tree *tree, const TreeLog *log)
{
	TreePlacing *placing = tree_statement_placing(
		tree_activity_find(log->activity, TRIGGER_EVENT_INSERT, tree_trigger_depth()),
		tree->options.number);
	uint32 hash = tree_link_hash(tree, tree_row_of(tree, write->slot), TREE_KEY_PARENT);

	placing->needs_turn = placing->rows_inserted++ == 0 ||
						  (placing->needs_turn && hash == placing->parent_hash);
	placing->parent_hash = hash;
}

/* Give the new row its values, or else NULLs until the statement ends. */
static void
finish_insert(Write *write, Tree *tree, TreeLog *log, const TreePlacement *placement)
{
	bool is_given = tree_has_any_position(tree, write->slot);

	if (tree->turns == TREE_TURNS_BY_PARENT &&
		(!placement->has_position || log->checks_inserts))
		note_parent(write, tree, log);
	if (!placement->has_position)
	{
		tree_take_scope_turn(tree, write->slot);
		if (is_given)
			tree_log_keep_proposal(write->rel, tree, write->slot);
		else if (tree->rules.ninherited == 0)
			return;
	}
	set_columns(write, tree, placement, NULL);
}

/* Give the row its new values or its old ones, whatever the statement has written. */
static void
finish_update(Write *write, Tree *tree, TreeLog *log, TreePlacement *placement,
			  bool rescoped)
{
	/* In the new scope another row may have its position, so it gets a spare one. */
	if (rescoped && !placement->has_position && !write->is_preview &&
		tree_has_any_position(tree, write->before))
	{
		placement->has_position = true;
		tree_spare_position(tree, &placement->position);
		if (tree_places_ahead(tree))
		{
			/* A spare node has no tag, and so passes for a root only where none has. */
			log->blocks_placing |= !tree->options.tagged;
			log->checks_inserts = true;
			tree_log_keep_claimed(write->rel, tree, &placement->position);
		}
	}
	if (placement->has_position || placement->inherited != NULL ||
		tree_position_changed(tree, write->before, write->slot) ||
		tree_inherited_changed(tree, write->before, write->slot))
		set_columns(write, tree, placement, write->data->tg_trigtuple);
}

static void
prepare_for_tree(Write *write, Tree *tree)
{
	TreeLog *log = tree_log(write->rel, tree->options.number);
	const TreePreview *preview = take_preview(write, tree);
	bool rescoped =
		write->before != NULL && tree_scope_changed(tree, write->before, write->slot);
	TupleTableSlot *slot = write->slot;
	HeapTuple given = write->row;
	TreePlacement placement;
	bool placed = preview != NULL && preview_stands(write, tree, log, preview);

	if (rescoped)
		tree_require_same_partition(write->rel, slot);
	/* The row's gate is named after its old scope, so it must be passed now. */
	if (rescoped && tree_has_pins(tree))
		tree_lock_as_mover(write->rel, tree, write->before);

	/* The position that we showed is no proposal of the INSERT's. */
	if (preview != NULL && write->before == NULL &&
		!(placed && preview->placement.has_position) &&
		keeps_position(write, tree, preview))
	{
		set_columns(write, tree, &(TreePlacement){0}, preview->given);
		write->slot =
			MakeSingleTupleTableSlot(slot->tts_tupleDescriptor, &TTSOpsHeapTuple);
		ExecStoreHeapTuple(write->row, write->slot, false);
		ItemPointerSetInvalid(&write->slot->tts_tid);
	}
	if (placed)
		placement = preview->placement;
	else if (!write->may_place || write->must_be_shown)
		tree_leave_for_upkeep(tree, log, write->before);
	else
	{
		if (preview != NULL)
			tree_statement_placing(write->statement, tree->options.number)
				->rows_placed--;
		placed = tree_place_row(write->rel, tree, log, write->before, write->slot,
								&placement);
	}
	if (!placed)
		placement = (TreePlacement){0};
	write->is_placed = placement.has_position;

	if (write->before != NULL)
		finish_update(write, tree, log, &placement, rescoped);
	else if (!write->is_preview)
		finish_insert(write, tree, log, &placement);
	else if (placed)
		set_columns(write, tree, &placement, given);
	if (write->is_preview && placed)
		keep_preview(write, tree, log, &placement, given);
	if (write->slot != slot)
		ExecDropSingleTupleTableSlot(write->slot);
	write->slot = slot;
}

/* Name the columns from which this one of ours follows, for a hint. */
static char *
list_inputs(Relation rel, const TreeTable *table, AttrNumber attnum)
{
	StringInfoData names;
	ListCell *cell;

	initStringInfo(&names);
	foreach(cell, table->trees)
	{
		const Tree *tree = lfirst(cell);
		Bitmapset *inputs = NULL;
		int input = -1;

		for (int i = 0; i < tree->options.encoding->ncolumns; i++)
			if (tree->options.columns[i] == attnum)
			{
				inputs = bms_make_singleton(tree->options.parent);
				for (int j = 0; j < tree->options.order.ncolumns; j++)
					inputs =
						bms_add_member(inputs, tree->options.order.columns[j].attnum);
			}
		for (int i = 0; i < tree->rules.ninherited; i++)
			if (tree->rules.inherited[i] == attnum)
				inputs = bms_add_member(
					bms_copy(((TreeRule *) list_nth(tree->rules.inherited_rules, i))
								 ->inputs),
					tree->options.parent);
		while ((input = bms_next_member(inputs, input)) >= 0)
			appendStringInfo(&names, "%s\"%s\"", names.len > 0 ? " or " : "",
							 tree_column_name(rel, input));
	}
	return names.data;
}

static bool
sets_our_columns(const Write *write, const TreeTable *table)
{
	ListCell *cell;

	foreach(cell, table->trees)
		if (tree_position_changed(lfirst(cell), write->before, write->slot) ||
			tree_inherited_changed(lfirst(cell), write->before, write->slot))
			return true;
	return false;
}

/*
 * Raise 428C9 if the UPDATE sets only columns of ours, and not to the values that they
 * have.  Beside other columns they are ignored, since an ORM may send a stale copy.
 */
static void
refuse_vain_update(const Write *write, const TreeTable *table)
{
	TupleDesc desc = RelationGetDescr(write->rel);
	Bitmapset *derived = tree_derived_columns(write->rel);
	AttrNumber changed = InvalidAttrNumber;
	int member = -1;

	while ((member = bms_next_member(write->data->tg_updatedcols, member)) >= 0)
	{
		AttrNumber attnum = member + FirstLowInvalidHeapAttributeNumber;

		if (attnum > 0 && TupleDescAttr(desc, attnum - 1)->attgenerated)
			continue;
		if (!bms_is_member(member, derived))
			return;
		if (changed == InvalidAttrNumber &&
			tree_column_changed(write->before, write->slot, attnum))
			changed = attnum;
	}
	if (changed != InvalidAttrNumber)
		ereport(ERROR, errcode(ERRCODE_GENERATED_ALWAYS),
				errmsg("cannot update column \"%s\" of table \"%s\"",
					   tree_column_name(write->rel, changed),
					   RelationGetRelationName(write->rel)),
				errdetail("Its value follows from the row's place in the tree."),
				errhint("Update %s instead, or call tree_move.",
						list_inputs(write->rel, table, changed)));
}

/*
 * An update is placed only if all the user's triggers will see its values, as they
 * would in upkeep's write.  A foreign key's action may be logged before it is stored.
 */
static bool
may_place_update(const Write *write, const TreeUserTriggers *triggers)
{
	return triggers->can_rouse && !(triggers->later & TRIGGER_TYPE_UPDATE) &&
		   (write->was_previewed || !(triggers->earlier & TRIGGER_TYPE_UPDATE)) &&
		   !tree_query_is_action();
}

HeapTuple
tree_prepare_row(TriggerData *data, const TreeTable *table,
				 const TreeUserTriggers *triggers, bool is_preview)
{
	bool updates = TRIGGER_FIRED_BY_UPDATE(data->tg_event);
	Write write = {.data = data,
				   .rel = data->tg_relation,
				   .before = updates ? data->tg_trigslot : NULL,
				   .slot = updates ? data->tg_newslot : data->tg_trigslot,
				   .row = updates ? data->tg_newtuple : data->tg_trigtuple,
				   .statement = llast(tree_activity(table->root)->open),
				   .is_preview = is_preview};
	TreeStatement *statement = write.statement;
	ListCell *cell;

	/* A partition that is written directly has two guards. */
	if (is_preview && statement->previewed == write.slot &&
		statement->previewer != triggers && statement->previewed_rel == write.rel)
		return write.row;
	write.was_previewed = !is_preview && statement->previewed == write.slot &&
						  statement->previewed_rel == write.rel;
	write.may_place = !updates || may_place_update(&write, triggers);
	/* A BEFORE trigger with UPDATE OF has had its turn, and gets another in upkeep. */
	write.must_be_shown = updates && write.was_previewed && triggers->has_early_watcher;
	statement->previewed = NULL;
	if (is_preview && !write.may_place)
		return write.row;
	if (updates && !write.was_previewed && sets_our_columns(&write, table))
		refuse_vain_update(&write, table);
	if (!updates)
		tree_take_turns_in_order(write.rel, table, write.slot);

	foreach(cell, table->trees)
		prepare_for_tree(&write, lfirst(cell));
	if (is_preview)
	{
		statement->previewed = write.slot;
		statement->previewed_rel = write.rel;
		statement->previewer = triggers;
	}
	if (updates)
		tree_rouse_watchers(triggers, write.before, write.row);

	/* A root is checked, since MATCH FULL may refuse it, and that takes no query. */
	if (triggers->key_check != NULL)
		tree_key_check_switch(
			triggers->key_check, tree_activity(table->root),
			write.is_placed &&
				!slot_attisnull(write.slot,
								((Tree *) linitial(table->trees))->options.parent));
	return write.row;
}
