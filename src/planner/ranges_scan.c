/*
 * ranges_scan.c
 *	  Runs the scans of several subtrees, and of a deep node's ancestors.
 *
 * Subtrees.  The array's nodes are sorted, and those inside another's subtree are
 * dropped.  The rest have disjoint ranges, so running the child for each in turn
 * gives every row once, in the order of the index.
 *
 * Ancestors.  A list of them would take the square of the depth in memory, and a
 * descent for each.  But in a deep tree most of them are neighbours in the index.
 * So the child reads on from the top, and starts anew at the next ancestor only when
 * other rows are in the way.
 *
 * The planner does not tell us that a query is a cursor's.  So both do all that a
 * cursor can ask of a plain scan: they go backward, and serve WHERE CURRENT OF.
 */
#include "postgres.h"

#include "access/relscan.h"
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
#include "utils/rel.h"
#include "utils/ruleutils.h"

#include "node/node.h"
#include "node/node_sort.h"
#include "planner/ranges.h"

/* How many rows to pass over, in the hope that the next ancestor follows them. */
#define ROWS_BEFORE_SKIP 4

typedef struct RangeScan
{
	CustomScanState base;
	PlanState *child;
	ExprState *expression;
	bool descending;
	MemoryContext memory; /* holds what the expression gave, until the next rescan */
	bool evaluated;
	bool reading; /* the child may have more rows of its current run */

	/* For subtrees. */
	Datum *roots;
	int count;
	int current; /* in the order of the scan; -1 and count are its two ends */

	/* For ancestors. */
	NiPath node;   /* its data is NULL for a NULL */
	NiPath sought; /* the first prefix of node that the child has not passed */
	void *bound;   /* where the child's current run began */
	int rows_before_skip;
	bool at_end; /* when not reading: after the last row, not before the first */
} RangeScan;

static void
begin_scan(CustomScanState *node, EState *estate, int eflags)
{
	RangeScan *scan = (RangeScan *) node;
	CustomScan *plan = (CustomScan *) node->ss.ps.plan;

	scan->child = ExecInitNode(linitial(plan->custom_plans), estate, eflags);
	Assert(IsA(scan->child, IndexScanState) || IsA(scan->child, IndexOnlyScanState));
	node->custom_ps = list_make1(scan->child);
	node->ss.ss_currentRelation = ((ScanState *) scan->child)->ss_currentRelation;
	scan->expression = ExecInitExpr(linitial(plan->custom_exprs), &node->ss.ps);
	scan->descending = boolVal(linitial(plan->custom_private));
	scan->memory =
		AllocSetContextCreate(CurrentMemoryContext, "range scan", ALLOCSET_SMALL_SIZES);
}

/* Evaluate the array, and keep its outermost nodes, in order, in scan->memory. */
static void
find_roots(RangeScan *scan)
{
	MemoryContext caller = MemoryContextSwitchTo(scan->memory);
	bool isnull;
	Datum datum =
		ExecEvalExpr(scan->expression, scan->base.ss.ps.ps_ExprContext, &isnull);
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
	scan->count = 0;
	scan->current = -1;
	for (int i = 0; i < count; i++)
	{
		if (i > 0 && ni_path_contains(last, ni_entry_path(&entries[i])))
			continue;
		last = ni_entry_path(&entries[i]);
		scan->roots[scan->count++] = nodes[entries[i].row];
	}
	pfree(entries);
	scan->evaluated = true;
	MemoryContextSwitchTo(caller);
}

/* Set VALUE, the placeholder in the conditions of the child, in one of its contexts. */
static void
set_child_value(ExprContext *context, Datum value)
{
	context->domainValue_datum = value;
	context->domainValue_isNull = false;
}

/*
 * Start a new run of the child with this VALUE, which must stay allocated until the
 * next run.
 */
