/*
 * cycles.c
 *	  Which nodes lie on a cycle, and the error that shows one.
 *
 * It is not enough to meet a cycle, since an edge that only leads to one must be
 * let in.  So we note the strongly connected components, by Tarjan's method, while
 * the search of storage/cycle.c goes depth first.  That search is given only
 * unvisited nodes, and so never stops at a cycle.
 */
#include "postgres.h"

#include "dag/cycles.h"
#include "miscadmin.h"
#include "storage/cycle.h"

StaticAssertDecl(DAG_IN_CYCLE < CYCLE_ON_PATH,
				 "the search for cycles has the top flags");

/* A message shows at most this many ids of a cycle. */
#define MAX_SHOWN 20

typedef struct Search
{
	DagLoader *loader;
	DagDirection direction;
	int64 budget; /* negative once the search has given up */
	int32 turns;
	DagNode *open; /* the last of the visited nodes that are not closed */
} Search;

/* Make sure that a node has its edges.  Return false if the budget runs out. */
static bool
load(DagLoader *loader, DagNode *node, DagDirection direction, int64 *budget)
{
	if (loader == NULL || (node->flags & DAG_LOADED(direction)))
		return true;
	if (!loader->load(loader, node, direction, budget))
	{
		node->edges[direction] = NULL;
		return false;
	}
	node->flags |= DAG_LOADED(direction);
	return true;
}

static void
enter(Search *search, DagNode *node)
{
	node->number = node->lowest = ++search->turns;
	node->link = search->open;
	search->open = node;
	if (--search->budget < 0 ||
		!load(search->loader, node, search->direction, &search->budget))
		search->budget = -1;
	node->cursor = node->edges[search->direction];
}

/* Close the open nodes back to the first of their component. */
static void
close_component(Search *search, DagNode *first)
{
	DagNode *node;

	do
	{
		node = search->open;
		search->open = node->link;
		node->link = first;
		node->flags |= DAG_CLOSED;
	} while (node != first);
}

/*
 * Return the next unvisited node that an edge leads to.  The cursor stays at that edge,
 * so that the next call learns what was found beyond it.  A node that has an edge to
 * one that is still open lies on a cycle with it.
 */
static void *
next_unvisited(void *context, void *visited, int n)
{
	Search *search = context;
	DagNode *node = visited;

	if (n == 0)
		enter(search, node);
	for (; search->budget >= 0 && node->cursor != NULL;
		 node->cursor = node->cursor->next)
	{
		DagNode *next = node->cursor->to;

		if (!(next->flags & CYCLE_VISITED))
			return next;
		CHECK_FOR_INTERRUPTS();
		search->budget--;
		if (next->flags & DAG_CLOSED)
			continue;
		node->lowest = Min(node->lowest, next->lowest);
		node->flags |= DAG_IN_CYCLE;
	}
	if (search->budget >= 0 && node->lowest == node->number)
		close_component(search, node);
	return NULL;
}

bool
dag_close(DagLoader *loader, DagNode *node, DagDirection direction, int64 budget)
{
	Search search = {.loader = loader, .direction = direction, .budget = budget};

	(void) tree_find_cycle(node, offsetof(DagNode, flags), next_unvisited, &search);
	Assert(search.open == NULL || search.budget < 0);
	for (DagNode *open = search.open; open != NULL; open = open->link)
		open->flags &= ~(CYCLE_VISITED | DAG_IN_CYCLE);
	return (node->flags & DAG_CLOSED) != 0;
}

/* This climbs from the bottom, breadth first. */
DagNodes
dag_find_path(DagGraph *graph, DagLoader *loader, DagNode *top, DagNode *bottom)
{
	DagNodes queue = {0};
	DagNodes path = {0};
	int64 budget = DAG_UNLIMITED;

	bottom->flags |= DAG_REACHED(DAG_UP);
	bottom->via = NULL;
	dag_append(graph, &queue, bottom);
	for (int64 i = 0; i < queue.count && !(top->flags & DAG_REACHED(DAG_UP)); i++)
	{
		DagNode *node = queue.items[i];

		(void) load(loader, node, DAG_UP, &budget);
		for (DagEdge *edge = node->edges[DAG_UP]; edge != NULL; edge = edge->next)
		{
			CHECK_FOR_INTERRUPTS();
			if (edge->to->flags & DAG_REACHED(DAG_UP))
				continue;
			edge->to->flags |= DAG_REACHED(DAG_UP);
			edge->to->via = node;
			dag_append(graph, &queue, edge->to);
		}
	}
	if (top->flags & DAG_REACHED(DAG_UP))
		for (DagNode *node = top; node != NULL; node = node->via)
			dag_append(graph, &path, node);
	return path;
}

char *
dag_id_text(const Dag *dag, const DagNode *node)
{
	return tree_value_text(dag->keys[TREE_KEY_ID].type, node->id);
}

char *
dag_scope_text(const Dag *dag, const DagNode *node)
{
	Datum values[DAG_MAX_KEYS];
	StringInfoData text;

	initStringInfo(&text);
	dag_scope_values(dag, node, values);
	for (int i = TREE_KEY_SCOPE; i < TREE_KEY_SCOPE + dag->options.nscope; i++)
		appendStringInfo(&text, "%s%s", text.len == 0 ? " The scope is (" : ", ",
						 tree_value_text(dag->keys[i].type, values[i]));
	if (text.len > 0)
		appendStringInfoString(&text, ").");
	return text.data;
}

/*
 * Return "1 -> 2 -> 1" for a path whose bottom has an edge to its top.  The text begins
 * with the edge that closes the path.
 */
static char *
cycle_text(const Dag *dag, DagNodes path)
{
	const char *bottom = dag_id_text(dag, path.items[path.count - 1]);
	StringInfoData text;

	initStringInfo(&text);
	appendStringInfoString(&text, bottom);
	for (int i = 0; i < Min(path.count, MAX_SHOWN) - 1; i++)
		appendStringInfo(&text, " -> %s", dag_id_text(dag, path.items[i]));
	if (path.count > MAX_SHOWN)
		appendStringInfo(&text, " -> (%lld more)",
						 (long long) (path.count - MAX_SHOWN));
	appendStringInfo(&text, " -> %s", bottom);
	return text.data;
}

void
dag_raise_cycle(Relation rel, const Dag *dag, DagNodes path, bool stored)
{
	const char *shown =
		dag_may_read(dag)
			? psprintf("From parent to child, it is %s.%s", cycle_text(dag, path),
					   dag_scope_text(dag, path.items[0]))
			: NULL;

	ereport(ERROR, errcode(ERRCODE_CHECK_VIOLATION),
			stored ? errmsg("the edges in table \"%s\" form a cycle",
							RelationGetRelationName(rel))
				   : errmsg("an edge would close a cycle in table \"%s\"",
							RelationGetRelationName(rel)),
			shown != NULL ? errdetail("%s", shown) : 0,
			stored
				? errhint("Delete one of its edges.")
				: errhint("Leave the edge out, or first delete another of the cycle."),
			errtable(rel));
}
