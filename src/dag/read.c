/*
 * read.c
 *	  dag_descendants, dag_ancestors, dag_is_descendant and dag_explode.
 */
#include "postgres.h"

#include "dag/arguments.h"
#include "dag/result.h"
#include "dag/walk.h"
#include "miscadmin.h"
#include "tools/query/arguments.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/numeric.h"

PG_FUNCTION_INFO_V1(dag_descendants);
PG_FUNCTION_INFO_V1(dag_ancestors);
PG_FUNCTION_INFO_V1(dag_is_descendant);
PG_FUNCTION_INFO_V1(dag_explode);

/* Return the nodes within so many levels of the call's start, and close the source. */
static DagNodes
walk_from_start(DagSource *source, FunctionCallInfo fcinfo, DagDirection direction,
				int levels)
{
	DagWalk walk = {0};

	if (!PG_ARGISNULL(DAG_ARG_START))
	{
		walk = dag_walk_begin(source, dag_source_node(source, fcinfo, DAG_ARG_START),
							  direction);
		dag_walk_on(&walk, levels, DAG_UNLIMITED);
	}
	dag_source_close(source);
	return walk.reached;
}

static Datum
list_relatives(FunctionCallInfo fcinfo, DagDirection direction)
{
	DagSource *source = dag_source_open(fcinfo, DAG_ARG_MATCH);
	DagNodes reached = walk_from_start(source, fcinfo, direction,
									   tool_arg_levels(fcinfo, DAG_ARG_LEVELS));
	DagResult result = dag_result_begin(fcinfo, source->dag);

	for (int64 i = tool_arg_flag(fcinfo, DAG_ARG_INCLUDE_SELF) ? 0 : 1;
		 i < reached.count; i++)
		dag_result_add(&result, reached.items[i], (Datum) 0);
	return (Datum) 0;
}

Datum
dag_descendants(PG_FUNCTION_ARGS)
{
	return list_relatives(fcinfo, DAG_DOWN);
}

Datum
dag_ancestors(PG_FUNCTION_ARGS)
{
	return list_relatives(fcinfo, DAG_UP);
}

Datum
dag_is_descendant(PG_FUNCTION_ARGS)
{
	DagSource *source = dag_source_open(fcinfo, DAG_ARG_MATCH);
	bool is_known = !PG_ARGISNULL(DAG_ARG_START) && !PG_ARGISNULL(DAG_ARG_ANCESTOR);
	bool is_below = false;

	if (is_known)
	{
		DagNode *node = dag_source_node(source, fcinfo, DAG_ARG_START);
		DagNode *ancestor = dag_source_node(source, fcinfo, DAG_ARG_ANCESTOR);

		is_below = node != ancestor && dag_leads_to(source, ancestor, node);
	}
	dag_source_close(source);
	fcinfo->isnull = !is_known;
	return BoolGetDatum(is_below);
}

/*
 * Add the paths through an edge to the quantity of its child.  As in SQL, a product
 * with NULL is NULL, and a sum leaves those out.
 */
static void
add_paths(const DagSource *source, const DagNode *parent, const DagEdge *edge,
		  MemoryContext scratch)
{
	bool multiplies = source->quantity != InvalidAttrNumber;
	DagNode *child = edge->to;
	Datum sum = parent->quantity;
	MemoryContext caller;

	if (sum == 0 || (multiplies && edge->value == 0))
		return;
	caller = MemoryContextSwitchTo(scratch);
	if (multiplies)
		sum = DirectFunctionCall2(numeric_mul, sum, edge->value);
	if (child->quantity != 0)
	{
		sum = DirectFunctionCall2(numeric_add, sum, child->quantity);
		pfree(DatumGetPointer(child->quantity));
	}
	MemoryContextSwitchTo(caller);
	child->quantity = datumCopy(sum, false, -1);
	MemoryContextReset(scratch);
}

/* Only a write with the guard off can have made the cycle. */
pg_noreturn static void
raise_cycle(const Dag *dag, const DagNode *start)
{
	ereport(ERROR, errcode(ERRCODE_CHECK_VIOLATION),
			errmsg("the edges below %s in table %s form a cycle",
				   dag_id_text(dag, start), tree_relation_name(dag->table.relid)),
			errhint("Call dag_check on the table to list its faults."));
}

/*
 * A node is returned once all the edges that lead to it have added to its quantity.
 * Nodes become ready in the order of their greatest distance, so its last parent is one
 * of the deepest.
 */
static void
explode(const DagSource *source, DagNodes reached, DagResult *result)
{
	MemoryContext scratch = AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree quantity", ALLOCSET_DEFAULT_SIZES);
	DagNode *start = reached.items[0];
	DagNodes ready = {0};

	for (int64 i = 0; i < reached.count; i++)
	{
		reached.items[i]->waiting = 0;
		reached.items[i]->quantity = (Datum) 0;
	}
	for (int64 i = 0; i < reached.count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		for (DagEdge *edge = reached.items[i]->edges[DAG_DOWN]; edge; edge = edge->next)
			edge->to->waiting++;
	}
	start->quantity = NumericGetDatum(int64_to_numeric(1));
	if (start->waiting == 0)
		dag_append(source->graph, &ready, start);
	for (int64 i = 0; i < ready.count; i++)
	{
		DagNode *node = ready.items[i];

		if (node != start)
			dag_result_add(result, node, node->quantity);
		for (DagEdge *edge = node->edges[DAG_DOWN]; edge != NULL; edge = edge->next)
		{
			CHECK_FOR_INTERRUPTS();
			add_paths(source, node, edge, scratch);
			edge->to->number = node->number + 1;
			if (--edge->to->waiting == 0)
				dag_append(source->graph, &ready, edge->to);
		}
		if (node->quantity != 0)
			pfree(DatumGetPointer(node->quantity));
	}
	if (ready.count < reached.count)
		raise_cycle(source->dag, start);
	MemoryContextDelete(scratch);
}

Datum
dag_explode(PG_FUNCTION_ARGS)
{
	DagSource *source = dag_source_open(fcinfo, DAG_ARG_MATCH);
	DagResult result = dag_result_begin(fcinfo, source->dag);
	DagNodes reached;

	if (!PG_ARGISNULL(DAG_ARG_QUANTITY))
		dag_source_quantity(source, NameStr(*PG_GETARG_NAME(DAG_ARG_QUANTITY)));
	reached = walk_from_start(source, fcinfo, DAG_DOWN, TOOL_ALL_LEVELS);
	if (reached.count > 0)
		explode(source, reached, &result);
	return (Datum) 0;
}
