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
extern void dag_whole_free(DagWhole whole);

/* Return a parent of one of the cyclic nodes that is also its descendant, or itself. */
extern DagNode *dag_cyclic_parent(const DagNode *node);

/*
 * Raise 23514 if the latest edges form a cycle.  Otherwise clear any note that they are
 * stale, and return their number.
 */
extern int64 dag_require_no_cycle(Relation rel, Dag *dag);

#endif
