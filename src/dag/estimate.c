/*
 * estimate.c
 *	  How many rows a walk will return, for the planner.
 *
 * One start has no descendants, and the next has most of the table.  So if the
 * planner knows the arguments, we begin the walk.  A short one ends, and gives the
 * exact number.  For a longer one we take the ids of the column's histogram as a
 * sample, and walk back from each to see whether it leads there.
 *
 * EXPLAIN shows the result, so this is done only for a caller who may read every edge.
 */
#include "postgres.h"

#include <math.h>

#include "access/relation.h"
#include "access/xact.h"
#include "catalog/attempt.h"
#include "catalog/pg_statistic.h"
#include "dag/arguments.h"
#include "dag/walk.h"
#include "nodes/nodeFuncs.h"
#include "nodes/supportnodes.h"
#include "optimizer/optimizer.h"
#include "optimizer/plancat.h"
#include "tools/query/arguments.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

PG_FUNCTION_INFO_V1(dag_rows_support);

/* Together these bound the work to some 1,300 lookups. */
#define WALK_BUDGET ((int64) 256 * DAG_LOOKUP_COST)
#define SAMPLE_BUDGET ((int64) 32 * DAG_LOOKUP_COST)
#define SAMPLES 32

/* Fill in the arguments of a call, and return whether the planner knows them all. */
static bool
find_arguments(PlannerInfo *root, const FuncExpr *call, FunctionCallInfo fcinfo)
{
	for (int i = 0; i < PG_NARGS(); i++)
	{
		Node *argument = estimate_expression_value(root, list_nth(call->args, i));

		if (!IsA(argument, Const))
			return false;
		fcinfo->args[i] = (NullableDatum){((Const *) argument)->constvalue,
										  ((Const *) argument)->constisnull};
	}
	return true;
}

/* May we read the table now?  If it cannot be walked, the call itself will say why. */
static bool
may_probe(Oid relid)
{
	Relation rel = tree_try_open(relid);
	const Dag *dag;
	bool may;

	if (rel == NULL)
		return false;
	dag = dag_lookup(rel);
	may = dag != NULL && dag->table.defect == NULL && !dag->table.stale &&
		  dag_may_read(dag);
	relation_close(rel, NoLock);
	return may;
}

/* Return the share of a column's histogram that the walk would reach if it went on. */
static double
sampled_share(DagWalk *walk, HeapTuple statistics)
{
	DagSource *source = walk->source;
	DagDirection back = dag_opposite(walk->direction);
	AttStatsSlot histogram;
	int samples;
	int hits = 0;

	if (!get_attstatsslot(&histogram, statistics, STATISTIC_KIND_HISTOGRAM, InvalidOid,
						  ATTSTATSSLOT_VALUES))
		return 0;
	samples = Min(histogram.nvalues, SAMPLES);
	for (int i = 0; i < samples; i++)
	{
		Datum id = histogram.values[(2 * i + 1) * histogram.nvalues / (2 * samples)];
		DagWalk sample = dag_walk_begin(
			source,
			dag_node(source->graph, NULL,
					 tree_widen(id, source->dag->keys[back].column_type)),
			back);

		dag_walk_on(&sample, TOOL_ALL_LEVELS, SAMPLE_BUDGET);
		hits += sample.met;
		dag_walk_end(&sample);
	}
	free_attstatsslot(&histogram);
	return (double) hits / samples;
}

/*
 * Estimate the nodes of a walk that has spent its budget.  Where a sample says nothing,
 * we take the geometric mean of the bounds.  A serializable transaction takes no
 * sample, since it would lock rows that the query does not read.
 */
static double
extrapolate(DagWalk *walk, int levels)
{
	Relation rel = walk->source->table->rel;
	HeapTuple statistics = SearchSysCacheCopy3(
		STATRELATTINH, ObjectIdGetDatum(RelationGetRelid(rel)),
		Int16GetDatum(walk->source->dag->keys[dag_opposite(walk->direction)].attnum),
		BoolGetDatum(false));
	double least = (double) Max(walk->reached.count, WALK_BUDGET / DAG_LOOKUP_COST);
	double share = 0;
	double most;
	double visible;
	BlockNumber pages;

	estimate_rel_size(rel, NULL, &pages, &most, &visible);
	if (statistics != NULL)
	{
		double distinct = ((Form_pg_statistic) GETSTRUCT(statistics))->stadistinct;

		if (distinct != 0)
			most = distinct > 0 ? distinct : -distinct * most;
	}
	if (statistics != NULL && levels == TOOL_ALL_LEVELS && !IsolationIsSerializable())
	{
		share = sampled_share(walk, statistics);
		if (share == 0)
			most /= SAMPLES;
	}
	return Max(least, share > 0 ? share * most : sqrt(least * most));
}

