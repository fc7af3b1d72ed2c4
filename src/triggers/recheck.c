/*
 * recheck.c
 *	  Keeping a write that has waited for a move from dropping rows in silence.
 *
 * At READ COMMITTED, a statement that waits for a row runs its plan again on the
 * row's new version.  After a move that version has a new position, while the
 * subtree that the statement names is still where the old snapshot shows it.  The
 * row would fail the test, though it never left the subtree.
 *
 * So we put a node of our own on top of the plan that the server runs for a recheck.
 * Under it, the calls that are compared with the row's position read the latest
 * snapshot.  That agrees with the row, which is locked, so that none of its ancestors
 * can move.  Where a position is compared with anything else, we cannot get the new
 * value.  If the row is turned down, we then try it with its old position, and if it
 * passes so, the move alone was the reason and the statement fails.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "executor/executor.h"
#include "nodes/extensible.h"
#include "utils/memutils.h"

#include "compat.h"
#include "rows/derived.h"
#include "storage/visibility.h"
#include "triggers/comparisons.h"
#include "triggers/recheck.h"

typedef struct WatchPlan
{
	CustomScan scan;
	PlanState *owner; /* the ModifyTable or LockRows whose rechecks run this */
} WatchPlan;

typedef struct Watch
{
	CustomScanState scan;
	PlanState *owner;
	TreeRecheck recheck;
	bool compares_otherwise; /* may a position meet a value of the old snapshot? */
	MemoryContext scratch;	 /* for one recheck */
} Watch;

/* A locked row in a recheck. */
typedef struct TestRow
{
	Relation rel;
	Index rti;
	AttrNumber ctid; /* where the plan's first output has its old address */
	ItemPointerData latest;
	TupleTableSlot *slot; /* the server's, which a scan may clear if the row fails */
} TestRow;

static const TreeRecheck *current;

const TreeRecheck *
tree_recheck_of(const FmgrInfo *function)
{
	return current != NULL && current->memory == function->fn_mcxt ? current : NULL;
}

pg_noreturn static void
raise_moved(Relation rel)
{
	ereport(
		ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
		errmsg("could not serialize access due to a concurrent move in table \"%s\"",
			   RelationGetRelationName(rel)),
		errdetail("A condition or a policy compares a row's new position with one "
				  "that was read before the move."),
		errhint("Retry the transaction."));
}

static EPQState *
recheck_state(PlanState *owner)
{
	return IsA(owner, LockRowsState) ? &((LockRowsState *) owner)->lr_epqstate
									 : &((ModifyTableState *) owner)->mt_epqstate;
}

/* Run the plan, with the direct calls reading this snapshot.  NULL if the row fails. */
static TupleTableSlot *
test_row(Watch *watch, Snapshot latest)
{
	const TreeRecheck *outer = current;
	TupleTableSlot *volatile result = NULL;

	watch->recheck.latest = latest;
	watch->recheck.serial++;
	current = &watch->recheck;
	PG_TRY();
	{
		result = ExecProcNode(outerPlanState(watch));
	}
	PG_FINALLY();
	{
		current = outer;
	}
	PG_END_TRY();
	return result;
}

/* Under MERGE's outer join, a row that fails comes back without its address. */
static bool
has_passed(const Watch *watch, TupleTableSlot *result)
{
	const ModifyTableState *write = (ModifyTableState *) watch->owner;

	return !TupIsNull(result) &&
		   (!IsA(write, ModifyTableState) || write->operation != CMD_MERGE ||
			!slot_attisnull(result, write->resultRelInfo->ri_RowIdAttNo));
}

static List *
add_test_row(List *rows, const EPQState *state, TestRow row)
{
	TestRow *copy;

	row.slot = state->relsubs_slot[row.rti - 1];
	if (TupIsNull(row.slot) || row.rel->rd_rel->relkind != RELKIND_RELATION)
		return rows;
	row.latest = row.slot->tts_tid;
	copy = palloc(sizeof(TestRow));
	*copy = row;
	return lappend(rows, copy);
}

