/*
 * notes.c
 *	  What a description records about the state of the rows.
 *
 * Notes are arguments of the description trigger that follow its options:
 *
 *	  'stale=1', 'uncounted=bytes', 'uncounted=files', 'collation=5c2f0e6b'
 *
 * So dumps keep them, and a snapshot from before a note changed gets 40001, as it does
 * when the options change (get.c).  That is needed: its rows are those from before the
 * mend.
 *
 * We write pg_trigger directly.  CREATE OR REPLACE TRIGGER would forget whether the
 * owner has confirmed the trigger, and could fail for want of a right or in a user's
 * event trigger, where a note must be made whatever else has failed.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/relscan.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/indexing.h"
#include "catalog/notes.h"
#include "catalog/parts.h"
#include "catalog/pg_trigger.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/inval.h"

static const char *const note_names[TREE_NNOTES] = {
	[TREE_NOTE_STALE] = "stale=",
	[TREE_NOTE_UNCOUNTED] = "uncounted=",
	[TREE_NOTE_COLLATION] = "collation=",
	[TREE_NOTE_BESIDE] = "beside="};

/* The value in an argument, if that is a note of this kind; else NULL. */
static const char *
value_of(const char *argument, int note)
{
	size_t length = strlen(note_names[note]);

	return strncmp(argument, note_names[note], length) == 0 ? argument + length : NULL;
}

bool
tree_notes_other_tree(const char *argument)
{
	return value_of(argument, TREE_NOTE_BESIDE) != NULL;
}

int
tree_count_options(const Trigger *description)
{
	for (int i = 0; i < description->tgnargs; i++)
		for (int note = 0; note < TREE_NNOTES; note++)
			if (value_of(description->tgargs[i], note) != NULL)
				return i;
	return description->tgnargs;
}

List *
tree_notes(const Trigger *description, TreeNote note)
{
	List *values = NIL;
	const char *value;

	for (int i = 0; description != NULL && i < description->tgnargs; i++)
		if ((value = value_of(description->tgargs[i], note)) != NULL)
			values = lappend(values, makeString(pstrdup(value)));
	return values;
}

char *
tree_notes_sql(const Trigger *description)
{
	StringInfoData sql;

	initStringInfo(&sql);
	for (int i = tree_count_options(description); i < description->tgnargs; i++)
		appendStringInfo(&sql, ", %s", quote_literal_cstr(description->tgargs[i]));
	return sql.data;
}

/* Write a trigger's row with other notes of one kind. */
static void
rewrite_arguments(Relation catalog, HeapTuple tuple, TreeNote note, List *values)
{
	int columns[] = {Anum_pg_trigger_tgnargs, Anum_pg_trigger_tgargs};
	bool isnull[] = {false, false};
	const char *argument = VARDATA(DatumGetByteaP(heap_getattr(
		tuple, Anum_pg_trigger_tgargs, RelationGetDescr(catalog), &isnull[1])));
	int count = list_length(values);
	StringInfoData packed;
	Datum fields[2];
	ListCell *cell;

	/* The arguments are stored end to end, each with its terminator. */
	initStringInfo(&packed);
	for (int i = 0; i < ((Form_pg_trigger) GETSTRUCT(tuple))->tgnargs; i++)
	{
		if (value_of(argument, note) == NULL)
		{
			appendStringInfo(&packed, "%s%c", argument, '\0');
			count++;
		}
		argument += strlen(argument) + 1;
	}
	foreach(cell, values)
		appendStringInfo(&packed, "%s%s%c", note_names[note], strVal(lfirst(cell)),
						 '\0');
	fields[0] = Int16GetDatum(count);
	fields[1] = PointerGetDatum(cstring_to_text_with_len(packed.data, packed.len));
	tuple = heap_modify_tuple_by_cols(tuple, RelationGetDescr(catalog),
									  lengthof(columns), columns, fields, isnull);
	CatalogTupleUpdate(catalog, &tuple->t_self, tuple);
}

void
tree_set_notes(Oid relid, const Trigger *description, TreeNote note, List *values)
{
	Relation catalog;
	SysScanDesc scan;
	HeapTuple tuple;

	if (description == NULL || equal(tree_notes(description, note), values))
		return;
	LockRelationOid(relid, ShareRowExclusiveLock);
	catalog = table_open(TriggerRelationId, RowExclusiveLock);
	scan = tree_catalog_scan(TriggerRelationId, TriggerOidIndexId, Anum_pg_trigger_oid,
							 description->tgoid, NULL);
	while (HeapTupleIsValid(tuple = tree_catalog_next(scan)))
		rewrite_arguments(catalog, tuple, note, values);
	table_close(catalog, RowExclusiveLock);
	CacheInvalidateRelcacheByRelid(relid);
	CommandCounterIncrement();
}

bool
tree_is_noted_stale(Relation rel)
{
	ListCell *cell;

	foreach(cell, tree_descriptions(rel))
		if (tree_notes(lfirst(cell), TREE_NOTE_STALE) != NIL)
			return true;
	return false;
}

void
tree_note_stale(Oid relid, bool is_stale)
{
	Relation rel = tree_open(relid, AccessShareLock);
	ListCell *cell;

	foreach(cell, tree_triggers_calling(rel, TREE_DESCRIPTION_FUNCTION))
		tree_set_notes(relid, lfirst(cell), TREE_NOTE_STALE,
					   is_stale ? list_make1(makeString("1")) : NIL);
	table_close(rel, AccessShareLock);
}