static void
restart_child(PlanState *child, Datum value)
{
	/* One context serves the bounds of the range, the other a recheck. */
	set_child_value(IsA(child, IndexScanState)
						? ((IndexScanState *) child)->iss_RuntimeContext
						: castNode(IndexOnlyScanState, child)->ioss_RuntimeContext,
					value);
	set_child_value(child->ps_ExprContext, value);
	ExecReScan(child);
}

/*
 * When a row was changed concurrently, the executor runs the plan again on that row
 * alone.  The child discards it for good if it is not in the subtree at hand, so the
 * child must not see it before its subtree comes.
 */
static bool
would_discard_rechecked_row(PlanState *child, Datum root)
{
	EPQState *recheck = child->state->es_epq_active;
	TupleTableSlot *row;

	if (recheck == NULL)
		return false;
	row = recheck->relsubs_slot[((Scan *) child->plan)->scanrelid - 1];
	if (TupIsNull(row))
		return false;
	set_child_value(child->ps_ExprContext, root);
	child->ps_ExprContext->ecxt_scantuple = row;
	return !ExecQualAndReset(castNode(IndexScanState, child)->indexqualorig,
							 child->ps_ExprContext);
}

static bool
goes_backward(const RangeScan *scan)
{
	return ScanDirectionIsBackward(scan->base.ss.ps.state->es_direction);
}

/*
 * Start the child on the next subtree in the direction of the fetch.  Return false if
 * none is left.
 */
static bool
begin_next_subtree(RangeScan *scan)
{
	PlanState *child = scan->child;
	Datum root;

	if (!scan->evaluated)
		find_roots(scan);
	do
	{
		scan->current = goes_backward(scan) ? Max(scan->current - 1, -1)
											: Min(scan->current + 1, scan->count);
		if (scan->current < 0 || scan->current == scan->count)
			return false;
		CHECK_FOR_INTERRUPTS();
		root = scan->roots[scan->descending ? scan->count - 1 - scan->current
											: scan->current];
	} while (would_discard_rechecked_row(child, root));
	restart_child(child, root);
	return true;
}

/*
 * Give our scan slot the address of the child's row.  WHERE CURRENT OF takes the
 * address from that slot, unless it is empty.
 */
static void
copy_address(TupleTableSlot *slot, ScanState *child)
{
	slot->tts_tableOid = RelationGetRelid(child->ss_currentRelation);
	slot->tts_tid = IsA(child, IndexOnlyScanState)
						? ((IndexOnlyScanState *) child)->ioss_ScanDesc->xs_heaptid
						: child->ss_ScanTupleSlot->tts_tid;
}

/* Return no row, and empty the scan slot so that WHERE CURRENT OF finds none either. */
static TupleTableSlot *
end_of_rows(RangeScan *scan)
{
	ExecClearTuple(scan->base.ss.ss_ScanTupleSlot);
	return NULL;
}

/*
 * Turn a row of the child into this node's result, which points to the child's values.
 * Return NULL if the row fails this node's conditions.
 */
static TupleTableSlot *
project_row(RangeScan *scan, TupleTableSlot *row)
{
	ScanState *node = &scan->base.ss;
	TupleTableSlot *slot = ExecClearTuple(node->ss_ScanTupleSlot);
	ExprContext *context = node->ps.ps_ExprContext;
	int columns = slot->tts_tupleDescriptor->natts;

	slot_getsomeattrs(row, columns);
	for (int i = 0; i < columns; i++)
	{
		slot->tts_values[i] = row->tts_values[i];
		slot->tts_isnull[i] = row->tts_isnull[i];
	}
	copy_address(slot, (ScanState *) scan->child);
	ResetExprContext(context);
	context->ecxt_scantuple = ExecStoreVirtualTuple(slot);
	if (!ExecQual(node->ps.qual, context))
	{
		InstrCountFiltered1(node, 1);
		return NULL;
	}
	return node->ps.ps_ProjInfo ? ExecProject(node->ps.ps_ProjInfo) : slot;
}