/* List the rows that are being rechecked. */
static List *
list_test_rows(PlanState *owner)
{
	const EPQState *state = recheck_state(owner);
	List *rows = NIL;
	ListCell *cell;

	if (IsA(owner, ModifyTableState))
	{
		const ModifyTableState *write = (ModifyTableState *) owner;

		for (int i = 0; i < write->mt_nrels; i++)
			rows = add_test_row(
				rows, state,
				(TestRow){.rel = write->resultRelInfo[i].ri_RelationDesc,
						  .rti = write->resultRelInfo[i].ri_RangeTableIndex,
						  .ctid = write->resultRelInfo[i].ri_RowIdAttNo});
		return rows;
	}
	foreach(cell, ((LockRowsState *) owner)->lr_arowMarks)
	{
		const ExecAuxRowMark *mark = lfirst(cell);

		rows = add_test_row(rows, state,
							(TestRow){.rel = mark->rowmark->relation,
									  .rti = mark->rowmark->rti,
									  .ctid = mark->ctidAttNo});
	}
	return rows;
}

static TupleTableSlot *
fetch_version(Relation rel, ItemPointerData tid)
{
	TupleTableSlot *slot = table_slot_create(rel, NULL);

	if (!table_tuple_fetch_row_version(rel, &tid, SnapshotAny, slot))
		elog(ERROR, "could not fetch a version of a row that is being rechecked");
	return slot;
}

/*
 * Give the new version in the slot its old position, and return whether that differs.
 */
static bool
undo_move(const EPQState *state, const TestRow *row, TupleTableSlot *slot)
{
	Oid schema;
	Bitmapset *columns = tree_moving_columns(row->rel, &schema);
	TupleDesc desc = RelationGetDescr(row->rel);
	bool *replace = palloc(desc->natts * sizeof(bool));
	bool isnull;
	Datum ctid = slot_getattr(state->origslot, row->ctid, &isnull);
	TupleTableSlot *old = fetch_version(row->rel, *(ItemPointer) DatumGetPointer(ctid));
	bool moved = bms_overlap(columns, tree_changed_columns(old, slot));

	if (moved)
	{
		slot_getallattrs(old);
		for (int i = 0; i < desc->natts; i++)
			replace[i] = tree_columns_have(columns, i + 1);
		ExecForceStoreHeapTuple(heap_modify_tuple(ExecCopySlotHeapTuple(slot), desc,
												  old->tts_values, old->tts_isnull,
												  replace),
								slot, false);
		slot->tts_tid = row->latest;
	}
	ExecDropSingleTupleTableSlot(old);
	return moved;
}

/* Make the plan start again, as the server does for each recheck. */
static void
restart(Watch *watch, EPQState *state)
{
	PlanState *self = &watch->scan.ss.ps;

	EvalPlanQualBegin(state);
	UpdateChangedParamSet(outerPlanState(watch), self->chgParam);
	bms_free(self->chgParam);
	self->chgParam = NULL;
}

/*
 * Raise 40001 if the rows that were turned down pass with their old positions.  Return
 * whether the plan had to run for that.
 */
static bool
require_other_reason(Watch *watch, List *rows)
{
	EPQState *state = recheck_state(watch->owner);
	MemoryContext caller = MemoryContextSwitchTo(watch->scratch);
	Relation moved = NULL;
	ListCell *cell;

	foreach(cell, rows)
	{
		const TestRow *row = lfirst(cell);

		state->relsubs_slot[row->rti - 1] = fetch_version(row->rel, row->latest);
		if (undo_move(state, row, state->relsubs_slot[row->rti - 1]))
			moved = row->rel;
	}
	MemoryContextSwitchTo(caller);
	if (moved != NULL)
	{
		restart(watch, state);
		if (has_passed(watch, test_row(watch, NULL)))
			raise_moved(moved);
	}
	foreach(cell, rows)
	{
		const TestRow *row = lfirst(cell);

		ExecDropSingleTupleTableSlot(state->relsubs_slot[row->rti - 1]);
		state->relsubs_slot[row->rti - 1] = row->slot;
	}
	return moved != NULL;
}

