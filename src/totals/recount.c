/*
 * recount.c
 *	  Computing totals and inherited columns afresh, to check them or to mend them.
 *
 * Memory grows with the number of rows that have anything below them.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/tableam.h"
#include "catalog/partition_bounds.h"
#include "executor/executor.h"
#include "rows/inherited.h"
#include "rows/report.h"
#include "rules/inherit.h"
#include "storage/lmgr.h"
#include "totals/parking.h"
#include "totals/recount.h"
#include "totals/replica.h"
#include "totals/sums.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

typedef struct Recount
{
	Tree *tree;		   /* the root's */
	List *leaves;	   /* sorted by OID */
	bool whole;		   /* are those all the leaves? */
	List *names;	   /* of the totals to count; NIL for all */
	Bitmapset *wanted; /* their columns in the side table */
	TreeSums *sums;
	TreeSideTable *side;
	TreeView view;
} Recount;

/*
 * Raise 40001 unless both snapshots see a row.  The transaction's snapshot is older
 * than our locks, so it may miss rows, or show some that are gone.  Call this only for
 * rows that are counted: those of other partitions are still being written.
 */
static void
require_current(Relation rel, int seen)
{
	if (seen != SEEN_BOTH)
		tree_raise_conflict(rel);
}

/* Does this key belong to one of the leaves that are being counted? */
static bool
lies_in_leaves(Recount *recount, const Datum *key)
{
	return recount->whole ||
		   tree_sorted_oids_have(recount->leaves, tree_sums_route(recount->sums, key));
}

static bool
is_wanted(const Recount *recount, const TreeRule *total)
{
	return bms_is_member(total->column, recount->wanted);
}

/* Merge a row's value into a key's sum.  "key" is NULL if it counts under none. */
static void
count_value(Recount *recount, TreeRule *total, TreeCountedRow row, const Datum *key)
{
	TreeEvaluator *evaluator = &recount->sums->evaluator;
	TreeAmount value = tree_total_value(evaluator, total, row);
	int place = tree_total_place(recount->tree, total->column);

	if (key != NULL)
		tree_amount_accumulate(total,
							   &tree_sums_enter(recount->sums, key)->amounts[place],
							   value, evaluator->row_context->ecxt_per_tuple_memory);
}

/* Scan a source once, for all the wanted totals that read it. */
static void
count_source(Recount *recount, Oid relid)
{
	Relation source = tree_open(relid, AccessShareLock);
	List *totals = NIL;
	TreeTableScan scan;
	ListCell *cell;

	foreach(cell, recount->tree->rules.totals)
	{
		TreeRule *total = lfirst(cell);

		if (!is_wanted(recount, total) || total->source != relid)
			continue;
		tree_total_bind_source(total, source, recount->tree);
		totals = lappend(totals, total);
	}
	scan = tree_table_scan(source, recount->view);
	for (int64 count = 0; tree_table_next(&scan); count++)
		foreach(cell, totals)
		{
			TreeRule *total = lfirst(cell);
			Datum key[TREE_MAX_LINK_KEYS];

			if (count == 0)
				tree_total_require_readable(total);
			if (!tree_keys_read(scan.slot, total->source_key, key) ||
				!lies_in_leaves(recount, key))
				continue;
			require_current(source, scan.seen);
			count_value(recount, total,
						(TreeCountedRow){source, recount->tree, scan.slot}, key);
		}
	table_close(source, NoLock);
}

/*
 * Scan a leaf once, for all these totals.  Every expression is computed for every row,
 * even where it counts under no key, so that a bad one raises its error now.
 */
static void
count_rows(Recount *recount, Relation leaf, const Tree *tree, List *totals)
{
	List *parent_key = tree_key_columns(tree, tree->rules.key, true);
	TreeTableScan scan = tree_table_scan(leaf, recount->view);
	TreeCountedRow row = {leaf, tree, scan.slot};
	ListCell *cell;

	while (tree_table_next(&scan))
	{
		Datum key[TREE_MAX_LINK_KEYS];
		bool has_parent = tree_keys_read(scan.slot, parent_key, key);

		require_current(leaf, scan.seen);
		foreach(cell, totals)
		{
			TreeRule *total = lfirst(cell);
			bool skips = tree_total_skips(&recount->sums->evaluator, total, row);

			if (!OidIsValid(total->source))
				count_value(recount, total, row, has_parent && !skips ? key : NULL);
		}
	}
}

