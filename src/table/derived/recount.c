/*
 * recount.c
 *	  Computing totals and inherited columns afresh, to check them or to mend them.
 *
 * Memory goes by the number of rows that have anything below them.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "access/tableam.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "table/access/inherited.h"
#include "table/access/report.h"
#include "table/derived/inherit.h"
#include "table/derived/ledger.h"
#include "table/derived/parking.h"
#include "table/derived/recount.h"
#include "table/derived/replica.h"
#include "table/derived/sums.h"
#include "table/derived/totals.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

typedef struct Recount
{
	Tree *tree; /* the root's */
	List *leaves;
	bool whole; /* are those all? */
	List *names;
	TreeSums *sums;
	TreeSlots *slots;
	TreeView view;
} Recount;

/* A scan of a whole table. */
typedef struct WholeScan
{
	const TreeView *view;
	TableScanDesc scan;
	TupleTableSlot *slot;
} WholeScan;

static WholeScan
begin_scan(Relation rel, const TreeView *view)
{
	return (WholeScan){
		view,
		table_beginscan(rel, view->latest ? SnapshotAny : view->snapshot, 0, NULL),
		table_slot_create(rel, NULL)};
}

/* A snapshot that is older than our locks may miss rows, or show some that are gone. */
static bool
next_row(WholeScan *scan)
{
	while (table_scan_getnextslot(scan->scan, ForwardScanDirection, scan->slot))
	{
		int seen = tree_view_sees(scan->view, scan->scan->rs_rd, scan->slot);

		CHECK_FOR_INTERRUPTS();
		if (seen == SEEN_BOTH)
			return true;
		if (seen != 0)
			tree_raise_conflict(scan->scan->rs_rd);
	}
	ExecDropSingleTupleTableSlot(scan->slot);
	table_endscan(scan->scan);
	return false;
}

/* The entry for the key in these columns of a row; NULL if it lies in another leaf. */
static TreeSum *
entry_for(Recount *recount, TupleTableSlot *row, List *columns)
{
	Datum key[TREE_MAX_KEY];

	if (!tree_key_read(row, columns, key) ||
		(!recount->whole &&
		 !list_member_oid(recount->leaves, tree_sums_route(recount->sums, key))))
		return NULL;
	return tree_sums_enter(recount->sums, key);
}

/* Whoever owns a tree can store a rule on it that names any table as its source. */
static void
require_readable(const Recount *recount, const TreeRule *rule)
{
	if (!tree_may_read_source(rule, recount->sums->root->rd_rel->relowner))
		ereport(
			ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
			errmsg("the owner of table \"%s\" cannot read all of the source of total "
				   "\"%s\"",
				   RelationGetRelationName(recount->sums->root), rule->name),
			errhint("Give both tables the same owner."));
}

/* Count one total over a leaf, or over its source. */
static void
count_table(Recount *recount, Relation rel, Tree *tree, TreeRule *rule, int total)
{
	bool is_source = OidIsValid(rule->source);
	List *columns =
		is_source ? rule->source_key : tree_key_columns(tree, tree->rules.key, true);
	ExprContext *context = CreateStandaloneExprContext();
	TreeFormula formula = tree_formula_open(rule, rel, tree);
	WholeScan scan = begin_scan(rel, &recount->view);

	for (int64 count = 0; next_row(&scan); count++)
	{
		TreeAmount value;
		TreeSum *sum;

		if (is_source && count == 0)
			require_readable(recount, rule);
		ResetExprContext(context);
		sum = entry_for(recount, scan.slot, columns);
		if (sum == NULL && is_source)
			continue;
		value = tree_total_value(&formula, context, scan.slot);
		if (sum != NULL)
			tree_amount_accumulate(&sum->amounts[total], value,
								   context->ecxt_per_tuple_memory);
	}
	FreeExprContext(context, true);
}

static void
count_total(Recount *recount, TreeRule *rule, int total)
{
	ListCell *cell;

	if (OidIsValid(rule->source))
	{
		Relation source = tree_open(rule->source, AccessShareLock);

		tree_total_bind_source(rule, source, recount->tree);
		count_table(recount, source, recount->tree, rule, total);
		table_close(source, NoLock);
		return;
	}
	foreach(cell, recount->leaves)
	{
		Relation leaf = tree_open(lfirst_oid(cell), AccessShareLock);
		Tree *tree = tree_lookup(leaf);
		TreeRule *own =
			tree ? tree_rule_named(tree->rules.totals, RULE_TOTAL, rule->name) : NULL;

		if (own != NULL)
			count_table(recount, leaf, tree, own, total);
		table_close(leaf, NoLock);
	}
}