static TupleTableSlot *
next_in_subtrees(CustomScanState *node)
{
	RangeScan *scan = (RangeScan *) node;

	Assert(node->ss.ps.qual == NULL);
	while (scan->reading || begin_next_subtree(scan))
	{
		TupleTableSlot *row = ExecProcNode(scan->child);

		scan->reading = !TupIsNull(row);
		if (scan->reading)
			return project_row(scan, row);
	}
	return end_of_rows(scan);
}

/* Start a new run of the child at scan->sought. */
static void
skip_to_sought(RangeScan *scan)
{
	MemoryContext caller = MemoryContextSwitchTo(scan->memory);
	void *old_bound = scan->bound;

	Assert(scan->sought.data == scan->node.data &&
		   scan->sought.nibbles <= scan->node.nibbles);
	scan->bound = DatumGetPointer(ni_node_from_path(scan->sought));
	MemoryContextSwitchTo(caller);
	restart_child(scan->child, PointerGetDatum(scan->bound));
	if (old_bound)
		pfree(old_bound);
}

/* Evaluate the node whose ancestors are sought, and keep it in scan->memory. */
static void
evaluate_node(RangeScan *scan)
{
	MemoryContext caller = MemoryContextSwitchTo(scan->memory);
	bool isnull;
	Datum node =
		ExecEvalExpr(scan->expression, scan->base.ss.ps.ps_ExprContext, &isnull);

	scan->node = (NiPath){0};
	if (!isnull)
		scan->node = DatumGetNiPath(PointerGetDatum(PG_DETOAST_DATUM_COPY(node)));
	MemoryContextSwitchTo(caller);

	scan->evaluated = true;
	scan->at_end = false;
	scan->bound = NULL;
}

/*
 * Return the node of one of the child's rows.  It lasts until the next row is looked
 * at.
 */
static NiPath
node_of(RangeScan *scan, TupleTableSlot *row)
{
	ExprContext *context = scan->base.ss.ps.ps_ExprContext;
	MemoryContext caller;
	bool isnull;
	NiPath found;

	ResetExprContext(context);
	caller = MemoryContextSwitchTo(context->ecxt_per_tuple_memory);
	found = DatumGetNiPath(slot_getattr(row, 1, &isnull));
	MemoryContextSwitchTo(caller);
	Assert(!isnull);
	return found;
}

/*
 * Advance scan->sought until it is not before the row's node, and compare the two.
 * The result is positive if the row is past the last ancestor.
 */
static int
advance_sought(RangeScan *scan, TupleTableSlot *row)
{
	NiPath found = node_of(scan, row);
	int order;

	while ((order = ni_path_compare(found, scan->sought)) > 0 &&
		   scan->sought.nibbles < scan->node.nibbles)
		scan->sought.nibbles = ni_path_level_end(scan->node, scan->sought.nibbles);
	return order;
}

/*
 * Return the next ancestor, going forward.  A few other rows are read in the hope that
 * it follows them; after that the child is restarted at it.
 */
static TupleTableSlot *
next_ancestor(RangeScan *scan)
{
	bool skipped = false;
	int passed = 0;

	if (!scan->reading && !scan->at_end)
	{
		scan->reading = true;
		scan->sought = ni_path_top(scan->node);
		scan->rows_before_skip = ROWS_BEFORE_SKIP;
		skip_to_sought(scan);
	}
	while (scan->reading)
	{
		TupleTableSlot *row = ExecProcNode(scan->child);
		int order = TupIsNull(row) ? 1 : advance_sought(scan, row);

		if (order > 0)
			scan->reading = false;
		else if (order == 0)
		{
			/* If this ancestor needed a skip, skip to the next one at once too. */
			scan->rows_before_skip = skipped ? 0 : ROWS_BEFORE_SKIP;
			skipped = false;
			passed = 0;
			row = project_row(scan, row);
			if (row)
				return row;
		}
		else if (++passed > scan->rows_before_skip)
		{
			skip_to_sought(scan);
			skipped = true;
		}
	}
	scan->at_end = true;
	return end_of_rows(scan);
}

/*
 * Restart the child at a prefix of the node, and read forward past the rows that equal
 * that prefix.  Reading backward then returns those rows.
 */
