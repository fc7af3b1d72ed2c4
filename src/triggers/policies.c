/*
 * policies.c
 *	  Holding a written row to its policies as it ends.
 *
 * The server checks a row's policies as it is stored.  Where its position or
 * inherited values come later, a policy on those has seen the old ones, and a role
 * could move a row out of its reach.  So we keep a journal of the rows that were
 * checked, and look at them again when the tree is settled.  Rows that only upkeep
 * writes are not in it: they follow their ancestor, as rows follow a foreign key's
 * action.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/namespace.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "parser/parse_relation.h"
#include "utils/memutils.h"

#include "catalog/levels.h"
#include "journal/journal.h"
#include "rows/derived.h"
#include "storage/visibility.h"
#include "triggers/executor.h"
#include "triggers/policies.h"
#include "triggers/policy_query.h"

/* A row version that has passed the policies of its write. */
typedef struct CheckedRow
{
	SubTransactionId subxact; /* must come first */
	Oid leaf;
	ItemPointerData tid;
	bool has_raced; /* see may_have_raced */
	const TreeCheckedWrite *write;
} CheckedRow;

typedef struct CheckedRows
{
	TreeJournal journal; /* of CheckedRow; must come first */
	Oid root;
	TreeCheckedWrite
		*recent[2]; /* the last insert and update, in the journal's memory */
} CheckedRows;

static List *all_checked;

static void
rolled_back(TreeJournal *journal, const TreeJournal *before, SubTransactionId subxact)
{
}

static const TreeJournalKind checked_kind = {sizeof(CheckedRows), &all_checked,
											 rolled_back};

static CheckedRows *
find_checked(Oid root)
{
	ListCell *cell;

	foreach(cell, all_checked)
		if (((CheckedRows *) lfirst(cell))->root == root)
			return lfirst(cell);
	return NULL;
}

/* Does this part of a query check its rows, and can it have done this to the leaf? */
static bool
checks_write(const PlanState *node, Relation leaf, CmdType operation)
{
	const ModifyTableState *write = (const ModifyTableState *) node;
	const ModifyTable *plan = (const ModifyTable *) node->plan;
	Oid target;

	if (!IsA(node, ModifyTableState) || plan->withCheckOptionLists == NIL ||
		(write->operation != operation && write->operation != CMD_MERGE &&
		 plan->onConflictAction != ONCONFLICT_UPDATE))
		return false;
	target = RelationGetRelid(write->rootResultRelInfo->ri_RelationDesc);
	return target == RelationGetRelid(leaf) ||
		   list_member_oid(tree_levels_above(RelationGetRelid(leaf)), target);
}

static const ModifyTableState *
find_checking_part(const QueryDesc *query, Relation leaf, CmdType operation)
{
	ListCell *cell;

	if (checks_write(query->planstate, leaf, operation))
		return (ModifyTableState *) query->planstate;
	foreach(cell, query->estate->es_auxmodifytables)
		if (checks_write(lfirst(cell), leaf, operation))
			return lfirst(cell);
	return NULL;
}

/* Describe how the part has checked its rows.  The search path is not copied. */
static TreeCheckedWrite
describe_write(const ModifyTableState *part, CmdType operation)
{
	EState *estate = part->ps.state;
	RangeTblEntry *entry =
		exec_rt_fetch(part->rootResultRelInfo->ri_RangeTableIndex, estate);
#if PG_VERSION_NUM >= 160000
	const RTEPermissionInfo *rights =
		getRTEPermissionInfo(estate->es_rteperminfos, entry);
#else
	const RangeTblEntry *rights = entry;
#endif
	/*
	 * MERGE reads its target, but not the rows that it inserts, unless it returns them.
	 */
	bool is_blind = part->operation == CMD_MERGE && operation == CMD_INSERT &&
					((ModifyTable *) part->ps.plan)->returningLists == NIL;
	TreeCheckedWrite write = {.target = entry->relid,
							  .operation = operation,
							  .reads =
								  (rights->requiredPerms & ACL_SELECT) && !is_blind,
							  .check_as = rights->checkAsUser,
							  .search_path = namespace_search_path};

	GetUserIdAndSecContext(&write.user, &write.context);
	return write;
}

static bool
is_same_write(const TreeCheckedWrite *a, const TreeCheckedWrite *b)
{
	return a->target == b->target && a->operation == b->operation &&
		   a->reads == b->reads && a->check_as == b->check_as && a->user == b->user &&
		   a->context == b->context && strcmp(a->search_path, b->search_path) == 0;
}

/* Return a copy that lasts as long as the journal's records. */
static const TreeCheckedWrite *
keep_write(CheckedRows *checked, TreeCheckedWrite write)
{
	TreeCheckedWrite **recent = &checked->recent[write.operation == CMD_UPDATE];

	if (*recent == NULL || !is_same_write(*recent, &write))
	{
		write.search_path =
			MemoryContextStrdup(checked->journal.context, write.search_path);
		*recent = MemoryContextAlloc(checked->journal.context, sizeof(write));
		**recent = write;
	}
	return *recent;
}

/*
 * May the row's values come from a tree that is newer than the one its policies saw?  A
 * row is placed by the latest snapshot, so it can get a position that the statement's
 * snapshot still shows in another subtree.  At stricter levels that is 40001.
 */
static bool
may_have_raced(const TriggerData *data, Snapshot seen)
{
	Snapshot latest;

	if (IsolationUsesXactSnapshot())
		return false;
	latest = GetLatestSnapshot();
	if (latest->xmax == seen->xmax && latest->xcnt == seen->xcnt)
		return false;
	return TRIGGER_FIRED_BY_INSERT(data->tg_event) ||
		   bms_overlap(tree_derived_columns(data->tg_relation),
					   tree_changed_columns(data->tg_trigslot, data->tg_newslot));
}

