/*
 * existing.c
 *	  Comparing a document with the rows that the table has already.
 *
 * Rows that the document leaves out are never moved.  Those that pass "match"
 * divide each family into gaps, and all the children that the document lists end up
 * in one gap: the first, or on the document's first level the one at the
 * destination.  Of the listed rows that are in that gap already, the longest
 * subsequence in the right order stays, and the rest are placed around it.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/datum.h"
#include "utils/fmgroids.h"
#include "utils/hsearch.h"
#include "utils/lsyscache.h"

#include "tools/read/by_parent.h"
#include "tools/read/by_position.h"
#include "tools/write/batch.h"
#include "tools/write/existing.h"

/* A hash entry that leads from a stored row to its entry in the document. */
typedef struct Listed
{
	ItemPointerData tid; /* the hash key */
	ToolEntry *entry;
} Listed;

static void
note_found(ToolRow row, void *entries)
{
	ToolEntry *entry = list_nth(entries, row.number);

	entry->row = row.tuple;
	entry->existed = true;
}

/* Look up the stored row of each entry that has an id. */
static void
find_rows(ToolTable *table, const ToolDocument *document, HeapTuple scope)
{
	List *entries = NIL;
	List *rows = NIL;
	ListCell *cell;

	foreach(cell, document->entries)
	{
		ToolEntry *entry = lfirst(cell);

		entry->row = NULL;
		entry->existed = false;
		if (entry->id.isnull)
			continue;
		entries = lappend(entries, entry);
		rows = lappend(rows, &entry->given);
		table->wanted = bms_add_members(table->wanted, entry->given.columns);
	}
	if (rows != NIL)
		tool_batch_find(table, scope, rows, note_found, entries);
}

static Datum
as_jsonb(ToolValue value)
{
	JsonbValue null = {.type = jbvNull};
	FmgrInfo convert;

	if (value.isnull)
		return JsonbPGetDatum(JsonbValueToJsonb(&null));
	tool_prepare_polymorphic(&convert, F_TO_JSONB, value.type);
	return FunctionCall1(&convert, value.datum);
}

/*
 * Do two values look the same in JSON?  A document cannot tell a JSON null from NULL,
 * and keeps neither an array's bounds nor the spelling of a json value.  Saving an
 * unedited document must not change those.
 */
static bool
same_in_json(ToolValue given, ToolValue stored)
{
	Oid type = getBaseType(stored.type);

	return (type == JSONOID || type == JSONBOID || type_is_array(type) ||
			type_is_rowtype(type)) &&
		   datum_image_eq(as_jsonb(given), as_jsonb(stored), false, -1);
}

/*
 * Return the given columns that differ from the stored row.  Bytes are compared, since
 * a type may have no equality, and a change from 1.0 to 1.00 must be saved.
 */
static Bitmapset *
changed_columns(const ToolTable *table, const ToolEntry *entry)
{
	Bitmapset *columns = NULL;
	int attnum = -1;

	while ((attnum = bms_next_member(entry->given.columns, attnum)) >= 0)
	{
		Form_pg_attribute column = TupleDescAttr(table->desc, attnum - 1);
		ToolValue given = tool_get(table, entry->given.row, attnum);
		ToolValue stored = tool_get(table, entry->row, attnum);

		if (attnum != table->options->id &&
			(given.isnull != stored.isnull ||
			 (!given.isnull && !datum_image_eq(given.datum, stored.datum,
											   column->attbyval, column->attlen))) &&
			!same_in_json(given, stored))
			columns = bms_add_member(columns, attnum);
	}
	return columns;
}

static bool
changes_parent(const ToolTable *table, const ToolEntry *entry,
			   const ToolDestination *to)
{
	ToolValue stored = tool_get(table, entry->row, table->options->parent);

	if (entry->parent->parent == NULL)
		return tool_compare_ids(table, stored, to->parent) != 0;
	return entry->parent->id.isnull ||
		   tool_compare_ids(table, stored, entry->parent->id) != 0;
}

/*
 * Lock an entry's row, and return false if it has changed.  Rows that stay are locked
 * too, or a concurrent save could overwrite a part of this one's result.  Parents come
 * first, so where writers take turns by parent, we have the turn before we lock the
 * child.
 */
static bool
lock_row(const ToolTable *table, const ToolEntry *entry, const ToolDestination *to)
{
	ToolDestination below = {.place = TREE_PLACE_LAST, .target = entry->parent->row};

	if (entry->parent->parent != NULL && !entry->changes_parent)
		return tool_lock_row(table, entry->row, LockTupleNoKeyExclusive);
	return tool_lock_for_move(table, entry->row, below.target != NULL ? &below : to);
}