/* Count the wanted totals that read the tree's own rows, in one leaf. */
static void
count_leaf(Recount *recount, Oid relid)
{
	Relation leaf = tree_open(relid, AccessShareLock);
	const Tree *tree = tree_lookup(leaf, recount->tree->options.number);
	List *totals = NIL;

	for (int i = 0; tree != NULL && i < tree->rules.ntotals; i++)
	{
		TreeRule *total = tree_total_at(tree, i);

		if (total->side == RelationGetRelid(recount->side->rel) &&
			is_wanted(recount, total) &&
			tree_total_alike(recount->tree, total) != NULL &&
			(!OidIsValid(total->source) || total->skip != NULL))
			totals = lappend(totals, total);
	}
	if (totals != NIL)
		count_rows(recount, leaf, tree, totals);
	table_close(leaf, NoLock);
}

/* Does this subtotal have a value for any of the wanted totals? */
static bool
has_wanted_sum(const Recount *recount, TupleTableSlot *row)
{
	ListCell *cell;

	foreach(cell, recount->tree->rules.totals)
	{
		const TreeRule *total = lfirst(cell);

		if (is_wanted(recount, total) &&
			(!slot_attisnull(row, total->column) ||
			 (total->aggregate != TOTAL_SUM && !slot_attisnull(row, total->removed))))
			return true;
	}
	return false;
}

/*
 * Add a subtotal to its key's stored sums.  One that has no value for the wanted totals
 * gets no entry.  That is true of all of them when a new total is first counted.
 */
static void
read_subtotal(Recount *recount, TupleTableSlot *row, int seen)
{
	Datum key[TREE_MAX_LINK_KEYS];
	TreeSum *sum;

	if (!tree_keys_read(row, recount->side->probe->columns, key) ||
		!lies_in_leaves(recount, key))
		return;
	require_current(recount->side->rel, seen);
	if (recount->names != NIL && !has_wanted_sum(recount, row))
		return;
	sum = tree_sums_enter(recount->sums, key);
	if (sum->stored == NULL)
		sum->stored = tree_amounts_new(recount->tree);
	tree_side_add_row_to(recount->side, row, sum->stored);
}

static void
read_subtotals_in_range(Recount *recount, TreeKeyRange *range)
{
	Relation rel = recount->side->rel;
	TupleTableSlot *row = table_slot_create(rel, NULL);
	TreeIndexScan scan = {0};

	tree_index_start(&scan, rel, recount->side->probe->index.oid, row,
					 tree_view_scan_snapshot(&recount->view), range->conditions,
					 range->nconditions);
	while (tree_index_next(&scan, ForwardScanDirection, row))
	{
		int seen = tree_view_sees(&recount->view, rel, row);

		if (seen != 0)
			read_subtotal(recount, row, seen);
	}
	tree_index_end(&scan);
	ExecDropSingleTupleTableSlot(row);
}

/*
 * Read the subtotals of the leaves.  For a single partition use the index, if its
 * bounds give ranges of keys.  Otherwise scan the whole side table.
 */
static void
read_subtotals(Recount *recount)
{
	const TreeProbe *probe = recount->side->probe;
	const TreeKey *first =
		&recount->tree->keys[list_nth_int(probe->shape, probe->index.keys[0])];
	List *ranges = NIL;
	ListCell *cell;
	TreeTableScan scan;

	if (!recount->whole && list_length(recount->leaves) == 1)
		ranges =
			tree_partition_ranges(recount->sums->root, linitial_oid(recount->leaves),
								  first->attnum, probe->scan.index);
	foreach(cell, ranges)
		read_subtotals_in_range(recount, lfirst(cell));
	if (ranges != NIL)
		return;
	for (scan = tree_table_scan(probe->rel, recount->view); tree_table_next(&scan);)
		read_subtotal(recount, scan.slot, scan.seen);
}