void
tree_policies_note_row(const TriggerData *data, Oid root)
{
	const TreeQuery *running = tree_running_query();
	bool is_update = TRIGGER_FIRED_BY_UPDATE(data->tg_event);
	CmdType operation = is_update ? CMD_UPDATE : CMD_INSERT;
	TupleTableSlot *slot = is_update ? data->tg_newslot : data->tg_trigslot;
	const ModifyTableState *part;
	CheckedRows *checked;

	if (running == NULL || TRIGGER_FIRED_BY_DELETE(data->tg_event) ||
		(part = find_checking_part(running->query, data->tg_relation, operation)) ==
			NULL)
		return;
	/* A foreign key's action is another command, and obeys no policy. */
	if (HeapTupleHeaderGetCmin(ExecFetchSlotHeapTuple(slot, false, NULL)->t_data) !=
		running->query->estate->es_output_cid)
		return;
	if ((checked = find_checked(root)) == NULL)
	{
		checked = tree_journal_create(&checked_kind, sizeof(CheckedRow));
		checked->root = root;
	}
	tree_journal_append(
		&checked->journal,
		&(CheckedRow){.leaf = RelationGetRelid(data->tg_relation),
					  .tid = slot->tts_tid,
					  .has_raced =
						  may_have_raced(data, running->query->estate->es_snapshot),
					  .write = keep_write(checked, describe_write(part, operation))});
}

/* Order rows so that those of one write and one leaf come together. */
static int
compare_rows(const void *left, const void *right, void *unused)
{
	const CheckedRow *a = left;
	const CheckedRow *b = right;

	if (a->write != b->write)
		return (uintptr_t) a->write < (uintptr_t) b->write ? -1 : 1;
	return (a->leaf > b->leaf) - (a->leaf < b->leaf);
}

/* Check those rows of one write and one leaf that have other derived values by now. */
static void
check_run(CheckedRow *rows, int64 count)
{
	Relation leaf = try_table_open(rows->leaf, AccessShareLock);
	TupleTableSlot *written;
	TupleTableSlot *present;
	Bitmapset *derived;
	Bitmapset *changed = NULL;
	Datum *tids;
	int ntids = 0;

	if (leaf == NULL)
		return;
	derived = tree_derived_columns(leaf);
	written = table_slot_create(leaf, NULL);
	present = table_slot_create(leaf, NULL);
	tids = palloc(count * sizeof(Datum));
	for (CheckedRow *row = rows; row < rows + count; row++)
	{
		Bitmapset *differences;

		CHECK_FOR_INTERRUPTS();
		if (!tree_fetch_version(leaf, &row->tid, SnapshotSelf, present) ||
			(ItemPointerEquals(&row->tid, &present->tts_tid) && !row->has_raced) ||
			!table_tuple_fetch_row_version(leaf, &row->tid, SnapshotAny, written))
			continue;
		differences =
			row->has_raced
				? bms_copy(derived)
				: bms_int_members(tree_changed_columns(written, present), derived);
		row->tid = present->tts_tid;
		if (!bms_is_empty(differences))
			tids[ntids++] = PointerGetDatum(&row->tid);
		changed = bms_join(changed, differences);
	}
	ExecDropSingleTupleTableSlot(written);
	ExecDropSingleTupleTableSlot(present);
	if (ntids > 0)
		tree_policies_require(rows->write, leaf,
							  bms_join(changed, tree_generated_columns(leaf)), tids,
							  ntids);
	table_close(leaf, NoLock);
}

/* The policies may write the table, so the rows are taken out of the journal first. */
static CheckedRow *
take_rows(CheckedRows *checked, int64 count)
{
	CheckedRow *rows = palloc_extended(count * sizeof(CheckedRow), MCXT_ALLOC_HUGE);
	const TreeCheckedWrite *original = NULL;
	TreeCheckedWrite *copy = NULL;

	memcpy(rows, tree_journal_record(&checked->journal, checked->journal.settled),
		   count * sizeof(CheckedRow));
	qsort_interruptible(rows, count, sizeof(CheckedRow), compare_rows, NULL);
	for (int64 i = 0; i < count; i++)
	{
		if (copy == NULL || rows[i].write != original)
		{
			original = rows[i].write;
			copy = palloc(sizeof(TreeCheckedWrite));
			*copy = *original;
			copy->search_path = pstrdup(original->search_path);
		}
		rows[i].write = copy;
	}
	(void) tree_journal_advance(&checked->journal);
	if (tree_journal_trim(&checked->journal))
		memset(checked->recent, 0, sizeof(checked->recent));
	return rows;
}

void
tree_policies_check_rows(Oid root)
{
	CheckedRows *checked = find_checked(root);
	MemoryContext scratch;
	MemoryContext caller;
	CheckedRow *rows;
	int64 count;

	if (checked == NULL || !tree_journal_has_pending(&checked->journal))
		return;
	scratch = AllocSetContextCreate(CurrentMemoryContext, "nested_tree policies",
									ALLOCSET_DEFAULT_SIZES);
	caller = MemoryContextSwitchTo(scratch);
	count = checked->journal.count - checked->journal.settled;
	rows = take_rows(checked, count);
	for (int64 first = 0, next = 1; first < count; next++)
		if (next == count || compare_rows(&rows[first], &rows[next], NULL) != 0)
		{
			check_run(&rows[first], next - first);
			first = next;
		}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(scratch);
}
