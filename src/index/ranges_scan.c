/*
 * ranges_scan.c
 *	  Runs a scan of several subtrees.
 *
 * The array's nodes are sorted, and those inside another's subtree are dropped.
 * The rest have disjoint ranges, so running the child for each in turn gives every
 * row once, in the order of the index.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "commands/explain.h"
#if PG_VERSION_NUM >= 180000
#include "commands/explain_format.h"
#include "commands/explain_state.h"
#endif
#include "executor/executor.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/memutils.h"
#include "utils/ruleutils.h"

#include "index/ranges.h"
#include "types/node.h"
#include "types/node_sort.h"

typedef struct RangeScan
{
	CustomScanState base;
	PlanState *child;
	ExprState *array;
	bool descending;
	MemoryContext memory; /* holds the roots, until the next rescan */
	Datum *roots;		  /* NULL until the array has been evaluated */
	int count;
	int begun;	  /* how many of the subtrees */
	bool reading; /* the child may have more rows of the last one begun */
} RangeScan;

static void
begin_scan(CustomScanState *node, EState *estate, int eflags)
{
	RangeScan *scan = (RangeScan *) node;
	CustomScan *plan = (CustomScan *) node->ss.ps.plan;

	scan->child = ExecInitNode(linitial(plan->custom_plans), estate, eflags);
	node->custom_ps = list_make1(scan->child);
	scan->array = ExecInitExpr(linitial(plan->custom_exprs), &node->ss.ps);
	scan->descending = boolVal(linitial(plan->custom_private));
	scan->memory =
		AllocSetContextCreate(CurrentMemoryContext, "subtrees", ALLOCSET_SMALL_SIZES);
}

static void
find_roots(RangeScan *scan)
{
	MemoryContext caller = MemoryContextSwitchTo(scan->memory);
	bool isnull;
	Datum datum = ExecEvalExpr(scan->array, scan->base.ss.ps.ps_ExprContext, &isnull);
	Datum *nodes = NULL;
	bool *nulls = NULL;
	int length = 0;
	int count = 0;
	NiEntry *entries;
	NiPath last = {0};

	if (!isnull)
	{
		ArrayType *array = DatumGetArrayTypePCopy(datum);

		deconstruct_array(array, ARR_ELEMTYPE(array), -1, false, TYPALIGN_INT, &nodes,
						  &nulls, &length);
	}
	entries = palloc_extended(length * sizeof(NiEntry), MCXT_ALLOC_HUGE);
	for (int i = 0; i < length; i++)
		if (!nulls[i])
			ni_entry_fill(&entries[count++], DatumGetNiPath(nodes[i]), i, scan->memory);
	ni_sort_entries(entries, count);

	scan->roots = palloc(count * sizeof(Datum));
	scan->count = scan->begun = 0;
	for (int i = 0; i < count; i++)
	{
		if (i > 0 && ni_path_contains(last, ni_entry_path(&entries[i])))
			continue;
		last = ni_entry_path(&entries[i]);
		scan->roots[scan->count++] = nodes[entries[i].row];
	}
	pfree(entries);
	MemoryContextSwitchTo(caller);
}

static void
set_value(ExprContext *context, Datum root)
{
	context->domainValue_datum = root;
	context->domainValue_isNull = false;
}

/*
 * When a row was changed concurrently, the executor runs the plan again on that row
 * alone.  The child discards it for good if it is not in the subtree at hand, so the
 * child must not see it before its subtree comes.
 */
static bool
would_discard_rechecked_row(PlanState *child)
{
	EPQState *recheck = child->state->es_epq_active;
	TupleTableSlot *row;

	if (recheck == NULL)
		return false;
	row = recheck->relsubs_slot[((Scan *) child->plan)->scanrelid - 1];
	if (TupIsNull(row))
		return false;
	child->ps_ExprContext->ecxt_scantuple = row;
	return !ExecQualAndReset(castNode(IndexScanState, child)->indexqualorig,
							 child->ps_ExprContext);
}

/* False if none is left. */
static bool
begin_next_subtree(RangeScan *scan)
{
	PlanState *child = scan->child;
	Datum root;

	if (scan->roots == NULL)
		find_roots(scan);
	do
	{
		if (scan->begun == scan->count)
			return false;
		CHECK_FOR_INTERRUPTS();
		root =
			scan->roots[scan->descending ? scan->count - 1 - scan->begun : scan->begun];
		scan->begun++;
		set_value(child->ps_ExprContext, root);
	} while (would_discard_rechecked_row(child));

	/* The bounds of the range are evaluated in a context of their own. */
	set_value(IsA(child, IndexScanState)
				  ? ((IndexScanState *) child)->iss_RuntimeContext
				  : castNode(IndexOnlyScanState, child)->ioss_RuntimeContext,
			  root);
	ExecReScan(child);
	return true;
}

/* The node's own row for one of the child's, whose values it points to. */
static TupleTableSlot *
project(ScanState *node, TupleTableSlot *row)
{
	TupleTableSlot *slot = ExecClearTuple(node->ss_ScanTupleSlot);
	int columns = slot->tts_tupleDescriptor->natts;

	slot_getsomeattrs(row, columns);
	for (int i = 0; i < columns; i++)
	{
		slot->tts_values[i] = row->tts_values[i];
		slot->tts_isnull[i] = row->tts_isnull[i];
	}
	ExecStoreVirtualTuple(slot);
	if (node->ps.ps_ProjInfo == NULL)
		return slot;
	ResetExprContext(node->ps.ps_ExprContext);
	node->ps.ps_ExprContext->ecxt_scantuple = slot;
	return ExecProject(node->ps.ps_ProjInfo);
}

static TupleTableSlot *
next_row(CustomScanState *node)
{
	RangeScan *scan = (RangeScan *) node;

	while (scan->reading || begin_next_subtree(scan))
	{
		TupleTableSlot *row = ExecProcNode(scan->child);

		scan->reading = !TupIsNull(row);
		if (scan->reading)
			return project(&node->ss, row);
	}
	return NULL;
}

static void
rescan(CustomScanState *node)
{
	RangeScan *scan = (RangeScan *) node;

	if (node->ss.ps.chgParam != NULL)
		UpdateChangedParamSet(scan->child, node->ss.ps.chgParam);
	MemoryContextReset(scan->memory);
	scan->roots = NULL;
	scan->reading = false;
}

static void
end_scan(CustomScanState *node)
{
	ExecEndNode(((RangeScan *) node)->child);
}

static void
explain_scan(CustomScanState *node, List *ancestors, ExplainState *state)
{
	CustomScan *plan = (CustomScan *) node->ss.ps.plan;
	List *context =
		set_deparse_context_plan(state->deparse_cxt, &plan->scan.plan, ancestors);

	ExplainPropertyText("Roots",
						deparse_expression(linitial(plan->custom_exprs), context,
										   state->verbose, false),
						state);
}

static const CustomExecMethods exec_methods = {
	.CustomName = NI_RANGE_SCAN_NAME,
	.BeginCustomScan = begin_scan,
	.ExecCustomScan = next_row,
	.EndCustomScan = end_scan,
	.ReScanCustomScan = rescan,
	.ExplainCustomScan = explain_scan,
};

static Node *
create_state(CustomScan *plan)
{
	RangeScan *scan = (RangeScan *) newNode(sizeof(RangeScan), T_CustomScanState);

	scan->base.methods = &exec_methods;
	return (Node *) scan;
}

const CustomScanMethods ni_range_scan_methods = {
	.CustomName = NI_RANGE_SCAN_NAME,
	.CreateCustomScanState = create_state,
};