/*
 * Count the wanted totals.  Afterwards each entry has what should be stored in
 * "amounts", and what is stored in "stored".
 */
static void
count_all(Recount *recount)
{
	List *sources = NIL;
	ListCell *cell;

	foreach(cell, recount->tree->rules.totals)
	{
		const TreeRule *rule = lfirst(cell);

		if (recount->names != NIL &&
			!list_member(recount->names, makeString((char *) rule->name)))
			continue;
		recount->wanted = bms_add_member(recount->wanted, rule->column);
		if (OidIsValid(rule->source))
			sources = list_append_unique_oid(sources, rule->source);
	}
	if (recount->wanted == NULL)
		return;
	recount->sums->wanted = recount->wanted;
	foreach(cell, recount->leaves)
		count_leaf(recount, lfirst_oid(cell));
	foreach(cell, sources)
		count_source(recount, lfirst_oid(cell));
	tree_sums_climb(recount->sums, &recount->view);

	read_subtotals(recount);
	foreach(cell, recount->sums->all)
		if (((TreeSum *) lfirst(cell))->presence == KEY_NOT_SOUGHT)
			tree_sums_seek(recount->sums, lfirst(cell), &recount->view);
}

/* Open a root and set recount->tree.  Returns NULL if the tree has no totals. */
static Relation
open_root(Recount *recount, Oid root, int number)
{
	Relation rel = tree_open(root, AccessShareLock);

	recount->tree = tree_lookup(rel, number);
	if (recount->tree != NULL && recount->tree->rules.ntotals > 0)
		return rel;
	table_close(rel, NoLock);
	return NULL;
}

/*
 * Open the side table, and switch to a memory context that lasts as long as the
 * recount.
 */
static void
begin_recount(Recount *recount, Relation root, List *leaves, LOCKMODE mode)
{
	recount->sums = tree_sums_create(root, recount->tree);
	MemoryContextSwitchTo(recount->sums->context);
	recount->leaves = recount->whole
						  ? tree_stored_leaves(RelationGetRelid(root), AccessShareLock)
						  : list_copy(leaves);
	list_sort(recount->leaves, list_oid_cmp);
	recount->side = tree_side_open(recount->tree, mode);
}

static void
end_recount(Recount *recount, MemoryContext caller)
{
	Relation root = recount->sums->root;

	tree_side_close(recount->side);
	MemoryContextSwitchTo(caller);
	tree_sums_free(recount->sums);
	table_close(root, NoLock);
}

/*
 * Put back in the ledger what sources add to a key that has no row.  Under a deferred
 * foreign key, that row may still be inserted.
 */
static void
keep_pending(Recount *recount, const TreeSum *sum)
{
	ListCell *cell;

	foreach(cell, recount->tree->rules.totals)
	{
		const TreeRule *rule = lfirst(cell);
		TreeEntry entry = {.kind = ENTRY_REFERENCE,
						   .sign = 1,
						   .column = rule->column,
						   .amount = sum->amounts[foreach_current_index(cell)]};

		if (OidIsValid(rule->source) && !tree_amount_is_empty(rule, entry.amount))
			tree_ledger_add(tree_ledger(recount->tree), recount->tree, &entry,
							sum->key);
	}
}

/* Is anything but what was counted stored for this key, in a wanted total? */
static bool
needs_mending(const Recount *recount, const TreeSum *sum)
{
	for (int i = 0; i < recount->tree->rules.ntotals; i++)
	{
		const TreeRule *total = tree_total_at(recount->tree, i);

		if (is_wanted(recount, total) &&
			!tree_amount_equals(total, sum->amounts[i],
								sum->stored ? sum->stored[i] : (TreeAmount){0}))
			return true;
	}
	return false;
}