static TupleTableSlot *
run_watch(CustomScanState *node)
{
	Watch *watch = (Watch *) node;
	Snapshot latest = NULL;
	MemoryContext caller = MemoryContextSwitchTo(watch->scratch);
	TupleTableSlot *result;
	List *rows;

	MemoryContextReset(watch->scratch);
	rows = watch->compares_otherwise ? list_test_rows(watch->owner) : NIL;
	MemoryContextSwitchTo(caller);

	/* The statement's own writes stay hidden, as they are from its first snapshot. */
	if (watch->recheck.direct_calls != NIL)
		latest = tree_snapshot_copy(GetLatestSnapshot(),
									node->ss.ps.state->es_snapshot->curcid);
	result = test_row(watch, latest);
	if (latest != NULL)
		UnregisterSnapshot(latest);

	/* To each caller, no row means the same as a row that has no address. */
	if (rows != NIL && !has_passed(watch, result) && require_other_reason(watch, rows))
		return NULL;
	return result;
}

static void
begin_watch(CustomScanState *node, EState *estate, int eflags)
{
	Watch *watch = (Watch *) node;
	TreeComparisons found;

	outerPlanState(node) = ExecInitNode(outerPlan(node->ss.ps.plan), estate, eflags);
	found = tree_find_comparisons(outerPlanState(node));
	watch->scratch = AllocSetContextCreate(estate->es_query_cxt, "nested_tree recheck",
										   ALLOCSET_DEFAULT_SIZES);
	watch->recheck.memory = estate->es_query_cxt;
	watch->recheck.direct_calls = found.direct_calls;
	watch->compares_otherwise = found.has_others || found.direct_calls == NIL;
}

static void
end_watch(CustomScanState *node)
{
	ExecEndNode(outerPlanState(node));
}

static void
rescan_watch(CustomScanState *node)
{
	if (outerPlanState(node)->chgParam == NULL)
		ExecReScan(outerPlanState(node));
}

static const CustomExecMethods watch_methods = {.CustomName = "nested_tree recheck",
												.BeginCustomScan = begin_watch,
												.ExecCustomScan = run_watch,
												.EndCustomScan = end_watch,
												.ReScanCustomScan = rescan_watch};

static Node *
create_watch(CustomScan *plan)
{
	Watch *watch = (Watch *) newNode(sizeof(Watch), T_CustomScanState);

	watch->scan.methods = &watch_methods;
	watch->owner = ((WatchPlan *) plan)->owner;
	return (Node *) watch;
}

static const CustomScanMethods plan_methods = {"nested_tree recheck", create_watch};

static bool
is_watched(const EPQState *state)
{
	return IsA(state->plan, CustomScan) &&
		   ((CustomScan *) state->plan)->methods == &plan_methods;
}

/* The server sets our node up only if there is a recheck, so this costs little. */
void
tree_watch_rechecks(PlanState *node)
{
	EPQState *state = recheck_state(node);
	WatchPlan *watch;

	if (is_watched(state) || state->recheckestate != NULL)
		return;
	watch = MemoryContextAllocZero(node->state->es_query_cxt, sizeof(WatchPlan));
	watch->scan.scan.plan = (Plan){.type = T_CustomScan,
								   .lefttree = state->plan,
								   .extParam = state->plan->extParam,
								   .allParam = state->plan->allParam};
	watch->scan.methods = &plan_methods;
	watch->owner = node;
	EvalPlanQualSetPlan(state, &watch->scan.scan.plan, state->arowMarks);
}

/*
 * A statement runs unwatched if its own trigger has loaded the library.  It then has
 * none of our operators, but it may pass a position to a function that does.
 */
void
tree_require_watched_rechecks(ModifyTableState *node)
{
	const EPQState *state = &node->mt_epqstate;

	if (state->recheckestate != NULL && !is_watched(state) &&
		tree_find_comparisons(state->recheckplanstate).has_others)
		raise_moved(node->rootResultRelInfo->ri_RelationDesc);
}
