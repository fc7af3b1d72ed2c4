/*
 * copy.c
 *	  All the edges of a table in memory, by the hash of their near end.
 */
#include "postgres.h"

#include "dag/copy.h"
#include "miscadmin.h"
#include "port/pg_bitutils.h"

#define FIRST_CAPACITY 1024

typedef struct Row
{
	Datum near;
	Datum far;
	Datum value;
} Row;

struct DagCopy
{
	DagGraph *graph;
	TreeKey *key;
	Row *rows;
	uint32 count;
	uint32 capacity;

	uint32 mask;	/* turns a hash into the number of a bucket */
	uint32 *starts; /* where each bucket's rows begin, and where the last ends */
};

DagCopy *
dag_copy_begin(DagGraph *graph)
{
	DagCopy *copy = tree_arena_alloc(&graph->arena, sizeof(DagCopy));

	*copy = (DagCopy){
		.graph = graph,
		.key = &graph->dag->keys[TREE_KEY_ID],
		.rows = MemoryContextAlloc(graph->arena.context, FIRST_CAPACITY * sizeof(Row)),
		.capacity = FIRST_CAPACITY};
	Assert(copy->key->hash != NULL);
	return copy;
}

void
dag_copy_add(DagCopy *copy, Datum near, Datum far, Datum value)
{
	if (copy->count == copy->capacity)
	{
		Assert(copy->capacity <= PG_INT32_MAX);
		copy->capacity *= 2;
		copy->rows = repalloc_huge(copy->rows, copy->capacity * sizeof(Row));
	}
	if (!copy->key->by_value)
	{
		near = tree_arena_copy(&copy->graph->arena, near, copy->key->length);
		far = tree_arena_copy(&copy->graph->arena, far, copy->key->length);
	}
	copy->rows[copy->count++] = (Row){near, far, value};
}

static inline uint32
bucket_of(const DagCopy *copy, Datum id)
{
	return dag_hash(copy->key, id) & copy->mask;
}

/* Sort the rows by bucket.  This is a counting sort, which fills each from its end. */
void
dag_copy_finish(DagCopy *copy)
{
	MemoryContext context = copy->graph->arena.context;
	Row *sorted = MemoryContextAllocHuge(context, copy->count * sizeof(Row));

	copy->mask = pg_nextpower2_32(copy->count / 2 + 1) - 1;
	copy->starts =
		MemoryContextAllocExtended(context, ((Size) copy->mask + 2) * sizeof(uint32),
								   MCXT_ALLOC_HUGE | MCXT_ALLOC_ZERO);
	for (uint32 i = 0; i < copy->count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		copy->starts[bucket_of(copy, copy->rows[i].near)]++;
	}
	for (uint32 i = 0; i <= copy->mask; i++)
		copy->starts[i + 1] += copy->starts[i];
	for (uint32 i = 0; i < copy->count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		sorted[--copy->starts[bucket_of(copy, copy->rows[i].near)]] = copy->rows[i];
	}
	pfree(copy->rows);
	copy->rows = sorted;
}

void
dag_copy_load(DagCopy *copy, DagNode *node, DagDirection direction)
{
	uint32 bucket = bucket_of(copy, node->id);

	for (uint32 i = copy->starts[bucket]; i < copy->starts[bucket + 1]; i++)
	{
		const Row *row = &copy->rows[i];

		CHECK_FOR_INTERRUPTS();
		if (dag_compare(copy->key, row->near, node->id) == 0)
			dag_add_edge(copy->graph, node, direction,
						 dag_node(copy->graph, NULL, row->far), row->value);
	}
}
