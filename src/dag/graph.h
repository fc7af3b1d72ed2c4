/*
 * graph.h
 *	  The part of a table of edges that has been read into memory.
 */
#ifndef NT_DAG_GRAPH_H
#define NT_DAG_GRAPH_H

#include "catalog/dag.h"
#include "common/hashfn.h"
#include "rows/row.h"

/* A node's flags.  storage/cycle.h has the top two. */
#define DAG_LOADED(direction) (0x01U << (direction)) /* has it all those edges? */
#define DAG_REACHED(direction)                                                         \
	(0x04U << (direction)) /* by a walk that goes that way                             \
							*/
#define DAG_CLOSED 0x10U   /* its component is known */
#define DAG_IN_CYCLE 0x20U /* and that holds a cycle */

typedef struct DagEdge
{
	struct DagNode *to;
	struct DagEdge *next;
	Datum value; /* what its reader wants to remember of it */
} DagEdge;

/*
 * There is one node for each id in each scope, so nodes are compared by address.  The
 * values of a scope are nodes too, each in the scope of the one before.
 */
typedef struct DagNode
{
	Datum id;
	struct DagNode *scope;
	DagEdge *edges[DAG_DIRECTIONS];
	uint32 flags;

	/* The rest belongs to the search that is under way. */
	int32 number; /* its depth in a walk, or its turn in a search for components */
	union
	{
		struct
		{
			int32 lowest;		  /* the earliest open node that it leads to */
			DagEdge *cursor;	  /* the edge that is being followed */
			struct DagNode *link; /* the open node before it; once closed, a member that
								   * stands for its component */
		};
		struct
		{
			int64 waiting;	/* how many edges have yet to add to it */
			Datum quantity; /* a numeric, or 0 for NULL */
		};
		struct DagNode *via; /* the node before it on a path */
	};
} DagNode;

typedef struct DagNodes
{
	DagNode **items;
	int64 count;
	int64 capacity;
} DagNodes;

typedef struct DagGraph
{
	Dag *dag;
	TreeArena arena;
	struct nodemap_hash *hashed; /* the nodes whose type has a hash function */
	struct RBTree *sorted;		 /* and the others */
	TreeKey *key;				 /* of the value that is being looked up */
} DagGraph;

static inline uint32
dag_hash_bits(uint64 bits)
{
	return murmurhash32((uint32) bits + (uint32) (bits >> 32) * 0x9E3779B1U);
}

/* Hash a value of a key, for this backend alone.  Integers need no function call. */
static inline uint32
dag_hash(const TreeKey *key, Datum value)
{
	return key->type == INT8OID ? dag_hash_bits((uint64) DatumGetInt64(value))
								: tree_key_hash(key, value);
}

static inline int
dag_compare(TreeKey *key, Datum a, Datum b)
{
	return a == b ? 0 : ApplySortComparator(a, false, b, false, &key->sort);
}

/* Make an empty graph.  All of it is allocated in this context. */
extern DagGraph *dag_graph(Dag *dag, MemoryContext context);

/* Find or add the node of an id.  The scope is NULL if the graph holds only one. */
extern DagNode *dag_node(DagGraph *graph, DagNode *scope, Datum id);
/* Give the values of a node's scope, each at the number of its key. */
extern void dag_scope_values(const Dag *dag, const DagNode *node, Datum *values);

/* Read the keys of a row.  Return false if one is NULL, since that is no edge. */
extern bool dag_read_keys(const Dag *dag, TupleTableSlot *slot, Datum *values);
/* Find or add the scope among those keys. */
extern DagNode *dag_scope(DagGraph *graph, const Datum *values);

extern void dag_add_edge(DagGraph *graph, DagNode *from, DagDirection direction,
						 DagNode *to, Datum value);
/* Append to a list that began as zeros. */
extern void dag_append(DagGraph *graph, DagNodes *nodes, DagNode *node);

#endif