/* Replace a key's subtotals by one that has what was counted, and the other totals. */
static void
replace_subtotals(Recount *recount, const TreeSum *sum)
{
	TreeSubtotals subtotals = tree_side_read(recount->side, sum->key, &recount->view);

	if (!tree_side_try_lock(recount->side, &subtotals, &recount->view))
		tree_raise_conflict(recount->side->rel);
	for (int i = 0; i < recount->tree->rules.ntotals; i++)
		if (is_wanted(recount, tree_total_at(recount->tree, i)))
			subtotals.sums[i] = sum->amounts[i];
	tree_side_replace(recount->side, sum->key, &subtotals, &recount->view);
}

/* Correct one key's subtotals.  Returns whether a row's totals changed. */
static bool
mend_key(Recount *recount, TreeSum *sum)
{
	Assert(sum->presence != KEY_NOT_SOUGHT);
	if (sum->presence == KEY_MISSING)
	{
		tree_side_clear(recount->side, sum->key, &recount->view);
		keep_pending(recount, sum);
		return false;
	}
	if (!needs_mending(recount, sum))
		return false;
	if (sum->stored == NULL)
		tree_side_add(recount->side, sum->key, sum->amounts, &recount->view);
	else
		replace_subtotals(recount, sum);
	return true;
}

bool
tree_totals_are_pending(const Tree *tree)
{
	TreeLedger *ledger = tree_ledger(tree);

	tree_unpark_all(ledger);
	return tree_ledger_has_pending(ledger);
}

/*
 * Whoever writes a subtotal holds two locks until it commits: ROW SHARE or more on the
 * leaf of its key, and ROW EXCLUSIVE on the side table.  A recount of some leaves
 * excludes the first on those, and a whole recount excludes the second.  Either way,
 * what has been committed is in the subtotals that we read, and the rest will be added
 * afterwards.
 */
int64
tree_totals_mend(Oid root, int number, List *leaves, List *names)
{
	MemoryContext caller = CurrentMemoryContext;
	Recount recount = {.whole = leaves == NIL, .names = names};
	int64 changed = 0;
	bool pending;
	LOCKMODE mode;
	Relation rel;
	ListCell *cell;

	if (tree_replica_skips_count(root, number) ||
		(rel = open_root(&recount, root, number)) == NULL)
		return 0;

	/* Pending changes can only be discarded all together, so then count everything. */
	pending = tree_totals_are_pending(recount.tree);
	if (pending)
		recount.names = NIL;
	recount.whole |= pending || !recount.tree->table->partitioned;
	mode = recount.whole ? ExclusiveLock : RowExclusiveLock;
	foreach(cell, leaves)
		LockRelationOid(lfirst_oid(cell), ExclusiveLock);
	recount.tree = tree_side_lock(rel, recount.tree, mode);
	begin_recount(&recount, rel, leaves, mode);
	if (pending)
		tree_ledger_advance(tree_ledger(recount.tree));
	recount.view = tree_view_open();
	count_all(&recount);
	foreach(cell, tree_sums_sorted(recount.sums))
		changed += mend_key(&recount, lfirst(cell));
	tree_view_close(recount.view);
	end_recount(&recount, caller);
	return changed;
}

/*
 * A sentence on how a stored amount differs from the counted one; NULL if it is right.
 * An extreme that is not exact only has to be a bound.
 */
static const char *
describe_fault(const TreeRule *total, TreeAmount stored, TreeAmount counted)
{
	if (tree_amount_is_exact(total, stored)
			? tree_amount_equals(total, stored, counted)
			: !tree_amount_beats(total, counted, stored))
		return NULL;
	if (total->aggregate != TOTAL_SUM)
		return psprintf("Total \"%s\" is not the %s value below the row.", total->name,
						total->aggregate == TOTAL_MAX ? "greatest" : "least");
	tree_amount_remove(total, &stored, counted);
	return psprintf(
		"Total \"%s\" is off by %s.", total->name,
		tree_value_text(NUMERICOID, tree_amount_value(total, stored).value));
}

