/*
 * guard.c
 *	  The triggers of a table of edges.  README says why they let no cycle commit.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/citus.h"
#include "dag/cycles.h"
#include "rows/report.h"
#include "storage/lmgr.h"
#include "storage/visibility.h"
#include "triggers/trigger.h"
#include "utils/memutils.h"

PG_FUNCTION_INFO_V1(dag_description);
PG_FUNCTION_INFO_V1(dag_guard);

/* The steps that a search from one end may take, before the other end has its turn. */
#define FIRST_BUDGET 32

/* Which versions of edges a reader loads, and what it notes of them. */
typedef enum Versions
{
	ALL_THAT_MAY_COUNT,
	ALL_WITH_WRITERS, /* an edge's value is the running transaction that made it, or 0
					   */
	ONLY_CERTAIN	  /* those that our snapshot and the latest both see */
} Versions;

typedef struct Reader
{
	DagLoader loader; /* must be first */
	Relation rel;
	DagGraph *graph;
	Versions versions;
	TreeView view;
	TupleTableSlot *slot;
	TreeIndexScan scans[DAG_DIRECTIONS];
} Reader;

/* What the guard keeps from row to row of a statement. */
typedef struct Statement
{
	MemoryContext context; /* of the graph */
	DagGraph *graph;	   /* NULL if it must be read anew */
	CommandId command; /* our edges of earlier commands were stored before it began */
} Statement;

static bool
counts(const Reader *reader)
{
	if (reader->versions != ONLY_CERTAIN)
		return tree_version_may_count(reader->rel, reader->slot, reader->view.snapshot);
	return table_tuple_satisfies_snapshot(reader->rel, reader->slot,
										  reader->view.snapshot) &&
		   tree_view_sees(&reader->view, reader->rel, reader->slot) == SEEN_BOTH;
}

static bool
load_versions(DagLoader *loader, DagNode *node, DagDirection direction, int64 *budget)
{
	Reader *reader = (Reader *) loader;
	Dag *dag = reader->graph->dag;
	TreeIndexScan *scan = &reader->scans[direction];
	Datum keys[DAG_MAX_KEYS];

	keys[direction] = node->id;
	dag_scope_values(dag, node, keys);
	tree_index_seek(scan, reader->rel, &dag->indexes[direction], reader->slot,
					SnapshotAny, keys);
	while (tree_index_next(scan, ForwardScanDirection, reader->slot))
	{
		TransactionId writer = InvalidTransactionId;
		bool isnull;
		Datum far;

		if (--*budget < 0)
			return false;
		far =
			tree_key_value(&dag->keys[dag_opposite(direction)], reader->slot, &isnull);
		if (isnull || !counts(reader))
			continue;
		if (reader->versions == ALL_WITH_WRITERS)
			writer = tree_version_running_xmin(reader->rel, reader->slot);
		dag_add_edge(reader->graph, node, direction,
					 dag_node(reader->graph, node->scope, far),
					 TransactionIdGetDatum(writer));
	}
	return true;
}

static Reader
open_reader(Relation rel, DagGraph *graph, Versions versions)
{
	return (Reader){.loader.load = load_versions,
					.rel = rel,
					.graph = graph,
					.versions = versions,
					.view = tree_view_open(),
					.slot = table_slot_create(rel, NULL)};
}

static void
close_reader(Reader *reader)
{
	ExecDropSingleTupleTableSlot(reader->slot);
	for (int i = 0; i < DAG_DIRECTIONS; i++)
		if (reader->scans[i].index != NULL)
			tree_index_end(&reader->scans[i]);
	tree_view_close(reader->view);
}

/* Return the node at the end of an edge from which one goes in this direction. */
static DagNode *
end_of(DagGraph *graph, const Datum *keys, DagDirection direction)
{
	return dag_node(graph, dag_scope(graph, keys), keys[dag_opposite(direction)]);
}

