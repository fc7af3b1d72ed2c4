/*
 * cycles.c
 *	  Refusing a cycle among rows that no lock keeps still.
 *
 * A move does not rewrite the unplaced rows below it, so holding such a row says
 * nothing of its ancestors.  Instead each writer, with its own changes stored,
 * climbs from them through every version that may yet count, committed or not.
 * Whoever stores the last link of a cycle finds all the others.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "rows/report.h"
#include "storage/lmgr.h"
#include "triggers/cycles.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

typedef struct Version
{
	ItemPointerData tid;
	TreeRow *row;
	bool visible;		  /* to the reader */
	TransactionId writer; /* a running transaction that made it, if any */
	bool on_path;
	bool climbed;
} Version;

typedef struct Search
{
	TreeReader *reader;
	TreeArena arena;
	HTAB *versions;
	List *path; /* leads upward */
	List *todo; /* a stack; a NULL takes the last version off the path */
} Search;

/* The version in the reader's slot. */
static Version *
note_version(Search *search)
{
	TreeReader *reader = search->reader;
	bool found;
	Version *version =
		hash_search(search->versions, &reader->slot->tts_tid, HASH_ENTER, &found);
	SnapshotData dirty;

	if (found)
		return version;
	InitDirtySnapshot(dirty);
	(void) table_tuple_satisfies_snapshot(reader->rel, reader->slot, &dirty);
	*version =
		(Version){.tid = reader->slot->tts_tid,
				  .row = tree_row_read(reader->tree, &search->arena, reader->slot),
				  .visible = table_tuple_satisfies_snapshot(reader->rel, reader->slot,
															reader->snapshot),
				  .writer = dirty.xmin};
	return version;
}

/* The visible one is climbed first, so that a true cycle is not taken for a doubt. */
static void
push_parents(Search *search, const TreeRow *row)
{
	Version *visible = NULL;

	if (tree_row_is_null(row, TREE_KEY_PARENT))
		return;
	tree_read_versions(search->reader, row, TREE_KEY_PARENT);
	while (tree_read_next_version(search->reader, row))
	{
		Version *parent = note_version(search);

		if (parent->visible)
			visible = parent;
		else
			search->todo = lappend(search->todo, parent);
	}
	if (visible != NULL)
		search->todo = lappend(search->todo, visible);
}

/* The versions of a cycle at or above this one, or NIL. */
static List *
climb(Search *search, Version *start)
{
	search->todo = lappend(search->todo, start);
	while (search->todo != NIL)
	{
		Version *version = llast(search->todo);

		CHECK_FOR_INTERRUPTS();
		search->todo = list_delete_last(search->todo);
		if (version == NULL)
		{
			((Version *) llast(search->path))->on_path = false;
			search->path = list_delete_last(search->path);
		}
		else if (version->on_path)
		{
			int first = 0;

			while (list_nth(search->path, first) != version)
				first++;
			return list_copy_tail(search->path, first);
		}
		else if (!version->climbed)
		{
			version->climbed = version->on_path = true;
			search->path = lappend(search->path, version);
			search->todo = lappend(search->todo, NULL);
			push_parents(search, version->row);
		}
	}
	return NIL;
}

static List *
find_cycle(TreeReader *reader, const TreeLog *log)
{
	TreeChanges pending = tree_log_pending(log);
	HASHCTL control = {.keysize = sizeof(ItemPointerData),
					   .entrysize = sizeof(Version),
					   .hcxt = CurrentMemoryContext};
	Search search = {.reader = reader};
	List *cycle = NIL;

	tree_arena_init(&search.arena, CurrentMemoryContext);
	search.versions = hash_create("nested_tree versions", 16, &control,
								  HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	for (int64 i = 0; i < pending.count && cycle == NIL; i++)
	{
		TreeChange *change = &pending.items[i];

		if ((change->what & (CHANGE_INSERTED | CHANGE_MOVED | CHANGE_VACATED)) &&
			!(change->what & CHANGE_DELETED) &&
			tree_fetch_version(reader->rel, &change->tid, reader->snapshot,
							   reader->slot))
			cycle = climb(&search, note_version(&search));
	}
	return cycle;
}

/* Raise the error for a cycle that the snapshot shows, or see what became of it. */
static void
resolve(TreeReader *reader, List *cycle)
{
	List *rows = NIL;
	ListCell *cell;

	foreach(cell, cycle)
	{
		Version *version = lfirst(cell);

		if (version->visible)
			rows = lappend(rows, version->row);
		else if (TransactionIdIsValid(version->writer))
		{
			XactLockTableWait(version->writer, reader->rel, &version->tid, XLTW_Lock);
			return;
		}
	}
	if (list_length(rows) == list_length(cycle))
		tree_raise_cycle(reader->rel, reader->tree, rows, false);
	if (IsolationUsesXactSnapshot())
		tree_raise_conflict(reader->rel);
}

void
tree_refuse_cycles(TreeReader *reader, const TreeLog *log)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree cycles", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	List *cycle;

	while ((cycle = find_cycle(reader, log)) != NIL)
	{
		resolve(reader, cycle);
		MemoryContextReset(context);
		tree_reader_refresh(reader);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}
