/*
 * from_json.c
 *	  tree_from_json: rows from nested JSON.
 *
 * The entries are written in steps, each one statement: even steps update, and odd ones
 * insert.  An entry takes the first step of its kind that is not before its parent's.
 * It must be after its parent's if the parent's id is not known until the parent is
 * inserted.  So a document of new rows is one INSERT if it has ids, and else one for
 * each level.
 *
 * After every step, each row written so far has its final ancestors, and its final
 * order among those rows.  So positions may be brought up to date between steps, for
 * the table's statement triggers, and no cycle is found there that the end result does
 * not have.
 */
#include "postgres.h"

#include "funcapi.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "catalog/options.h"
#include "node/node.h"
#include "tools/query/arguments.h"
#include "tools/read/by_argument.h"
#include "tools/write/batch.h"
#include "tools/write/destination.h"
#include "tools/write/existing.h"
#include "tools/write/insert.h"
#include "triggers/statement.h"

enum
{
	ARG_TABLE,
	ARG_DATA,
	ARG_TARGET,
	ARG_PLACE,
	ARG_EXISTING,
	ARG_MATCH,
	ARG_TREE
};

typedef enum ExistingRule
{
	EXISTING_ERROR,
	EXISTING_UPDATE,
	EXISTING_UPSERT
} ExistingRule;

/* A step is split so that its rows stay far below the size limit of an array. */
#define MAX_BATCH_BYTES ((Size) 64 * 1024 * 1024)

typedef struct Import
{
	ToolTable *table;
	ToolDocument *document;
	ToolDestination to;
	HeapTuple scope;
	MemoryContext context; /* of the document */
} Import;

/* The entries that one statement writes. */
typedef struct Batch
{
	Import *import;
	List *entries;
	List *rows;	   /* their ToolValues */
	bool *written; /* by entry */
	int nwritten;
} Batch;

static bool
is_top(const ToolEntry *entry)
{
	return entry->parent == NULL;
}

static bool
needs_write(const ToolEntry *entry)
{
	return !entry->in_place || entry->changes != NULL;
}

/* Return a list for each step, of its entries in the document's order. */
static List *
plan_steps(const Import *import)
{
	List *steps = NIL;
	ListCell *cell;

	foreach(cell, import->document->entries)
	{
		ToolEntry *entry = lfirst(cell);
		const ToolEntry *parent = entry->parent;

		entry->step = parent->step;
		if (!is_top(parent) && parent->id.isnull)
			entry->step++;
		if (!needs_write(entry))
			continue;
		if ((entry->step % 2 == 0) != entry->existed)
			entry->step++;
		while (list_length(steps) <= entry->step)
			steps = lappend(steps, NIL);
		lfirst(list_nth_cell(steps, entry->step)) =
			lappend(list_nth(steps, entry->step), entry);
	}
	return steps;
}

/*
 * Will this entry's children be in the right order just by being inserted in that
 * order?
 */
static bool
fills_by_appending(const Import *import, const ToolEntry *parent)
{
	if (is_top(parent) ? import->to.place != TREE_PLACE_LAST : parent->existed)
		return false;
	for (const ToolEntry *child = parent->first_child; child; child = child->next)
		if (child->existed)
			return false;
	return true;
}

/*
 * A row goes next to the nearest listed sibling that is in place already.  If there is
 * none, it goes in the family's gap (see existing.c).
 */
static ToolDestination
destination_of(const Import *import, const ToolEntry *entry)
{
	ToolDestination to = {.place = TREE_PLACE_AFTER};
	const ToolEntry *sibling = entry->previous;

	while (sibling != NULL && !sibling->in_place)
		sibling = sibling->previous;
	if (sibling == NULL)
	{
		to.place = TREE_PLACE_BEFORE;
		sibling = entry->next;
		while (sibling != NULL && !sibling->in_place)
			sibling = sibling->next;
	}

	if (sibling != NULL)
		to.target = sibling->row;
	else if (is_top(entry->parent))
		to = import->to;
	else
		to.place = TREE_PLACE_FIRST;
	return to;
}