static bool
is_wanted(const Recount *recount, const TreeRule *rule)
{
	return recount->names == NIL ||
		   list_member(recount->names, makeString((char *) rule->name));
}

/* Leaves in each entry what should be stored, and what is. */
static void
count_all(Recount *recount)
{
	int ntotals = recount->tree->rules.ntotals;
	ListCell *cell;
	WholeScan scan;

	foreach(cell, recount->tree->rules.totals)
		if (is_wanted(recount, lfirst(cell)))
			count_total(recount, lfirst(cell), foreach_current_index(cell));
	tree_sums_climb(recount->sums, &recount->view);

	scan = begin_scan(recount->slots->rel, &recount->view);
	while (next_row(&scan))
	{
		TreeSum *sum = entry_for(recount, scan.slot, recount->slots->probe->columns);

		if (sum == NULL)
			continue;
		if (sum->stored == NULL)
			sum->stored = palloc0(ntotals * sizeof(TreeAmount));
		tree_slots_take(recount->slots, scan.slot, 1, sum->stored);
	}
	foreach(cell, recount->sums->all)
		if (((TreeSum *) lfirst(cell))->presence == KEY_NOT_SOUGHT)
			tree_sums_seek(recount->sums, lfirst(cell), &recount->view);
}

/* False if the tree has no totals.  Else its memory context is the current one. */
static bool
begin_recount(Recount *recount, Oid root, Oid level, LOCKMODE mode)
{
	Relation rel = tree_open(root, AccessShareLock);

	recount->tree = tree_lookup(rel);
	if (recount->tree == NULL || recount->tree->rules.ntotals == 0)
	{
		table_close(rel, NoLock);
		return false;
	}
	if (mode != AccessShareLock)
		recount->tree = tree_slots_lock(rel, recount->tree, mode);
	recount->sums = tree_sums_create(rel, recount->tree);
	MemoryContextSwitchTo(recount->sums->context);
	recount->leaves = tree_leaf_tables(level, AccessShareLock);
	recount->whole = level == root;
	recount->slots = tree_slots_open(recount->tree, mode);
	return true;
}

static void
end_recount(Recount *recount, MemoryContext caller)
{
	Relation root = recount->sums->root;

	tree_slots_close(recount->slots);
	MemoryContextSwitchTo(caller);
	tree_sums_free(recount->sums);
	table_close(root, NoLock);
}

/* Under a deferred key, the row that a source references may yet come. */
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

		if (OidIsValid(rule->source) && !tree_amount_is_zero(entry.amount))
			tree_ledger_add(tree_ledger(recount->tree), recount->tree, &entry,
							sum->key);
	}
}

/* Returns whether a row's totals changed. */
static bool
mend_key(Recount *recount, TreeSum *sum)
{
	int ntotals = recount->tree->rules.ntotals;

	if (sum->presence == KEY_MISSING)
	{
		tree_slots_clear(recount->slots, sum->key, &recount->view);
		keep_pending(recount, sum);
		return false;
	}
	for (int i = 0; sum->stored != NULL && i < ntotals; i++)
		tree_amount_add(&sum->amounts[i], sum->stored[i], -1);
	if (tree_amounts_are_zero(sum->amounts, ntotals))
		return false;
	tree_slots_add(recount->slots, sum->key, sum->amounts, &recount->view);
	return true;
}

/*
 * Writers hold a lock on the side table from before they read it until they commit.  So
 * with ours in hand, what has been committed is in the slots, and the rest will be
 * added.
 */
