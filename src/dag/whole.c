/*
 * whole.c
 *	  Finding the cycles of a whole table, past privileges and policies.
 */
#include "postgres.h"

#include "access/xact.h"
#include "dag/whole.h"
#include "storage/visibility.h"
#include "utils/memutils.h"

DagWhole
dag_whole_read(Relation rel, Dag *dag, Snapshot snapshot)
{
	DagGraph *graph =
		dag_graph(dag, AllocSetContextCreate(CurrentMemoryContext, "nested_tree edges",
											 ALLOCSET_DEFAULT_SIZES));
	TreeTableScan scan = tree_table_scan(rel, (TreeView){snapshot, NULL});
	DagWhole whole = {.graph = graph};
	DagNodes children = {0};

	while (tree_table_next(&scan))
	{
		Datum keys[DAG_MAX_KEYS];
		DagNode *scope;
		DagNode *child;

		if (!dag_read_keys(dag, scan.slot, keys))
			continue;
		scope = dag_scope(graph, keys);
		child = dag_node(graph, scope, keys[TREE_KEY_ID]);
		if (child->edges[DAG_UP] == NULL)
			dag_append(graph, &children, child);
		dag_add_edge(graph, child, DAG_UP,
					 dag_node(graph, scope, keys[TREE_KEY_PARENT]), (Datum) 0);
		whole.nedges++;
	}
	for (int64 i = 0; i < children.count; i++)
	{
		(void) dag_close(NULL, children.items[i], DAG_UP, DAG_UNLIMITED);
		if (children.items[i]->flags & DAG_IN_CYCLE)
			dag_append(graph, &whole.cyclic, children.items[i]);
	}
	return whole;
}

void
dag_whole_free(DagWhole whole)
{
	MemoryContextDelete(whole.graph->arena.context);
}

DagNode *
dag_cyclic_parent(const DagNode *node)
{
	const DagEdge *edge = node->edges[DAG_UP];

	Assert(node->flags & DAG_IN_CYCLE);
	while (!dag_share_cycle(node, edge->to))
		edge = edge->next;
	return edge->to;
}

int64
dag_require_no_cycle(Relation rel, Dag *dag)
{
	Snapshot latest;
	DagWhole whole;

	CommandCounterIncrement();
	latest = RegisterSnapshot(GetLatestSnapshot());
	whole = dag_whole_read(rel, dag, latest);
	UnregisterSnapshot(latest);
	if (whole.cyclic.count > 0)
	{
		DagNode *node = whole.cyclic.items[0];

		dag_raise_cycle(rel, dag,
						dag_find_path(whole.graph, NULL, node, dag_cyclic_parent(node)),
						true);
	}
	dag_whole_free(whole);
	dag_note_stale(rel, false);
	return whole.nedges;
}