/*
 * Is a stored row below the row that the first level goes under?  "above" is that row,
 * or NULL if a policy hides it.
 */
static bool
is_within(ToolTable *table, HeapTuple row, HeapTuple above, const ToolDestination *to)
{
	ToolRows lineage;

	if (above != NULL)
		return !tool_same_row(above, row) && tool_contains(table, above, row);
	if (to->parent.isnull)
		return true;
	lineage = tool_lineage(table, row, TOOL_ALL_LEVELS);
	return tool_compare_ids(table,
							tool_get(table, lineage.rows[lineage.count - 1].tuple,
									 table->options->parent),
							to->parent) == 0;
}

void
tool_report_lost_row(const ToolTable *table, const ToolDocument *document,
					 const ToolEntry *entry)
{
	const char *id = tool_value_text(entry->id);
	const char *name = RelationGetRelationName(table->rel);

	ereport(ERROR, errcode(ERRCODE_NO_DATA_FOUND),
			entry->existed
				? errmsg("row %s of table \"%s\" is not below the row that is saved to",
						 id, name)
				: errmsg("table \"%s\" has no row with id %s", name, id),
			errdetail("Its object is at %s in data.", tool_entry_path(document, entry)),
			errhint("Read the tree again, or pass existing => 'upsert' to %s.",
					entry->existed ? "fetch rows from elsewhere" : "insert such rows"));
}

/*
 * Compare each entry with its row, and refuse those that the save may not take.  A row
 * that keeps its parent lies where that parent does, which has been checked.  The
 * answer holds once the rows are locked unchanged, since to move an ancestor rewrites
 * them.
 */
static void
compare_rows(ToolTable *table, const ToolDocument *document, const ToolSave *save,
			 const ToolDestination *to)
{
	HeapTuple above = to->target;
	ListCell *cell;

	if (tool_is_beside(to->place) && !save->stays && !save->upserts)
		above = tool_query_row(tool_query_by_id(table, to->target, to->parent));
	foreach(cell, document->entries)
	{
		ToolEntry *entry = lfirst(cell);

		CHECK_FOR_INTERRUPTS();
		if (!entry->existed)
		{
			if (!entry->id.isnull && !save->upserts)
				tool_report_lost_row(table, document, entry);
			continue;
		}
		entry->changes = changed_columns(table, entry);
		entry->changes_parent = changes_parent(table, entry, to);
		if (!entry->changes_parent)
			continue;
		if (!save->names_place && entry->parent == &document->top)
			ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					errmsg("saving data would make row %s of table \"%s\" a root",
						   tool_value_text(entry->id),
						   RelationGetRelationName(table->rel)),
					errdetail("Its object is at %s in data.",
							  tool_entry_path(document, entry)),
					errhint("Pass the id of the rows' parent as target, or pass "
							"place => 'last_root' to make them roots."));
		if (!save->upserts && !is_within(table, entry->row, above, to))
			tool_report_lost_row(table, document, entry);
	}
}

bool
tool_lock_existing(ToolTable *table, ToolDocument *document, const ToolSave *save,
				   HeapTuple scope, const ToolDestination *to)
{
	bool unchanged = true;
	ListCell *cell;

	find_rows(table, document, scope);
	compare_rows(table, document, save, to);
	foreach(cell, document->entries)
	{
		ToolEntry *entry = lfirst(cell);

		CHECK_FOR_INTERRUPTS();
		if (entry->existed)
		{
			/* Go on after a failure, so that fewer rows can fail in the next round. */
			unchanged &= lock_row(table, entry, to);
		}
		else if (entry == document->top.first_child)
			unchanged &= tool_lock_for_move(table, NULL, to);
	}
	return unchanged;
}