/* Report each wanted total whose stored sum for this key is wrong. */
static void
verify_key(Recount *recount, const TreeSum *sum, TreeWrongValue report, void *context)
{
	ListCell *cell;

	/*
	 * Skip keys in a cycle, and missing parents: tree_check reports those itself.  Also
	 * skip the subtotals of a row that may have vanished without a trigger.
	 */
	if (sum->children > 0 ||
		(sum->presence == KEY_MISSING &&
		 (sum->stored == NULL || tree_sums_may_be_stale(recount->sums))))
		return;
	foreach(cell, recount->tree->rules.totals)
	{
		const TreeRule *rule = lfirst(cell);
		int total = foreach_current_index(cell);
		TreeAmount stored = sum->stored ? sum->stored[total] : (TreeAmount){0};
		const char *fault;

		if (!is_wanted(recount, rule) ||
			(fault = describe_fault(rule, stored, sum->amounts[total])) == NULL)
			continue;
		tree_side_require_older(recount->side->rel, recount->view.snapshot);
		report(context, recount->tree->rules.key, sum->key, "wrong total", fault);
	}
}

void
tree_totals_verify(Oid root, int number, Oid level, List *names, TreeWrongValue report,
				   void *context)
{
	MemoryContext caller = CurrentMemoryContext;
	Recount recount = {.names = names, .view = {.snapshot = GetActiveSnapshot()}};
	Relation rel;
	ListCell *cell;

	if (names == NIL || (rel = open_root(&recount, root, number)) == NULL)
		return;
	recount.whole = level == root;
	begin_recount(&recount, rel,
				  recount.whole ? NIL : tree_stored_leaves(level, AccessShareLock),
				  AccessShareLock);
	count_all(&recount);
	foreach(cell, tree_sums_sorted(recount.sums))
		verify_key(&recount, lfirst(cell), report, context);
	end_recount(&recount, caller);
}

/*
 * Compute what the scan's row should inherit.  Returns false if its parent is missing.
 */
static bool
expect_inherited(TreeInheritor *inheritor, TreeProbe *parents,
				 const TreeTableScan *scan, NullableDatum *values)
{
	Tree *tree = parents->tree;
	Datum key[TREE_MAX_LINK_KEYS];
	bool is_root =
		!tree_keys_read(scan->slot, tree_key_columns(tree, parents->shape, true), key);

	if (!is_root)
	{
		tree_probe_start(parents, key, &scan->view);
		if (tree_probe_next(parents) == 0)
			return false;
	}
	tree_inherit(inheritor, scan->slot,
				 is_root ? NULL : tree_inherited_read(tree, parents->slot), values);
	return true;
}

/*
 * Each row is checked against its parent's stored values, so one wrong row does not
 * make its whole subtree be reported.
 */
void
tree_inherited_verify(Relation rel, Tree *tree, TreeWrongValue report, void *context)
{
	NullableDatum *values = palloc(tree->rules.ninherited * sizeof(NullableDatum));
	TreeInheritor *inheritor = tree_inheritor_open(rel, tree);
	TreeView view = {.snapshot = GetActiveSnapshot()};
	MemoryContext scratch = AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree check", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = CurrentMemoryContext;
	List *shape = tree_link_shape(tree);
	TreeProbe *parents;
	TreeTableScan scan;

	parents = tree_probe_rows(rel, tree, shape);
	for (scan = tree_table_scan(rel, view); tree_table_next(&scan);
		 MemoryContextSwitchTo(caller))
	{
		Datum key[TREE_MAX_LINK_KEYS];

		MemoryContextReset(scratch);
		MemoryContextSwitchTo(scratch);
		if (!expect_inherited(inheritor, parents, &scan, values) ||
			!tree_keys_read(scan.slot, parents->columns, key))
			continue;
		for (int i = 0; i < tree->rules.ninherited; i++)
			if (!tree_inherited_holds(tree, scan.slot, i, values[i]))
				report(context, shape, key, "wrong inherited",
					   psprintf("Column \"%s\" is not what its rule gives.",
								tree_column_name(rel, tree->rules.inherited[i])));
	}
	tree_probe_close(parents);
	MemoryContextDelete(scratch);
}
