/*
 * graph.c
 *	  The part of a table of edges that has been read into memory.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "dag/graph.h"
#include "lib/rbtree.h"

#define FIRST_CAPACITY 16

typedef struct Hashed
{
	DagNode *node;
	uint32 hash;
	char status;
} Hashed;

typedef struct Sorted
{
	RBTNode links;
	DagNode *node;
} Sorted;

/* Values in one scope belong to one key, which is that of the value being looked up. */
static inline int
compare_nodes(const DagGraph *graph, const DagNode *a, const DagNode *b)
{
	if (a->scope != b->scope)
		return (uintptr_t) a->scope < (uintptr_t) b->scope ? -1 : 1;
	if (a->id == b->id)
		return 0;
	return ApplySortComparator(a->id, false, b->id, false, &graph->key->sort);
}

static inline uint32
fold(uint64 bits)
{
	return murmurhash32((uint32) bits + (uint32) (bits >> 32) * 0x9E3779B1U);
}

static inline uint32
hash_node(const TreeKey *key, const DagNode *node)
{
	uint32 hash = key->type == INT8OID ? fold((uint64) DatumGetInt64(node->id))
									   : tree_key_hash(key, node->id);

	return hash ^ fold((uintptr_t) node->scope);
}

#define SH_PREFIX nodemap
#define SH_ELEMENT_TYPE Hashed
#define SH_KEY_TYPE DagNode *
#define SH_KEY node
#define SH_HASH_KEY(map, node) hash_node(((DagGraph *) (map)->private_data)->key, node)
#define SH_EQUAL(map, a, b) (compare_nodes((map)->private_data, a, b) == 0)
#define SH_STORE_HASH
#define SH_GET_HASH(map, entry) ((entry)->hash)
#define SH_SCOPE static inline
#define SH_DECLARE
#define SH_DEFINE
#include "lib/simplehash.h"

static int
compare_sorted(const RBTNode *a, const RBTNode *b, void *graph)
{
	return compare_nodes(graph, ((const Sorted *) a)->node, ((const Sorted *) b)->node);
}

static void
keep_first(RBTNode *existing, const RBTNode *repeated, void *graph)
{
}

static RBTNode *
allocate_sorted(void *graph)
{
	return tree_arena_alloc(&((DagGraph *) graph)->arena, sizeof(Sorted));
}

DagGraph *
dag_graph(Dag *dag, MemoryContext context)
{
	DagGraph *graph = MemoryContextAllocZero(context, sizeof(DagGraph));

	graph->dag = dag;
	tree_arena_init(&graph->arena, context);
	graph->hashed = nodemap_create(context, FIRST_CAPACITY, graph);
	return graph;
}

/* Return the place that holds the node.  If there was none, it now holds "sought". */
static DagNode **
find_place(DagGraph *graph, DagNode *sought)
{
	Sorted entry = {.node = sought};
	bool unused;

	if (graph->key->hash != NULL)
		return &nodemap_insert(graph->hashed, sought, &unused)->node;
	if (graph->sorted == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(graph->arena.context);

		graph->sorted = rbt_create(sizeof(Sorted), compare_sorted, keep_first,
								   allocate_sorted, NULL, graph);
		MemoryContextSwitchTo(caller);
	}
	return &((Sorted *) rbt_insert(graph->sorted, &entry.links, &unused))->node;
}

static DagNode *
find_node(DagGraph *graph, DagNode *scope, TreeKey *key, Datum value)
{
	DagNode sought = {.id = value, .scope = scope};
	DagNode **place;

	graph->key = key;
	place = find_place(graph, &sought);
	if (*place == &sought)
	{
		if (!key->by_value)
			sought.id = tree_arena_copy(&graph->arena, value, key->length);
		*place = tree_arena_alloc(&graph->arena, sizeof(DagNode));
		**place = sought;
	}
	return *place;
}

/* The two ends have one equality, so the child's key serves for both. */
DagNode *
dag_node(DagGraph *graph, DagNode *scope, Datum id)
{
	return find_node(graph, scope, &graph->dag->keys[TREE_KEY_ID], id);
}

DagNode *
dag_scope(DagGraph *graph, const Datum *values)
{
	DagNode *scope = NULL;

	for (int i = TREE_KEY_SCOPE; i < TREE_KEY_SCOPE + graph->dag->options.nscope; i++)
		scope = find_node(graph, scope, &graph->dag->keys[i], values[i]);
	return scope;
}

void
dag_scope_values(const Dag *dag, const DagNode *node, Datum *values)
{
	for (int i = dag->options.nscope - 1; i >= 0; i--)
	{
		node = node->scope;
		values[TREE_KEY_SCOPE + i] = node->id;
	}
}

bool
dag_read_keys(const Dag *dag, TupleTableSlot *slot, Datum *values)
{
	bool isnull = false;

	for (int i = 0; i < TREE_KEY_SCOPE + dag->options.nscope && !isnull; i++)
		values[i] = tree_key_value(&dag->keys[i], slot, &isnull);
	return !isnull;
}

void
dag_add_edge(DagGraph *graph, DagNode *from, DagDirection direction, DagNode *to,
			 Datum value)
{
	DagEdge *edge = tree_arena_alloc(&graph->arena, sizeof(DagEdge));

	*edge = (DagEdge){to, from->edges[direction], value};
	from->edges[direction] = edge;
}

void
dag_append(DagGraph *graph, DagNodes *nodes, DagNode *node)
{
	if (nodes->count == nodes->capacity)
	{
		Size size;

		nodes->capacity = Max(FIRST_CAPACITY, 2 * nodes->capacity);
		size = nodes->capacity * sizeof(DagNode *);
		nodes->items = nodes->items != NULL
						   ? repalloc_huge(nodes->items, size)
						   : MemoryContextAlloc(graph->arena.context, size);
	}
	nodes->items[nodes->count++] = node;
}
