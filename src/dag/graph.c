/*
 * graph.c
 *	  The part of a table of edges that has been read into memory.
 */
#include "postgres.h"

#include "dag/graph.h"
#include "lib/rbtree.h"

#define FIRST_CAPACITY 16

/* What a node is found by.  A map has its own copy, so a search visits no node. */
typedef struct NodeName
{
	DagNode *scope;
	Datum id;
} NodeName;

typedef struct Hashed
{
	NodeName name;
	DagNode *node;
	uint32 hash;
	char status;
} Hashed;

typedef struct Sorted
{
	RBTNode links;
	NodeName name;
	DagNode *node;
} Sorted;

/* Values in one scope belong to one key, which is that of the value being looked up. */
static inline int
compare_names(const DagGraph *graph, NodeName a, NodeName b)
{
	if (a.scope != b.scope)
		return (uintptr_t) a.scope < (uintptr_t) b.scope ? -1 : 1;
	return dag_compare(graph->key, a.id, b.id);
}

static inline uint32
hash_name(const DagGraph *graph, NodeName name)
{
	return dag_hash(graph->key, name.id) ^ dag_hash_bits((uintptr_t) name.scope);
}

#define SH_PREFIX nodemap
#define SH_ELEMENT_TYPE Hashed
#define SH_KEY_TYPE NodeName
#define SH_KEY name
#define SH_HASH_KEY(map, name) hash_name((map)->private_data, name)
#define SH_EQUAL(map, a, b) (compare_names((map)->private_data, a, b) == 0)
#define SH_STORE_HASH
#define SH_GET_HASH(map, entry) ((entry)->hash)
#define SH_SCOPE static inline
#define SH_DECLARE
#define SH_DEFINE
#include "lib/simplehash.h"

static int
compare_sorted(const RBTNode *a, const RBTNode *b, void *graph)
{
	return compare_names(graph, ((const Sorted *) a)->name, ((const Sorted *) b)->name);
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

/* Make the node for a map's new entry, whose name then points to the node's own id. */
static DagNode *
new_node(DagGraph *graph, NodeName *name)
{
	DagNode *node = tree_arena_alloc(&graph->arena, sizeof(DagNode));

	if (!graph->key->by_value)
		name->id = tree_arena_copy(&graph->arena, name->id, graph->key->length);
	*node = (DagNode){.id = name->id, .scope = name->scope};
	return node;
}

static DagNode *
find_sorted(DagGraph *graph, NodeName name)
{
	Sorted sought = {.name = name};
	Sorted *entry;
	bool is_new;

	if (graph->sorted == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(graph->arena.context);

		graph->sorted = rbt_create(sizeof(Sorted), compare_sorted, keep_first,
								   allocate_sorted, NULL, graph);
		MemoryContextSwitchTo(caller);
	}
	entry = (Sorted *) rbt_insert(graph->sorted, &sought.links, &is_new);
	if (is_new)
		entry->node = new_node(graph, &entry->name);
	return entry->node;
}

static DagNode *
find_node(DagGraph *graph, DagNode *scope, TreeKey *key, Datum value)
{
	NodeName name = {scope, value};
	Hashed *entry;
	bool found;

	graph->key = key;
	if (key->hash == NULL)
		return find_sorted(graph, name);
	entry = nodemap_insert(graph->hashed, name, &found);
	if (!found)
		entry->node = new_node(graph, &entry->name);
	return entry->node;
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
