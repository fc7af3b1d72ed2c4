/*
 * revisit.c
 *	  Keeping SELECT ... FOR UPDATE from skipping the rows that upkeep has rewritten.
 *
 * The server skips a row that its own transaction has updated since the query began.  A
 * loop that moves rows would so miss all that lie below a moved one, though it never
 * wrote them.  We stand between the node that locks and its input, and hand it the
 * address of such a row's present version.  The query still returns the values that its
 * snapshot shows.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "access/xact.h"
#include "executor/executor.h"
#include "lib/ilist.h"
#include "utils/memutils.h"

#include "journal/activity.h"
#include "rows/derived.h"
#include "storage/visibility.h"
#include "triggers/revisit.h"

typedef struct Revisit
{
	dlist_node link;
	LockRowsState *node;
	ExecProcNodeMtd lock;  /* the node's own function */
	ExecProcNodeMtd read;  /* that of its input */
	CommandId command;	   /* with which the query locks */
	MemoryContext scratch; /* for one row; NULL until it is needed */
	MemoryContextCallback on_end;
} Revisit;

/* An executor node has no room for a pointer of ours, so they are looked up here. */
static dlist_head revisits = DLIST_STATIC_INIT(revisits);

static Revisit *
find_revisit(const PlanState *node, bool is_input)
{
	dlist_iter iter;

	dlist_foreach(iter, &revisits)
	{
		Revisit *revisit = dlist_container(Revisit, link, iter.cur);

		if (node == (is_input ? outerPlanState(revisit->node) : &revisit->node->ps))
			return revisit;
	}
	elog(ERROR, "a plan node that locks rows is not known");
}

/*
 * Was the row rewritten by upkeep alone?  If another column has changed too, we cannot
 * tell whether the query's conditions still hold, nor whether the loop meant to skip
 * it.
 */
static bool
was_only_rewritten(Relation rel, TupleTableSlot *seen, TupleTableSlot *present)
{
	Bitmapset *derived = tree_derived_columns(rel);
	Bitmapset *changed = bms_del_members(tree_changed_columns(seen, present),
										 tree_generated_columns(rel));

	if (bms_is_subset(changed, derived))
		return derived != NULL;
	if (bms_overlap(changed, derived))
		ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
				errmsg("cannot lock a row of table \"%s\" that was moved and changed "
					   "after the query began",
					   RelationGetRelationName(rel)),
				errhint("Collect the ids first, as in FOREACH id IN ARRAY ARRAY(SELECT "
						"id FROM ... FOR UPDATE)."));
	return false;
}

/* Return the address of the version that upkeep has made of this one, or NULL. */
static ItemPointer
rewritten_version(Relation rel, ItemPointer tid)
{
	TupleTableSlot *seen = table_slot_create(rel, NULL);
	TupleTableSlot *present = table_slot_create(rel, NULL);
	ItemPointer result = NULL;

	if (tree_fetch_version(rel, tid, SnapshotSelf, present) &&
		!ItemPointerEquals(tid, &present->tts_tid) &&
		TransactionIdIsCurrentTransactionId(tree_version_xmin(present)) &&
		table_tuple_fetch_row_version(rel, tid, SnapshotAny, seen) &&
		was_only_rewritten(rel, seen, present))
	{
		result = palloc(sizeof(ItemPointerData));
		*result = present->tts_tid;
	}
	ExecDropSingleTupleTableSlot(seen);
	ExecDropSingleTupleTableSlot(present);
	return result;
}

/* Is this version gone, as far as our own transaction is concerned? */
static bool
is_replaced_by_us(Relation rel, ItemPointer tid)
{
	TupleTableSlot *slot = table_slot_create(rel, NULL);
	bool replaced = false;

	if (!table_tuple_fetch_row_version(rel, tid, SnapshotSelf, slot) &&
		table_tuple_fetch_row_version(rel, tid, SnapshotAny, slot))
		replaced = TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetUpdateXid(
			ExecFetchSlotHeapTuple(slot, false, NULL)->t_data));
	ExecDropSingleTupleTableSlot(slot);
	return replaced;
}

/*
 * Put the present versions' addresses into the input row, and return whether there are
 * any.  If the server is right to skip one of its rows, it skips the whole join.
 */
static bool
redirect(const LockRowsState *node, TupleTableSlot *row)
{
	List *marks = NIL;
	List *addresses = NIL;
	ListCell *cell;
	ListCell *address;

	slot_getallattrs(row);
	foreach(cell, node->lr_arowMarks)
	{
		ExecAuxRowMark *mark = lfirst(cell);
		const ExecRowMark *table = mark->rowmark;
		ItemPointer tid =
			(ItemPointer) DatumGetPointer(row->tts_values[mark->ctidAttNo - 1]);
		ItemPointer present;

		if (table->relation->rd_rel->relkind != RELKIND_RELATION ||
			(table->rti != table->prti &&
			 DatumGetObjectId(row->tts_values[mark->toidAttNo - 1]) != table->relid))
			continue;
		if ((present = rewritten_version(table->relation, tid)) != NULL)
		{
			marks = lappend(marks, mark);
			addresses = lappend(addresses, present);
		}
		else if (is_replaced_by_us(table->relation, tid))
			return false;
	}
	forboth(cell, marks, address, addresses)
		row->tts_values[((ExecAuxRowMark *) lfirst(cell))->ctidAttNo - 1] =
			PointerGetDatum(lfirst(address));
	return marks != NIL;
}

/* A version can be locked only by a later command than the one that wrote it. */
static TupleTableSlot *
read_row(PlanState *input)
{
	Revisit *revisit = find_revisit(input, true);
	EState *estate = input->state;
	TupleTableSlot *row;
	MemoryContext caller;

	estate->es_output_cid = revisit->command;
	row = revisit->read(input);
	if (TupIsNull(row) || tree_activities == NIL ||
		GetCurrentCommandId(false) == revisit->command)
		return row;
	if (revisit->scratch == NULL)
		revisit->scratch = AllocSetContextCreate(
			estate->es_query_cxt, "nested_tree revisit", ALLOCSET_DEFAULT_SIZES);
	MemoryContextReset(revisit->scratch);
	caller = MemoryContextSwitchTo(revisit->scratch);
	if (redirect(revisit->node, row))
		estate->es_output_cid = GetCurrentCommandId(false) + 1;
	MemoryContextSwitchTo(caller);
	return row;
}

static TupleTableSlot *
lock_row(PlanState *node)
{
	const Revisit *revisit = find_revisit(node, false);
	TupleTableSlot *row = revisit->lock(node);

	node->state->es_output_cid = revisit->command;
	return row;
}

static void
forget_revisit(void *revisit)
{
	dlist_delete(&((Revisit *) revisit)->link);
}

void
tree_revisit_rewritten(LockRowsState *node)
{
	EState *estate = node->ps.state;
	PlanState *input = outerPlanState(node);
	Revisit *revisit;

	if (node->ps.ExecProcNodeReal == lock_row)
		return;
	revisit = MemoryContextAlloc(estate->es_query_cxt, sizeof(Revisit));
	*revisit = (Revisit){.node = node,
						 .lock = node->ps.ExecProcNodeReal,
						 .read = input->ExecProcNodeReal,
						 .command = estate->es_output_cid,
						 .on_end = {.func = forget_revisit, .arg = revisit}};
	dlist_push_head(&revisits, &revisit->link);
	MemoryContextRegisterResetCallback(estate->es_query_cxt, &revisit->on_end);
	ExecSetExecProcNode(&node->ps, lock_row);
	ExecSetExecProcNode(input, read_row);
}