int64
tree_totals_mend(Oid root, Oid level)
{
	MemoryContext caller = CurrentMemoryContext;
	Recount recount = {0};
	TreeLedger *ledger;
	int64 changed = 0;
	ListCell *cell;

	if (tree_replica_skips_count(root) ||
		!begin_recount(&recount, root, level, ExclusiveLock))
		return 0;
	ledger = tree_ledger(recount.tree);
	tree_unpark_all(ledger);
	if (ledger->count > ledger->settled)
	{
		recount.leaves = tree_leaf_tables(root, AccessShareLock);
		recount.whole = true;
		tree_ledger_advance(ledger);
	}
	recount.view = tree_view_open();
	count_all(&recount);
	foreach(cell, tree_sums_sorted(recount.sums))
		changed += mend_key(&recount, lfirst(cell));
	tree_view_close(recount.view);
	end_recount(&recount, caller);
	return changed;
}

static const char *
amount_text(TreeAmount amount)
{
	return DatumGetCString(
		DirectFunctionCall1(numeric_out, NumericGetDatum(tree_amount_numeric(amount))));
}

static void
verify_key(Recount *recount, const TreeSum *sum, TreeWrongValue report, void *context)
{
	ListCell *cell;

	/* A missing parent and a cycle are reported as such. */
	if (sum->children > 0 ||
		(sum->presence == KEY_MISSING &&
		 (sum->stored == NULL || tree_sums_may_be_stale(recount->sums))))
		return;
	foreach(cell, recount->tree->rules.totals)
	{
		const TreeRule *rule = lfirst(cell);
		int total = foreach_current_index(cell);
		TreeAmount excess = sum->stored ? sum->stored[total] : (TreeAmount){0};

		tree_amount_add(&excess, sum->amounts[total], -1);
		if (!is_wanted(recount, rule) || tree_amount_is_zero(excess))
			continue;
		tree_slots_require_older(recount->slots->rel, recount->view.snapshot);
		report(context, recount->tree->rules.key, sum->key, "wrong total",
			   psprintf("Total \"%s\" is off by %s.", rule->name, amount_text(excess)));
	}
}

void
tree_totals_verify(Oid root, Oid level, List *names, TreeWrongValue report,
				   void *context)
{
	MemoryContext caller = CurrentMemoryContext;
	Recount recount = {.names = names, .view = {.snapshot = GetActiveSnapshot()}};
	ListCell *cell;

	if (names == NIL || !begin_recount(&recount, root, level, AccessShareLock))
		return;
	count_all(&recount);
	foreach(cell, tree_sums_sorted(recount.sums))
		verify_key(&recount, lfirst(cell), report, context);
	end_recount(&recount, caller);
}

/* What a row should hold, by its parent's values; false if that is missing. */
static bool
expect_inherited(TreeInheritor *inheritor, TreeProbe *parents, const WholeScan *scan,
				 NullableDatum *values)
{
	Tree *tree = parents->tree;
	Datum key[TREE_MAX_KEY];
	bool is_root =
		!tree_key_read(scan->slot, tree_key_columns(tree, parents->shape, true), key);

	if (!is_root)
	{
		tree_probe_start(parents, key, scan->view);
		if (tree_probe_next(parents) == 0)
			return false;
	}
	tree_inherit(inheritor, scan->slot,
				 is_root ? NULL : tree_inherited_read(tree, parents->slot), values);
	return true;
}

/* Each row is judged by its parent, so one fault makes few reports. */
void
tree_inherited_verify(Relation rel, Tree *tree, TreeWrongValue report, void *context)
{
	NullableDatum *values = palloc(tree->rules.ninherited * sizeof(NullableDatum));
	TreeInheritor *inheritor = tree_inheritor_open(rel, tree);
	TreeView view = {.snapshot = GetActiveSnapshot()};
	MemoryContext scratch = AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree check", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = CurrentMemoryContext;
	List *shape = NIL;
	TreeProbe *parents;
	WholeScan scan;

	for (int i = 0; i < tree->options.nscope; i++)
		shape = lappend_int(shape, TREE_KEY_SCOPE + i);
	shape = lappend_int(shape, TREE_KEY_ID);
	parents = tree_probe_rows(rel, tree, shape);
	for (scan = begin_scan(rel, &view); next_row(&scan); MemoryContextSwitchTo(caller))
	{
		Datum key[TREE_MAX_KEY];

		MemoryContextReset(scratch);
		MemoryContextSwitchTo(scratch);
		if (!expect_inherited(inheritor, parents, &scan, values) ||
			!tree_key_read(scan.slot, parents->columns, key))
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