/*
 * Close the component of one end of an edge, whichever is cheaper.  We climb from the
 * parent and descend from the child in turn, and double the budget each time.
 */
static void
close_an_end(Relation rel, DagGraph *graph, const Datum *keys, DagDirection direction)
{
	Reader reader = open_reader(rel, graph, ALL_THAT_MAY_COUNT);

	for (int64 budget = FIRST_BUDGET;; budget *= 2)
		if (dag_close(&reader.loader, end_of(graph, keys, direction), direction,
					  budget) ||
			dag_close(&reader.loader, end_of(graph, keys, dag_opposite(direction)),
					  dag_opposite(direction), budget))
			break;
	close_reader(&reader);
}

/*
 * Might this edge, which that command stored, lie on a cycle?  A lone edge most often
 * has a child with no children, so it descends first.  The edges of a bulk load share
 * their ancestors, so they climb first.
 */
static bool
is_suspect(Statement *statement, Relation rel, Dag *dag, const Datum *keys,
		   CommandId stored_by)
{
	DagDirection first = DAG_UP;
	DagNode *parent;

	if (statement->graph == NULL || statement->graph->dag != dag ||
		stored_by >= statement->command)
	{
		MemoryContextReset(statement->context);
		CommandCounterIncrement();
		statement->command = GetCurrentCommandId(false);
		statement->graph = dag_graph(dag, statement->context);
		first = DAG_DOWN;
	}
	parent = end_of(statement->graph, keys, DAG_UP);
	if (!(parent->flags & DAG_CLOSED))
		close_an_end(rel, statement->graph, keys, first);
	return (parent->flags & DAG_IN_CYCLE) &&
		   dag_share_cycle(parent, end_of(statement->graph, keys, DAG_DOWN));
}

/* Is the edge still there?  A trigger or a foreign key's action may have changed it. */
static bool
exists(Relation rel, Dag *dag, const Datum *keys)
{
	Reader reader =
		open_reader(rel, dag_graph(dag, CurrentMemoryContext), ONLY_CERTAIN);
	DagNode *child = end_of(reader.graph, keys, DAG_DOWN);
	DagNode *parent = end_of(reader.graph, keys, DAG_UP);
	int64 budget = DAG_UNLIMITED;
	DagEdge *edge;

	(void) load_versions(&reader.loader, child, DAG_UP, &budget);
	close_reader(&reader);
	for (edge = child->edges[DAG_UP]; edge != NULL && edge->to != parent;)
		edge = edge->next;
	return edge != NULL;
}

/* Read anew, and return a path of such versions from an edge's child to its parent. */
static DagNodes
path_back(Relation rel, Dag *dag, const Datum *keys, Versions versions)
{
	Reader reader = open_reader(rel, dag_graph(dag, CurrentMemoryContext), versions);
	DagNodes path = dag_find_path(reader.graph, &reader.loader,
								  end_of(reader.graph, keys, DAG_DOWN),
								  end_of(reader.graph, keys, DAG_UP));

	close_reader(&reader);
	return path;
}

/* Return a running transaction without which these two would not be linked, or 0. */
static TransactionId
link_writer(const DagNode *parent, const DagNode *child)
{
	TransactionId writer = InvalidTransactionId;

	for (DagEdge *edge = child->edges[DAG_UP]; edge != NULL; edge = edge->next)
		if (edge->to == parent &&
			!TransactionIdIsValid(writer = DatumGetTransactionId(edge->value)))
			break;
	return writer;
}

/*
 * Look once at an edge that is suspect.  Return true if it closes no cycle, whoever
 * commits, and false if it must be looked at again.
 */
