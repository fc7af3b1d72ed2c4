/*
 * cycles.c
 *	  Refusing cycles while an online attach is under way.
 *
 * In a finished tree, locking a row keeps its ancestors from moving, because a move
 * rewrites all the rows below it.  That does not hold for rows that have no position
 * yet.  So each writer first stores its changes, and then climbs from them through
 * every version that may count, committed or not.  Whoever stores the last link of a
 * cycle is sure to find all the others.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "access/xact.h"
#include "rows/report.h"
#include "storage/cycle.h"
#include "storage/lmgr.h"
#include "triggers/cycles.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

typedef struct Version
{
	ItemPointerData tid;
	TreeRow *row;
	bool visible;		  /* does the reader's snapshot see it? */
	TransactionId writer; /* a running transaction that made it, if any */
	uint32 flags;		  /* for the search for cycles */
	List *parents;		  /* all versions of its parent, once it has been climbed */
} Version;

typedef struct Search
{
	TreeReader *reader;
	TreeArena arena;
	HTAB *versions;
} Search;

/* Find or make the entry for the version in the reader's slot. */
static Version *
note_version(Search *search)
{
	TreeReader *reader = search->reader;
	bool found;
	Version *version =
		hash_search(search->versions, &reader->slot->tts_tid, HASH_ENTER, &found);

	if (found)
		return version;
	*version =
		(Version){.tid = reader->slot->tts_tid,
				  .row = tree_row_read(reader->tree, &search->arena, reader->slot),
				  .visible = table_tuple_satisfies_snapshot(reader->rel, reader->slot,
															reader->snapshot),
				  .writer = tree_version_running_xmin(reader->rel, reader->slot)};
	return version;
}

/*
 * List the versions of a row's parent.  The visible one comes first, so that a cycle
 * which is certain is found before one that depends on another transaction.
 */
static List *
read_parents(Search *search, const TreeRow *row)
{
	List *parents = NIL;

	if (tree_row_is_null(row, TREE_KEY_PARENT))
		return NIL;
	tree_read_versions(search->reader, row, TREE_KEY_PARENT);
	while (tree_read_next_version(search->reader, row))
	{
		Version *parent = note_version(search);

		parents = parent->visible ? lcons(parent, parents) : lappend(parents, parent);
	}
	return parents;
}

static void *
nth_parent(void *search, void *child, int n)
{
	Version *version = child;

	if (n == 0)
		version->parents = read_parents(search, version->row);
	return n < list_length(version->parents) ? list_nth(version->parents, n) : NULL;
}

/* Return the versions in some cycle at or above a pending change, or NIL. */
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
			cycle = tree_find_cycle(note_version(&search), offsetof(Version, flags),
									nth_parent, &search);
	}
	return cycle;
}

/*
 * Act on a cycle of versions.  If a running transaction made one of them, wait for it.
 * If the snapshot shows them all, raise 23514.  Otherwise one has changed since the
 * snapshot, which is 40001 unless we may take a new one.  The caller searches again if
 * this returns.
 */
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

	Assert(reader->tree->options.stage != TREE_STAGE_READY);
	while ((cycle = find_cycle(reader, log)) != NIL)
	{
		resolve(reader, cycle);
		MemoryContextReset(context);
		tree_reader_refresh(reader);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}
