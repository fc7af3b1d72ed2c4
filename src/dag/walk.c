/*
 * walk.c
 *	  Walking a graph a level at a time.  A walk reaches each node once.
 */
#include "postgres.h"

#include "dag/walk.h"
#include "miscadmin.h"

/* The least that one side of a search from both ends may spend on a level. */
#define LEAST_BUDGET 32

static void
reach(DagWalk *walk, DagNode *node)
{
	node->flags |= DAG_REACHED(walk->direction);
	node->number = walk->depth;
	walk->met |= (node->flags & DAG_REACHED(dag_opposite(walk->direction))) != 0;
	dag_append(walk->source->graph, &walk->reached, node);
}

DagWalk
dag_walk_begin(DagSource *source, DagNode *start, DagDirection direction)
{
	DagWalk walk = {.source = source, .direction = direction};

	reach(&walk, start);
	return walk;
}

/* Return the least that the walk will have spent after its next step. */
static int64
spent_after_step(const DagWalk *walk)
{
	return walk->spent + (walk->reached.count - walk->followed) * DAG_LOOKUP_COST;
}

/* Go one level further.  Return false, and stay, if that costs more than the budget. */
static bool
step(DagWalk *walk, int64 budget)
{
	int64 end = walk->reached.count;

	if (!dag_fetch(walk->source, &walk->reached.items[walk->followed],
				   end - walk->followed, walk->direction, budget))
	{
		walk->spent += budget;
		return false;
	}
	walk->spent = spent_after_step(walk);
	walk->depth++;
	for (; walk->followed < end; walk->followed++)
		for (DagEdge *edge =
				 walk->reached.items[walk->followed]->edges[walk->direction];
			 edge != NULL; edge = edge->next)
		{
			CHECK_FOR_INTERRUPTS();
			walk->spent++;
			if (!(edge->to->flags & DAG_REACHED(walk->direction)))
				reach(walk, edge->to);
		}
	return true;
}

void
dag_walk_on(DagWalk *walk, int levels, int64 budget)
{
	while (!dag_walk_has_ended(walk) && !walk->met && walk->depth < levels &&
		   walk->spent < budget)
		(void) step(walk, budget == DAG_UNLIMITED ? budget : budget - walk->spent);
}

void
dag_walk_end(DagWalk *walk)
{
	for (int64 i = 0; i < walk->reached.count; i++)
		walk->reached.items[i]->flags &= ~DAG_REACHED(walk->direction);
}

/*
 * We walk from both ends, and always advance the side that has cost less.  So the time
 * follows the smaller of the top's descendants and the bottom's ancestors.
 */
bool
dag_leads_to(DagSource *source, DagNode *top, DagNode *bottom)
{
	DagWalk down = dag_walk_begin(source, top, DAG_DOWN);
	DagWalk up = dag_walk_begin(source, bottom, DAG_UP);

	Assert(top != bottom);
	while (!down.met && !up.met)
	{
		bool descends = spent_after_step(&down) <= spent_after_step(&up);

		if (dag_walk_has_ended(&down) || dag_walk_has_ended(&up))
			return false;
		(void) step(descends ? &down : &up,
					Max(LEAST_BUDGET, 2 * spent_after_step(descends ? &up : &down)));
	}
	return true;
}
