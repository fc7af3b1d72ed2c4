/*
 * reserved.c
 *	  What a reserver remembers of its rows, so that the walk need not repeat its work.
 *
 * Until it withdraws, a reserver keeps pins out just as a mover does.  So all that is
 * remembered here is void after the next withdrawal.
 */
#include "postgres.h"

#include "access/xact.h"
#include "common/hashfn.h"
#include "locks/reserved.h"
#include "locks/version.h"

typedef struct ReservedRow
{
	ItemPointerData tid;
	char status;
	bool is_leaf;
} ReservedRow;

#define SH_PREFIX reserved
#define SH_ELEMENT_TYPE ReservedRow
#define SH_KEY_TYPE ItemPointerData
#define SH_KEY tid
#define SH_HASH_KEY(table, key)                                                        \
	murmurhash32(ItemPointerGetBlockNumberNoCheck(&(key)) * 521 + (key).ip_posid)
#define SH_EQUAL(table, a, b) (memcmp(&(a), &(b), sizeof(ItemPointerData)) == 0)
#define SH_SCOPE static inline
#define SH_DECLARE
#define SH_DEFINE
#include "lib/simplehash.h"

typedef struct TreeReserved
{
	reserved_hash *rows;
	uint64 withdrawals; /* the count at which they were reserved */
} TreeReserved;

void
tree_begin_reserved(TreeReader *reader)
{
	reader->reserved = palloc(sizeof(TreeReserved));
	reader->reserved->rows = reserved_create(CurrentMemoryContext, 16, NULL);
	reader->reserved->withdrawals = tree_count_withdrawals();
}

/* A mover that locks FOR UPDATE needs more than the reserver's lock. */
void
tree_note_reserved(TreeReader *reader, const TreeRow *row, bool is_leaf)
{
	TreeReserved *reserved = reader->reserved;
	bool found;

	if (!tree_is_reserver(reader->tree) || tree_moves_exclusively(reader))
		return;
	if (reserved->withdrawals != tree_count_withdrawals() &&
		reserved->rows->members > 0)
	{
		MemoryContext context = reserved->rows->ctx;

		reserved_destroy(reserved->rows);
		reserved->rows = reserved_create(context, 16, NULL);
	}
	reserved->withdrawals = tree_count_withdrawals();

	/* An old snapshot does not show whether a row has children now. */
	reserved_insert(reserved->rows, row->tid, &found)->is_leaf =
		is_leaf && !IsolationUsesXactSnapshot();
}

static const ReservedRow *
find_reserved(const TreeReader *reader, const TreeRow *row)
{
	if (reader->reserved == NULL ||
		reader->reserved->withdrawals != tree_count_withdrawals())
		return NULL;
	return reserved_lookup(reader->reserved->rows, row->tid);
}

bool
tree_is_reserved(const TreeReader *reader, const TreeRow *row)
{
	return find_reserved(reader, row) != NULL;
}

bool
tree_is_reserved_leaf(const TreeReader *reader, const TreeRow *row)
{
	const ReservedRow *found = find_reserved(reader, row);

	return found != NULL && found->is_leaf;
}
