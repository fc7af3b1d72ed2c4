/*
 * unindexed.c
 *	  Finding a row's children while an online attach has no index for that.
 *
 * No row has a position yet, so a writer needs only the children of the ids that it
 * gives up.  One scan of the table finds those for all such ids in the log.  The result
 * stays complete, because a row that we have deleted or rewritten can get no new child.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "triggers/unindexed.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"

/* The addresses of the rows whose scope and parent have this hash. */
typedef struct Candidates
{
	uint32 hash;
	List *tids;
} Candidates;

typedef struct Finder
{
	TreeUnindexed base;
	const TreeLog *log;

	/*
	 * Candidates by the reader's snapshot, and by a later one; each NULL until needed.
	 */
	HTAB *found[2];
} Finder;

/*
 * Does the foreign key ensure that this change leaves no child behind?  A key on the id
 * alone does not notice a change of scope.
 */
static bool
key_suffices(const Tree *tree, const TreeChange *change)
{
	return OidIsValid(tree->foreign_key) &&
		   (tree->id_index.nkeys > tree->options.nscope ||
			!(change->what & CHANGE_RESCOPED));
}

/* Add each row of the table to the entry for its parent, if there is one. */
static void
scan_table(TreeReader *reader, Snapshot snapshot, HTAB *found)
{
	MemoryContext lasting = CurrentMemoryContext;
	MemoryContext scratch =
		AllocSetContextCreate(lasting, "nested_tree children", ALLOCSET_SMALL_SIZES);
	TreeTableScan scan = tree_table_scan(reader->rel, (TreeView){.snapshot = snapshot});

	while (tree_table_next(&scan))
	{
		Candidates *candidates;
		uint32 hash;

		MemoryContextSwitchTo(scratch);
		hash = tree_link_hash(reader->tree, tree_row_of(reader->tree, scan.slot),
							  TREE_KEY_PARENT);
		MemoryContextSwitchTo(lasting);
		MemoryContextReset(scratch);
		if ((candidates = hash_search(found, &hash, HASH_FIND, NULL)) != NULL)
			candidates->tids = lappend(
				candidates->tids, memcpy(palloc(sizeof(ItemPointerData)),
										 &scan.slot->tts_tid, sizeof(ItemPointerData)));
	}
	MemoryContextDelete(scratch);
}

/*
 * Make a table of Candidates, with an entry for each id that a pending change gave up.
 */
static HTAB *
find_candidates(TreeReader *reader, const TreeLog *log, Snapshot snapshot)
{
	TreeChanges pending = tree_log_pending(log);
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

/* The callback of a TreeUnindexed. */
static List *
candidates_of(TreeReader *reader, const TreeRow *parent, Snapshot snapshot)
{
	Finder *finder = (Finder *) reader->unindexed;
	HTAB **found = &finder->found[snapshot != reader->snapshot];
	uint32 hash = tree_link_hash(reader->tree, parent, TREE_KEY_ID);
	const Candidates *candidates;

	if (*found == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(reader->slot->tts_mcxt);

		*found = find_candidates(reader, finder->log, snapshot);
		MemoryContextSwitchTo(caller);
	}
	candidates = hash_search(*found, &hash, HASH_FIND, NULL);
	return candidates != NULL ? candidates->tids : NIL;
}

void
tree_unindexed_install(TreeReader *reader, const TreeLog *log)
{
	Finder *finder;

	if (OidIsValid(reader->tree->children_index.oid))
		return;
	finder = MemoryContextAlloc(reader->slot->tts_mcxt, sizeof(Finder));
	*finder = (Finder){.base.find = candidates_of, .log = log};
	reader->unindexed = &finder->base;
}
