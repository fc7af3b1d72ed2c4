/*
 * cycles.h
 *	  Which nodes lie on a cycle, and the error that shows one.
 */
#ifndef NT_DAG_CYCLES_H
#define NT_DAG_CYCLES_H

#include "dag/graph.h"

#define DAG_UNLIMITED PG_INT64_MAX

/* Reads edges on demand.  Searches take NULL for a graph that is all in memory. */
typedef struct DagLoader
{
	/*
	 * Give a node all its edges in one direction, and take one from the budget for each
	 * row that is read.  Return false if the budget runs out first.
	 */
	bool (*load)(struct DagLoader *loader, DagNode *node, DagDirection direction,
				 int64 *budget);
} DagLoader;

/*
 * Close the node's component: find all the nodes that share a cycle with it, and mark
 * them.  The search goes in one direction, and closes every component that it passes.
 * It does not enter those that are closed already, whichever way they were reached.
 * Returns false, with the node still open, if that takes more steps than the budget.
 */
extern bool dag_close(DagLoader *loader, DagNode *node, DagDirection direction,
					  int64 budget);

/* Do two nodes, of which at least one is closed, lie on one cycle? */
static inline bool
dag_share_cycle(const DagNode *a, const DagNode *b)
{
	return (a->flags & b->flags & DAG_IN_CYCLE) && a->link == b->link;
}

/*
 * Return a shortest path that leads down from "top" to "bottom", with both, or an empty
 * one.  The graph cannot be searched again.
 */
extern DagNodes dag_find_path(DagGraph *graph, DagLoader *loader, DagNode *top,
							  DagNode *bottom);

/* Return a sentence that names a node's scope, after a space; or "" if it has none. */
extern char *dag_scope_text(const Dag *dag, const DagNode *node);
extern char *dag_id_text(const Dag *dag, const DagNode *node);

/*
 * Raise 23514 for such a path.  "stored" says that the cycle is already in the table,
 * and not the result of a write that is being refused.
 */
pg_noreturn extern void dag_raise_cycle(Relation rel, const Dag *dag, DagNodes path,
										bool stored);

#endif
