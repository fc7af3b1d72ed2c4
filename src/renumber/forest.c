/*
 * forest.c
 *	  The rows that a plan looks at, linked by their parent column.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "locks/version.h"
#include "miscadmin.h"
#include "renumber/forest.h"
#include "storage/cycle.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

StaticAssertDecl(ROW_DELETED < CYCLE_ON_PATH,
				 "the search for cycles has the top flags");

/* A long run looks at the clock after this many rows, and reports this often. */
#define PROGRESS_ROWS 16384
#define PROGRESS_MILLISECONDS 10000

/* An entry of the map from addresses to the rows of a partial forest. */
typedef struct KnownRow
{
	ItemPointerData tid;
	char status;
	TreeRow *row;
} KnownRow;

static inline uint32
hash_tid(ItemPointerData tid)
{
	return murmurhash32(ItemPointerGetBlockNumberNoCheck(&tid) * 521 + tid.ip_posid);
}

#define SH_PREFIX tidmap
#define SH_ELEMENT_TYPE KnownRow
#define SH_KEY_TYPE ItemPointerData
#define SH_KEY tid
#define SH_HASH_KEY(table, key) hash_tid(key)
#define SH_EQUAL(table, a, b) (memcmp(&(a), &(b), sizeof(ItemPointerData)) == 0)
#define SH_SCOPE static inline
#define SH_DECLARE
#define SH_DEFINE
#include "lib/simplehash.h"

TreeForest *
tree_forest_create(Relation rel, Tree *tree)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree forest", ALLOCSET_DEFAULT_SIZES);
	TreeForest *forest = MemoryContextAllocZero(context, sizeof(TreeForest));

	forest->tree = tree;
	forest->rel = rel;
	forest->shape = tree->options.shape;
	forest->context = context;
	tree_arena_init(&forest->arena, context);
	return forest;
}

void
tree_forest_free(TreeForest *forest)
{
	MemoryContextDelete(forest->context);
}

void
tree_forest_append(TreeForest *forest, TupleTableSlot *slot)
{
	Assert(CurrentMemoryContext == forest->context && forest->reader == NULL);
	if (forest->nrows % TREE_BLOCK_ROWS == 0)
		forest->blocks = lappend(
			forest->blocks, palloc0(TREE_BLOCK_ROWS * tree_row_size(forest->tree)));
	tree_row_reread(forest->tree, &forest->arena, slot,
					tree_forest_row(forest, forest->nrows++));
}

TreeRow *
tree_forest_read(TreeForest *forest)
{
	TreeRow *row = tree_row_read(forest->tree, &forest->arena, forest->reader->slot);

	if (tree_version_is_ours(forest->reader))
		row->flags |=
			ROW_OURS | (tree_version_is_private(forest->reader) ? ROW_PRIVATE : 0);
	return row;
}

/* Find or make the map's entry for the version in the reader's slot. */
static KnownRow *
enter(TreeForest *forest, bool *found)
{
	if (forest->known == NULL)
		forest->known = tidmap_create(forest->context, 16, NULL);
	return tidmap_insert(forest->known, forest->reader->slot->tts_tid, found);
}

TreeRow *
tree_forest_intern(TreeForest *forest)
{
	bool found;
	KnownRow *known = enter(forest, &found);

	if (!found)
		known->row = tree_forest_read(forest);
	return known->row;
}

void
tree_forest_reread(TreeForest *forest, TreeRow *row)
{
	bool found;

	tree_row_reread(forest->tree, &forest->arena, forest->reader->slot, row);
	enter(forest, &found)->row = row;
}

TreeArrival *
tree_forest_arrival(TreeForest *forest, TreeRow *row)
{
	Assert(row->arrival <= forest->narrivals);
	if (row->arrival != 0)
		return &forest->arrivals[row->arrival - 1];
	if (forest->narrivals == forest->capacity)
	{
		Size size;

		forest->capacity = Max(forest->capacity * 2, 8);
		size = (Size) forest->capacity * sizeof(TreeArrival);
		forest->arrivals = forest->arrivals ? repalloc_huge(forest->arrivals, size)
											: MemoryContextAlloc(forest->context, size);
	}
	forest->arrivals[forest->narrivals] = (TreeArrival){.row = row};
	row->arrival = ++forest->narrivals;
	return &forest->arrivals[row->arrival - 1];
}

int
tree_compare_arrivals(const ListCell *a, const ListCell *b)
{
	int64 first = ((const TreeArrival *) lfirst(a))->sequence;
	int64 second = ((const TreeArrival *) lfirst(b))->sequence;

	return (first > second) - (first < second);
}

static void *
nth_parent(void *unused, void *row, int n)
{
	return n == 0 ? ((TreeRow *) row)->parent : NULL;
}

List *
tree_forest_find_cycle(TreeRow *row, List *cyclic)
{
	List *cycle = tree_find_cycle(row, offsetof(TreeRow, flags), nth_parent, NULL);

	cyclic = list_concat(cyclic, cycle);
	list_free(cycle);
	return cyclic;
}

void
tree_forest_progress(TreeForest *forest, const char *verb, int64 done)
{
	TimestampTz now;

	CHECK_FOR_INTERRUPTS();
	if (forest->reported == 0 || done % PROGRESS_ROWS != 0)
		return;
	now = GetCurrentTimestamp();
	if (!TimestampDifferenceExceeds(forest->reported, now, PROGRESS_MILLISECONDS))
		return;
	forest->reported = now;
	ereport(NOTICE,
			errmsg("%s %lld of %lld rows of table \"%s\"", verb, (long long) done,
				   (long long) forest->nrows, RelationGetRelationName(forest->rel)));
}
