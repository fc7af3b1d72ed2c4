/*
 * copy.h
 *	  All the edges of a table in memory, by the hash of their near end.
 *
 * Only the edges that a walk reaches are made part of its graph, since that costs
 * several times as much as to copy one here.
 */
#ifndef NT_DAG_COPY_H
#define NT_DAG_COPY_H

#include "dag/graph.h"

typedef struct DagCopy DagCopy;

/* Begin a copy, in the graph's memory.  The ids must have a hash function. */
extern DagCopy *dag_copy_begin(DagGraph *graph);
/* Add an edge.  Its ends are copied, but not its value. */
extern void dag_copy_add(DagCopy *copy, Datum near, Datum far, Datum value);
/* Call this after the last edge. */
extern void dag_copy_finish(DagCopy *copy);
/* Give a node the edges of which it is the near end. */
extern void dag_copy_load(DagCopy *copy, DagNode *node, DagDirection direction);

#endif
