/*
 * unindexed.c
 *	  Finding a row's children while an online attach has no index for that.
 *
 * No row is placed yet, so a writer needs only the children of the ids that it gives
 *up. One scan of the table finds those of all such ids in the log.  What it has found
 *stays complete, since a row that we have deleted or rewritten can get no new child.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "journal/log.h"
#include "miscadmin.h"
#include "rows/unindexed.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"

/* The rows whose parent has this hash. */
typedef struct Candidates
{
	uint32 hash;
	List *tids;
} Candidates;

typedef struct TreeUnindexed
{
	/* Found with the reader's snapshot, and with a later one; NULL until needed. */
	HTAB *found[2];

	Snapshot snapshot;
	List *tids; /* of the parent that is being read */
	int next;
} TreeUnindexed;

/*
 * Does the foreign key see to it that the id leaves no child behind?  One on the id
 * alone does not notice a change of scope.
 */
static bool
key_suffices(const Tree *tree, const TreeChange *change)
{
	return OidIsValid(tree->foreign_key) &&
		   (tree->id_index.nkeys > tree->options.nscope ||
			!(change->what & CHANGE_RESCOPED));
}

static void
scan_table(TreeReader *reader, Snapshot snapshot, HTAB *found)
{
	MemoryContext lasting = CurrentMemoryContext;
	MemoryContext scratch =
		AllocSetContextCreate(lasting, "nested_tree children", ALLOCSET_SMALL_SIZES);
	TableScanDesc scan = table_beginscan(reader->rel, snapshot, 0, NULL);

	while (table_scan_getnextslot(scan, ForwardScanDirection, reader->slot))
	{
		TreeArena arena;
		Candidates *candidates;
		uint32 hash;

		CHECK_FOR_INTERRUPTS();
		MemoryContextSwitchTo(scratch);
		tree_arena_init(&arena, scratch);
		hash = tree_link_hash(reader->tree,
							  tree_row_read(reader->tree, &arena, reader->slot),
							  TREE_KEY_PARENT);
		MemoryContextSwitchTo(lasting);
		MemoryContextReset(scratch);
		if ((candidates = hash_search(found, &hash, HASH_FIND, NULL)) != NULL)
			candidates->tids =
				lappend(candidates->tids,
						memcpy(palloc(sizeof(ItemPointerData)), &reader->slot->tts_tid,
							   sizeof(ItemPointerData)));
	}
	ExecClearTuple(reader->slot);
	table_endscan(scan);
	MemoryContextDelete(scratch);
}

static HTAB *
find_candidates(TreeReader *reader, Snapshot snapshot)
{
	TreeChanges pending =
		tree_log_pending(tree_log(reader->rel, reader->tree->options.number));
	HASHCTL control = {.keysize = sizeof(uint32),
					   .entrysize = sizeof(Candidates),
					   .hcxt = CurrentMemoryContext};
	HTAB *found = hash_create("nested_tree children", 16, &control,
							  HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);

	for (int64 i = 0; i < pending.count; i++)
	{
		const TreeChange *change = &pending.items[i];
		uint32 hash;

		CHECK_FOR_INTERRUPTS();
		if (!(change->what & CHANGE_VACATED) || key_suffices(reader->tree, change))
			continue;
		hash = tree_link_hash(reader->tree, change->old, TREE_KEY_ID);
		((Candidates *) hash_search(found, &hash, HASH_ENTER, NULL))->tids = NIL;
	}
	if (hash_get_num_entries(found) > 0)
		scan_table(reader, snapshot, found);
	return found;
}

void
tree_unindexed_begin(TreeReader *reader, const TreeRow *parent, Snapshot snapshot)
{
	uint32 hash = tree_link_hash(reader->tree, parent, TREE_KEY_ID);
	MemoryContext caller = MemoryContextSwitchTo(reader->slot->tts_mcxt);
	const Candidates *candidates;
	HTAB **found;

	if (reader->unindexed == NULL)
		reader->unindexed = palloc0(sizeof(TreeUnindexed));
	found = &reader->unindexed->found[snapshot != reader->snapshot];
	if (*found == NULL)
		*found = find_candidates(reader, snapshot);
	MemoryContextSwitchTo(caller);

	candidates = hash_search(*found, &hash, HASH_FIND, NULL);
	reader->unindexed->snapshot = snapshot;
	reader->unindexed->tids = candidates != NULL ? candidates->tids : NIL;
	reader->unindexed->next = 0;
}

/* The snapshot may be newer than that of the scan, and show a later version. */
bool
tree_unindexed_next(TreeReader *reader, const TreeRow *parent)
{
	TreeUnindexed *state = reader->unindexed;

	while (state->next < list_length(state->tids))
	{
		CHECK_FOR_INTERRUPTS();
		if (tree_fetch_version(reader->rel, list_nth(state->tids, state->next++),
							   state->snapshot, reader->slot) &&
			tree_slot_is_child(reader->tree, reader->slot, parent))
			return true;
	}
	return false;
}