static bool
needs_place(const ToolEntry *entry)
{
	return !entry->in_place && !entry->parent->appends;
}

static void
place_entry(const Import *import, ToolEntry *entry)
{
	if (needs_place(entry))
	{
		ToolDestination to = destination_of(import, entry);

		tool_place(import->table, entry->row, &to);
	}
	entry->in_place = true;
}

/* Say where the batch's nth row goes, if there is one.  It is expected next. */
static void
direct_entry(const Batch *batch, int n)
{
	const ToolEntry *entry =
		n < list_length(batch->entries) ? list_nth(batch->entries, n) : NULL;
	ToolDestination to;

	if (entry == NULL || !needs_place(entry))
		return;
	to = destination_of(batch->import, entry);
	tool_direct(batch->import->table,
				entry->existed ? ((ToolValues *) list_nth(batch->rows, n))->row : NULL,
				&to);
}

/*
 * Keep a row that a write has returned, and ask for its place.  The rows that are in
 * place are in the document's order among themselves, in whatever order they came.
 */
static void
note_written(ToolRow row, void *arg)
{
	Batch *batch = arg;
	MemoryContext caller;

	/* A rewrite rule can make a statement return more rows than it was given. */
	if (batch->nwritten++ >= list_length(batch->entries))
		return;
	caller = MemoryContextSwitchTo(batch->import->context);
	((ToolEntry *) list_nth(batch->entries, row.number))->row =
		heap_copytuple(row.tuple);
	MemoryContextSwitchTo(caller);
	batch->written[row.number] = true;
	place_entry(batch->import, list_nth(batch->entries, row.number));
	direct_entry(batch, row.number + 1);
}

static ToolValue
parent_of(const Import *import, const ToolEntry *entry)
{
	const ToolEntry *parent = entry->parent;

	if (is_top(parent))
		return import->to.parent;
	return parent->id.isnull ? tool_parent_value(import->table, parent->row)
							 : parent->id;
}

/*
 * Return the values to write.  For a row that exists, those are only the ones that
 * differ.
 */
static ToolValues *
values_of(const Import *import, const ToolEntry *entry)
{
	ToolTable *table = import->table;
	ToolDraft draft = tool_draft(table);
	ToolValues *values = palloc(sizeof(ToolValues));

	tool_draft_take(&draft, entry->given.row,
					entry->existed ? entry->changes : entry->given.columns);
	if (!entry->existed)
		tool_draft_take_scope(&draft, import->scope);
	if (!entry->in_place)
		tool_draft_set(&draft, table->options->parent, parent_of(import, entry));
	*values = tool_draft_finish(&draft);
	return values;
}

/*
 * Raise 27000 if a trigger changed a parent's id.  Its children in the same statement
 * were given the id that the document has.
 */
static void
require_given_id(const Import *import, const ToolEntry *entry)
{
	const ToolTable *table = import->table;

	if (entry->first_child != NULL && !entry->id.isnull &&
		tool_compare_ids(table, entry->id,
						 tool_get(table, entry->row, table->options->id)) != 0)
		ereport(ERROR, errcode(ERRCODE_TRIGGERED_DATA_CHANGE_VIOLATION),
				errmsg("a trigger on table \"%s\" changed the id at %s in data",
					   RelationGetRelationName(table->rel),
					   tool_entry_path(import->document, entry)),
				errhint("Leave the ids out of data."));
}

static void
insert_batch(Batch *batch)
{
	ToolTable *table = batch->import->table;
	ListCell *cell;

	tool_require_right(table, ACL_INSERT);
	direct_entry(batch, 0);
	tool_batch_insert(table, batch->rows, note_written, batch);
	tool_require_written(table, batch->nwritten, list_length(batch->entries));
	foreach(cell, batch->entries)
		require_given_id(batch->import, lfirst(cell));
}