static double
estimate(FunctionCallInfo fcinfo, DagDirection direction)
{
	bool has_levels = PG_NARGS() == DAG_MAX_ARGS;
	int levels = has_levels ? tool_arg_levels(fcinfo, DAG_ARG_LEVELS) : TOOL_ALL_LEVELS;
	DagSource *source = dag_source_open(fcinfo, DAG_ARG_MATCH);
	DagWalk walk = dag_walk_begin(
		source, dag_source_node(source, fcinfo, DAG_ARG_START), direction);
	double rows;

	dag_walk_on(&walk, levels, WALK_BUDGET);
	rows = dag_walk_has_ended(&walk) || walk.depth == levels
			   ? (double) walk.reached.count
			   : extrapolate(&walk, levels);
	dag_source_close(source);
	return has_levels && tool_arg_flag(fcinfo, DAG_ARG_INCLUDE_SELF) ? rows : rows - 1;
}

typedef struct Probe
{
	FunctionCallInfo call;
	DagDirection direction;
	double rows;
} Probe;

static bool
run_probe(void *argument)
{
	Probe *probe = argument;

	probe->rows = estimate(probe->call, probe->direction);
	return true;
}

/* Return false if the call would refuse its arguments.  It may never be made. */
static bool
try_probe(Probe *probe)
{
	MemoryContext caller = MemoryContextSwitchTo(AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree estimate", ALLOCSET_DEFAULT_SIZES));
	ErrorData *error = tree_attempt(run_probe, probe);

	if (error != NULL)
		switch (ERRCODE_TO_CATEGORY(error->sqlerrcode))
		{
			case ERRCODE_FEATURE_NOT_SUPPORTED:
			case ERRCODE_DATA_EXCEPTION:
			case ERRCODE_INTEGRITY_CONSTRAINT_VIOLATION:
			case ERRCODE_SYNTAX_ERROR_OR_ACCESS_RULE_VIOLATION:
				break;
			default:
				ReThrowError(error);
		}
	MemoryContextDelete(MemoryContextSwitchTo(caller));
	return error == NULL;
}

Datum
dag_rows_support(PG_FUNCTION_ARGS)
{
	SupportRequestRows *request = (SupportRequestRows *) PG_GETARG_POINTER(0);
	LOCAL_FCINFO(call, DAG_MAX_ARGS);
	FmgrInfo function = {0};
	Probe probe = {.call = call, .direction = DAG_DOWN};
	const FuncExpr *expression;

	if (!IsA(request, SupportRequestRows) || request->root == NULL ||
		!is_funcclause(request->node) || !ActiveSnapshotSet() || IsInParallelMode())
		PG_RETURN_POINTER(NULL);
	expression = (FuncExpr *) request->node;
	if (list_length(expression->args) <= DAG_ARG_QUANTITY ||
		list_length(expression->args) > DAG_MAX_ARGS)
		PG_RETURN_POINTER(NULL);
	fmgr_info_set_expr(request->node, &function);
	InitFunctionCallInfoData(*call, &function, list_length(expression->args),
							 InvalidOid, NULL, NULL);
	if (!find_arguments(request->root, expression, call) || call->args[0].isnull ||
		call->args[DAG_ARG_START].isnull ||
		!may_probe(DatumGetObjectId(call->args[0].value)))
		PG_RETURN_POINTER(NULL);

	if (strcmp(get_func_name(request->funcid), "dag_ancestors") == 0)
		probe.direction = DAG_UP;
	if (!try_probe(&probe))
		PG_RETURN_POINTER(NULL);
	request->rows = clamp_row_est(probe.rows);
	PG_RETURN_POINTER(request);
}