static HTAB *
index_by_ctid(const ToolDocument *document)
{
	HASHCTL control = {.keysize = sizeof(ItemPointerData),
					   .entrysize = sizeof(Listed),
					   .hcxt = CurrentMemoryContext};
	HTAB *listed = hash_create("nested_tree listed rows", 256, &control,
							   HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	ListCell *cell;

	foreach(cell, document->entries)
	{
		ToolEntry *entry = lfirst(cell);

		if (entry->existed)
			((Listed *) hash_search(listed, &entry->row->t_self, HASH_ENTER, NULL))
				->entry = entry;
	}
	return listed;
}

/* Return a stored row's entry, or NULL if the document leaves the row out. */
static ToolEntry *
entry_of(HTAB *listed, HeapTuple row)
{
	Listed *found = hash_search(listed, &row->t_self, HASH_FIND, NULL);

	return found != NULL ? found->entry : NULL;
}

/*
 * Set in_place in a longest subsequence of these siblings whose indexes rise.  This is
 * patience sorting, and takes n log n steps.
 */
static void
keep_longest_run(ToolEntry **entries, int count)
{
	int *ends = palloc(count * sizeof(int)); /* of the best run of each length */
	int *before = palloc(count * sizeof(int));
	int longest = 0;

	for (int i = 0; i < count; i++)
	{
		int low = 0;
		int high = longest;

		while (low < high)
		{
			int middle = low + (high - low) / 2;

			if (entries[ends[middle]]->index < entries[i]->index)
				low = middle + 1;
			else
				high = middle;
		}
		before[i] = low > 0 ? ends[low - 1] : -1;
		ends[low] = i;
		longest = Max(longest, low + 1);
	}
	for (int i = longest > 0 ? ends[longest - 1] : -1; i >= 0; i = before[i])
		entries[i]->in_place = true;
	pfree(before);
	pfree(ends);
}

/* Return the number of siblings that precede the destination. */
static int
rank_of(const ToolRows *siblings, const ToolDestination *to)
{
	if (to->place == TREE_PLACE_FIRST)
		return 0;
	for (int i = 0; tool_is_beside(to->place) && i < siblings->count; i++)
		if (tool_same_row(siblings->rows[i].tuple, to->target))
			return to->place == TREE_PLACE_BEFORE ? i : i + 1;
	return siblings->count;
}

/*
 * Find the gap at the destination, and mark the parent's entries that can stay in it.
 * Return the row that ends the gap, or NULL if it is the last gap.
 */
static HeapTuple
keep_in_family(ToolTable *table, HTAB *listed, const ToolEntry *parent, HeapTuple scope,
			   const ToolDestination *to)
{
	ToolQuery *query = tool_query_family(table, scope, to->parent);
	ToolRows siblings = tool_query_siblings(query);
	ToolEntry **staying;
	HeapTuple end = NULL;
	int count = 0;
	int i;

	tool_query_free(query);

	i = rank_of(&siblings, to);
	while (i > 0 && entry_of(listed, siblings.rows[i - 1].tuple) != NULL)
		i--;
	staying = palloc(siblings.count * sizeof(ToolEntry *));
	for (; end == NULL && i < siblings.count; i++)
	{
		ToolEntry *entry = entry_of(listed, siblings.rows[i].tuple);

		if (entry == NULL)
			end = heap_copytuple(siblings.rows[i].tuple);
		else if (entry->parent == parent)
			staying[count++] = entry;
	}
	/* In the middle of a statement the stored order may be stale, so no row stays. */
	if (!table->allow_unplaced)
		keep_longest_run(staying, count);
	pfree(staying);
	tool_rows_clear(&siblings);
	return end;
}

/* Is any of this entry's children its child in the table already? */
static bool
keeps_a_child(const ToolEntry *parent)
{
	for (const ToolEntry *child = parent->first_child; child; child = child->next)
		if (child->existed && !child->changes_parent)
			return true;
	return false;
}

void
tool_keep_existing(ToolTable *table, ToolDocument *document, const ToolSave *save,
				   HeapTuple scope, ToolDestination *to)
{
	bool sorted = table->options->shape.sorted;
	HTAB *listed = index_by_ctid(document);
	bool target_is_listed =
		tool_is_beside(to->place) && entry_of(listed, to->target) != NULL;
	ListCell *cell;

	if (save->stays)
		document->top.first_child->in_place = true;
	else if (target_is_listed || (!sorted && keeps_a_child(&document->top)))
	{
		HeapTuple end = keep_in_family(table, listed, &document->top, scope, to);

		if (target_is_listed)
			*to = (ToolDestination){end != NULL ? TREE_PLACE_BEFORE : TREE_PLACE_LAST,
									end, to->parent};
	}
	foreach(cell, document->entries)
	{
		ToolEntry *entry = lfirst(cell);
		ToolDestination first = {TREE_PLACE_FIRST, entry->row, entry->id};

		CHECK_FOR_INTERRUPTS();
		if (sorted)
			entry->in_place = entry->existed && !entry->changes_parent;
		else if (keeps_a_child(entry))
			(void) keep_in_family(table, listed, entry, scope, &first);
	}
	hash_destroy(listed);
}
