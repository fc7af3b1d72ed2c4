/*
 * walk.h
 *	  Walking a graph a level at a time.  A walk reaches each node once.
 */
#ifndef NT_DAG_WALK_H
#define NT_DAG_WALK_H

#include "dag/source.h"

/* A graph can have one walk in each direction at a time. */
typedef struct DagWalk
{
	DagSource *source;
	DagDirection direction;
	DagNodes reached; /* the start first; a node's number is its distance */
	int64 followed;	  /* how many of those have had their edges followed */
	int32 depth;
	int64 spent; /* in the units of a budget */
	bool met;	 /* has it come to a node that the opposite walk has reached? */
} DagWalk;

extern DagWalk dag_walk_begin(DagSource *source, DagNode *start,
							  DagDirection direction);
/* Go on to this depth, or until the walks meet or it has spent the budget. */
extern void dag_walk_on(DagWalk *walk, int levels, int64 budget);
/* Unmark the walk's nodes, so that another can begin. */
extern void dag_walk_end(DagWalk *walk);

static inline bool
dag_walk_has_ended(const DagWalk *walk)
{
	return walk->followed == walk->reached.count;
}

/* Does a path lead down from one node to another, different one? */
extern bool dag_leads_to(DagSource *source, DagNode *top, DagNode *bottom);

#endif