/* Note the address of the current version of a row that is about to be updated. */
static void
note_version(ToolRow row, void *rows)
{
	((ToolValues *) list_nth(rows, row.number))->row->t_self = row.tuple->t_self;
}

/*
 * Update rows.  One that a trigger skips is still placed, if only its order was to
 * change.
 */
static void
update_batch(Batch *batch)
{
	const Import *import = batch->import;
	ToolTable *table = import->table;
	List *given = NIL;
	ListCell *cell;

	/* Find the rows again, since an earlier step may have made new versions of them. */
	foreach(cell, batch->entries)
		given = lappend(given, &((ToolEntry *) lfirst(cell))->given);
	tool_refresh_snapshot(table);
	tool_batch_find(table, import->scope, given, note_version, batch->rows);

	direct_entry(batch, 0);
	tool_batch_update(table, import->scope, batch->rows, note_written, batch);
	foreach(cell, batch->entries)
	{
		ToolEntry *entry = lfirst(cell);

		if (batch->written[foreach_current_index(cell)])
			continue;
		tool_require_written(
			table,
			entry->changes == NULL &&
				tool_may_reorder(table, entry->row, parent_of(import, entry)),
			1);
		place_entry(import, entry);
	}
}

/* Write as many of a step's entries as fit one statement, and return their number. */
static int
write_batch(Import *import, const List *step, int first)
{
	Batch batch = {.import = import};
	Size bytes = 0;

	for (int i = first; i < list_length(step) && bytes < MAX_BATCH_BYTES; i++)
	{
		ToolEntry *entry = list_nth(step, i);
		ToolValues *values = values_of(import, entry);

		CHECK_FOR_INTERRUPTS();
		batch.entries = lappend(batch.entries, entry);
		batch.rows = lappend(batch.rows, values);
		bytes += values->row->t_len;
	}
	batch.written = palloc0(list_length(batch.entries) * sizeof(bool));
	if (((ToolEntry *) linitial(batch.entries))->existed)
		update_batch(&batch);
	else
		insert_batch(&batch);
	return list_length(batch.entries);
}

static void
write_document(Import *import)
{
	ToolDocument *document = import->document;
	List *steps = plan_steps(import);
	MemoryContext scratch = AllocSetContextCreate(import->context, "nested_tree batch",
												  ALLOCSET_DEFAULT_SIZES);
	ListCell *cell;

	document->top.appends = fills_by_appending(import, &document->top);
	foreach(cell, document->entries)
		((ToolEntry *) lfirst(cell))->appends =
			fills_by_appending(import, lfirst(cell));

	tree_statement_begin(import->table->rel);
	import->table->allow_unplaced = true;
	foreach(cell, steps)
	{
		for (int done = 0; done < list_length(lfirst(cell));)
		{
			MemoryContextSwitchTo(scratch);
			done += write_batch(import, lfirst(cell), done);
			MemoryContextSwitchTo(import->context);
			MemoryContextReset(scratch);
		}
	}
	tree_statement_end(import->table->rel);
}

static void
return_ids(const Import *import, ReturnSetInfo *result)
{
	ListCell *cell;

	foreach(cell, import->document->entries)
	{
		bool isnull;
		Datum id =
			tool_id_datum(import->table, ((ToolEntry *) lfirst(cell))->row, &isnull);

		CHECK_FOR_INTERRUPTS();
		tuplestore_putvalues(result->setResult, result->setDesc, &id, &isnull);
	}
}

/*
 * Return the place, and say whether the caller chose it.  An omitted target is the
 * empty node and an omitted place the empty string, so that neither is taken for a
 * NULL.
 */
