/*
 * whole.h
 *	  Finding the cycles of a whole table, past privileges and policies.
 */
#ifndef NT_DAG_WHOLE_H
#define NT_DAG_WHOLE_H

#include "dag/cycles.h"

typedef struct DagWhole
{
	DagGraph *graph;
	int64 nedges;
	DagNodes cyclic; /* the nodes that lie on a cycle */
} DagWhole;

/* Read all the edges that the snapshot shows.  dag_whole_free frees the result. */
extern DagWhole dag_whole_read(Relation rel, Dag *dag, Snapshot snapshot);
/* The same for all that have committed and our own, while writers are locked out. */
extern DagWhole dag_whole_read_latest(Relation rel, Dag *dag);
extern void dag_whole_free(DagWhole whole);

/* Return a parent of one of the cyclic nodes that is also its descendant, or itself. */
extern DagNode *dag_cyclic_parent(const DagNode *node);
/* Return one of the cycles as a path.  The function above cannot be used after this. */
extern DagNodes dag_whole_cycle(DagWhole whole);

#endif
