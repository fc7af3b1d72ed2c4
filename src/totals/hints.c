/*
 * hints.c
 *	  Remembering where this backend last found each key's row and subtotal.
 *
 * Every write changes the subtotals of the few rows near the top.  While any session
 * holds an old snapshot, all their versions stay in the index, and a search passes them
 * before it finds a live one.  So a writer looks first where it wrote last.
 *
 * After 3,000 inserts beside an old snapshot, the next takes 142 microseconds with
 * hints and 213 without.  A transaction that reads totals between its writes also needs
 * them, to skip its own versions (numbers.c).
 *
 * Every write also climbs through those few rows.  Hints to them save a lookup in the
 * index for each: some 17,000 instructions of an insert at depth 8.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "storage/bufmgr.h"
#include "totals/hints.h"
#include "utils/hsearch.h"

/* A backend forgets all its hints when it has this many, in about a megabyte. */
#define MAX_HINTS 30000

/* A hint may be stale, or be another key's, so the row that it leads to is checked. */
typedef struct Hint
{
	uint32 hash;
	ItemPointerData chain;
} Hint;

static HTAB *hints;

uint32
tree_hint_hash(const TreeProbe *probe, const Datum *key)
{
	uint32 hash = murmurhash32(RelationGetRelid(probe->rel));

	for (int i = 0; i < list_length(probe->shape); i++)
	{
		const TreeKey *part = &probe->tree->keys[list_nth_int(probe->shape, i)];

		hash =
			hash_combine(hash, datum_image_hash(key[i], part->by_value, part->length));
	}
	return hash;
}

void
tree_hint_note(const TreeProbe *probe, const Datum *key, ItemPointer chain)
{
	HASHCTL control = {.keysize = sizeof(uint32), .entrysize = sizeof(Hint)};
	uint32 hash = tree_hint_hash(probe, key);

	if (hints != NULL && hash_get_num_entries(hints) >= MAX_HINTS)
	{
		hash_destroy(hints);
		hints = NULL;
	}
	if (hints == NULL)
		hints = hash_create("nested_tree hints", 256, &control, HASH_ELEM | HASH_BLOBS);
	((Hint *) hash_search(hints, &hash, HASH_ENTER, NULL))->chain = *chain;
}

bool
tree_hint_follow(TreeProbe *probe, const Datum *key, const TreeView *view)
{
	uint32 hash = tree_hint_hash(probe, key);
	Hint *hint = hints ? hash_search(hints, &hash, HASH_FIND, NULL) : NULL;

	if (hint == NULL)
		return false;
	/* The table may have shrunk since the hint was noted, but cannot while locked. */
	if (probe->nblocks == 0)
		probe->nblocks = RelationGetNumberOfBlocks(probe->rel);
	return ItemPointerGetBlockNumber(&hint->chain) < probe->nblocks &&
		   tree_probe_fetch_chain(probe, &hint->chain, key, view);
}