static ToolPlace
read_place(const ToolTable *table, FunctionCallInfo fcinfo, bool *is_named)
{
	bool omits_target = !PG_ARGISNULL(ARG_TARGET) &&
						get_fn_expr_argtype(fcinfo->flinfo, ARG_TARGET) ==
							tree_node_type(table->tree->schema) &&
						PG_GETARG_NI_PATH(ARG_TARGET).nibbles == 0;
	bool omits_place = !PG_ARGISNULL(ARG_PLACE) &&
					   VARSIZE_ANY_EXHDR(PG_GETARG_TEXT_PP(ARG_PLACE)) == 0;
	ToolPlace place = omits_target ? TOOL_LAST_ROOT : TOOL_LAST_CHILD;

	if (!omits_place)
		place = tool_arg_place(table, fcinfo, ARG_PLACE, false);
	tool_check_target(place, !omits_target && !PG_ARGISNULL(ARG_TARGET));
	*is_named = !omits_target || !omits_place;
	return place;
}

/*
 * Return the stored row of a document that is one object, or NULL.  It is looked up as
 * a target is, but where "match" leaves the scope open, only in the one that it names.
 */
static HeapTuple
find_own_row(const Import *import, const ToolSave *save)
{
	ToolTable *table = import->table;
	ToolEntry *entry = import->document->top.first_child;
	ToolValues match = table->match;
	HeapTuple scope = NULL;
	HeapTuple row;

	if (import->document->is_array || entry->id.isnull)
		return NULL;
	for (int i = 0; scope == NULL && i < table->options->nscope; i++)
		if (!bms_is_member(table->options->scope[i], match.columns))
			scope = tool_entry_scope(table, entry);
	table->match.columns = bms_copy(match.columns);
	if (scope != NULL)
		tool_match_scope_of(table, scope);
	row = tool_row_by_id(table, entry->id, true);
	table->match = match;
	entry->existed = row != NULL;
	if (row == NULL && !save->upserts)
		tool_report_lost_row(table, import->document, entry);
	return row;
}

PG_FUNCTION_INFO_V1(tree_from_json);
Datum
tree_from_json(PG_FUNCTION_ARGS)
{
	static const char *const rules[] = {[EXISTING_ERROR] = "error",
										[EXISTING_UPDATE] = "update",
										[EXISTING_UPSERT] = "upsert",
										NULL};
	ToolTable *table = tool_open_named(fcinfo, ARG_TREE, RowExclusiveLock);
	Import import = {.table = table, .context = CurrentMemoryContext};
	ExistingRule rule = tool_arg_choice(fcinfo, ARG_EXISTING, "existing", rules);
	bool updates = rule != EXISTING_ERROR;
	ToolSave save = {.upserts = rule == EXISTING_UPSERT};
	ToolPlace place = read_place(table, fcinfo, &save.names_place);
	Bitmapset *keys;
	bool unchanged;

	InitMaterializedSRF(fcinfo, MAT_SRF_USE_EXPECTED_DESC);
	tool_arg_require(fcinfo, ARG_DATA, "data");
	tool_require_right(table, updates ? ACL_UPDATE : ACL_INSERT);
	tool_arg_match(table, fcinfo, ARG_MATCH);
	keys = bms_copy(table->wanted);
	import.document = tool_document_read(table, PG_GETARG_JSONB_P(ARG_DATA));

	do
	{
		HeapTuple own =
			updates && !save.names_place ? find_own_row(&import, &save) : NULL;

		save.stays = own != NULL;
		import.to = save.stays ? tool_destination(table, TREE_PLACE_BEFORE, own)
							   : tool_arg_destination(table, fcinfo, ARG_TARGET, place);
		import.scope =
			import.to.target != NULL ? import.to.target : tool_top_scope(table);
		tool_take_turns(table, import.scope);
		unchanged = updates ? tool_lock_existing(table, import.document, &save,
												 import.scope, &import.to)
							: tool_lock_for_move(table, NULL, &import.to);
		tool_refresh_snapshot(table);
	} while (!unchanged);

	table->wanted = keys;
	if (updates)
		tool_keep_existing(table, import.document, &save, import.scope, &import.to);
	table->match = (ToolValues){0};
	write_document(&import);
	return_ids(&import, (ReturnSetInfo *) fcinfo->resultinfo);
	tool_close(table);
	return (Datum) 0;
}