static void
skip_past(RangeScan *scan, int nibbles)
{
	EState *estate = scan->base.ss.ps.state;
	TupleTableSlot *row;

	scan->sought.nibbles = nibbles;
	skip_to_sought(scan);
	estate->es_direction = ForwardScanDirection;
	do
		row = ExecProcNode(scan->child);
	while (!TupIsNull(row) && ni_path_compare(node_of(scan, row), scan->sought) == 0);
	estate->es_direction = BackwardScanDirection;
}

/*
 * Return the previous ancestor, for a cursor that goes backward.  This reads back to
 * the start of the child's run, and then starts one run for each level above it.
 */
static TupleTableSlot *
previous_ancestor(RangeScan *scan)
{
	if (!scan->reading && scan->at_end)
	{
		scan->reading = true;
		skip_past(scan, scan->node.nibbles);
	}
	while (scan->reading)
	{
		TupleTableSlot *row = ExecProcNode(scan->child);
		NiPath found = TupIsNull(row) ? DatumGetNiPath(PointerGetDatum(scan->bound))
									  : node_of(scan, row);

		if (TupIsNull(row))
		{
			scan->reading = !ni_path_is_top(found);
			if (scan->reading)
				skip_past(scan, ni_path_parent(found).nibbles);
		}
		else if (ni_path_contains(found, scan->node))
		{
			scan->sought.nibbles = found.nibbles;
			row = project_row(scan, row);
			if (row)
				return row;
		}
	}
	scan->at_end = false;
	return end_of_rows(scan);
}

static TupleTableSlot *
fetch_ancestor(CustomScanState *node)
{
	RangeScan *scan = (RangeScan *) node;

	if (!scan->evaluated)
		evaluate_node(scan);
	if (scan->node.data == NULL)
		return NULL;
	return goes_backward(scan) ? previous_ancestor(scan) : next_ancestor(scan);
}

static void
rescan(CustomScanState *node)
{
	RangeScan *scan = (RangeScan *) node;

	if (node->ss.ps.chgParam != NULL)
		UpdateChangedParamSet(scan->child, node->ss.ps.chgParam);
	ExecClearTuple(node->ss.ss_ScanTupleSlot);
	MemoryContextReset(scan->memory);
	scan->evaluated = false;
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

	ExplainPropertyText(plan->methods == &ni_subtrees_methods ? "Roots" : "Of",
						deparse_expression(linitial(plan->custom_exprs), context,
										   state->verbose, false),
						state);
}

static const CustomExecMethods subtrees_exec_methods = {
	.CustomName = "ni_subtrees",
	.BeginCustomScan = begin_scan,
	.ExecCustomScan = next_in_subtrees,
	.EndCustomScan = end_scan,
	.ReScanCustomScan = rescan,
	.ExplainCustomScan = explain_scan,
};

static const CustomExecMethods ancestors_exec_methods = {
	.CustomName = "ni_ancestors",
	.BeginCustomScan = begin_scan,
	.ExecCustomScan = fetch_ancestor,
	.EndCustomScan = end_scan,
	.ReScanCustomScan = rescan,
	.ExplainCustomScan = explain_scan,
};

static Node *
create_state(CustomScan *plan)
{
	RangeScan *scan = (RangeScan *) newNode(sizeof(RangeScan), T_CustomScanState);

	scan->base.methods = plan->methods == &ni_subtrees_methods
							 ? &subtrees_exec_methods
							 : &ancestors_exec_methods;
	return (Node *) scan;
}

const CustomScanMethods ni_subtrees_methods = {
	.CustomName = "ni_subtrees",
	.CreateCustomScanState = create_state,
};

const CustomScanMethods ni_ancestors_methods = {
	.CustomName = "ni_ancestors",
	.CreateCustomScanState = create_state,
};

void
ni_register_range_scans(void)
{
	RegisterCustomScanMethods(&ni_subtrees_methods);
	RegisterCustomScanMethods(&ni_ancestors_methods);
}