static bool
is_cleared(Relation rel, Dag *dag, const Datum *keys)
{
	DagNodes path = path_back(rel, dag, keys, ONLY_CERTAIN);

	if (path.count > 0)
		dag_raise_cycle(rel, dag, path, false);
	path = path_back(rel, dag, keys, ALL_WITH_WRITERS);
	for (int64 i = 1; i < path.count; i++)
	{
		TransactionId writer = link_writer(path.items[i - 1], path.items[i]);

		if (!TransactionIdIsValid(writer))
			continue;
#ifdef NT_NO_LOCKING
		return true; /* the control of the stress test, which must then find cycles */
#else
		XactLockTableWait(writer, NULL, NULL, XLTW_None);
		return false;
#endif
	}
	if (path.count > 0 && IsolationUsesXactSnapshot())
		tree_raise_conflict(rel);
	return path.count == 0;
}

/* Return once the edge is known to close no cycle.  Otherwise raise 23514 or 40001. */
static void
judge(Statement *statement, Relation rel, Dag *dag, const Datum *keys)
{
	MemoryContext caller;

	if (!exists(rel, dag, keys))
		return;
	/* The statement's graph shows a cycle that is not there if we go on. */
	statement->graph = NULL;
	caller = MemoryContextSwitchTo(statement->context);
	do
		MemoryContextReset(statement->context);
	while (!is_cleared(rel, dag, keys));
	MemoryContextSwitchTo(caller);
}

static bool
keys_changed(const Dag *dag, TupleTableSlot *before, TupleTableSlot *after)
{
	for (int i = 0; i < TREE_KEY_SCOPE + dag->options.nscope; i++)
		if (tree_column_changed(before, after, dag->keys[i].attnum))
			return true;
	return false;
}

/* The server keeps a trigger's FmgrInfo for as long as the statement lasts. */
static Statement *
statement_of(FmgrInfo *function)
{
	if (function->fn_extra == NULL)
	{
		Statement *statement =
			MemoryContextAllocZero(function->fn_mcxt, sizeof(Statement));

		statement->context = AllocSetContextCreate(
			function->fn_mcxt, "nested_tree guard", ALLOCSET_DEFAULT_SIZES);
		function->fn_extra = statement;
	}
	return function->fn_extra;
}

/* A trigger of another shape that calls this is a defect, which dag_get raises. */
Datum
dag_guard(PG_FUNCTION_ARGS)
{
	TriggerData *data = tree_trigger_data(fcinfo);
	Relation rel = data->tg_relation;
	Dag *dag = dag_get(rel, true);
	bool updates = TRIGGER_FIRED_BY_UPDATE(data->tg_event);
	HeapTuple row = updates ? data->tg_newtuple : data->tg_trigtuple;
	Datum keys[DAG_MAX_KEYS];

	if (!TRIGGER_FIRED_AFTER(data->tg_event) ||
		!TRIGGER_FIRED_FOR_ROW(data->tg_event) ||
		TRIGGER_FIRED_BY_DELETE(data->tg_event))
		return PointerGetDatum(tree_row_as_given(data));
	if ((!updates || keys_changed(dag, data->tg_trigslot, data->tg_newslot)) &&
		dag_read_keys(dag, updates ? data->tg_newslot : data->tg_trigslot, keys))
	{
		Statement *statement = statement_of(fcinfo->flinfo);

		if (is_suspect(statement, rel, dag, keys, HeapTupleHeaderGetCmin(row->t_data)))
			judge(statement, rel, dag, keys);
	}
	return PointerGetDatum(NULL);
}

/*
 * The trigger that names the columns.  When it fires, it only checks that the guard is
 * complete, so that a write fails if the guard is gone.  It is ENABLE ALWAYS as a sign
 * that the owner has confirmed it, and has nothing to check on a replica.
 */
Datum
dag_description(PG_FUNCTION_ARGS)
{
	TriggerData *data = tree_trigger_data(fcinfo);

	if (SessionReplicationRole != SESSION_REPLICATION_ROLE_REPLICA)
		tree_require_fit_shard(RelationGetRelid(data->tg_relation),
							   &dag_get(data->tg_relation, true)->options);
	return PointerGetDatum(tree_row_as_given(data));
}
