/*
 * totals.c
 *	  Settling: from the ledger's pending entries to the side table.
 *
 * Settling runs none of the users' expressions, so the commit callback can do it.
 * Users' triggers on the side table fire last, when the ledger has advanced.
 */
#include "postgres.h"

#include "access/table.h"
#include "journal/log.h"
#include "miscadmin.h"
#include "totals/parking.h"
#include "totals/replica.h"
#include "totals/safeguards.h"
#include "totals/sums.h"
#include "totals/totals.h"
#include "utils/snapmgr.h"

/* One attempt to apply a ledger's pending entries. */
typedef struct Settlement
{
	TreeLedger *ledger;
	Tree *tree;
	TreeSums *sums;
	TreeSideTable *side;
	TreeView view;
} Settlement;

/* Does the entry say that a row came or went, rather than add an amount? */
static bool
is_link(const TreeEntry *entry)
{
	return entry->kind == ENTRY_ROOT || entry->kind == ENTRY_CHILD;
}

/* Add an entry's amount to its key's sum, unless its total has been dropped. */
static void
add_amount(Settlement *settlement, const TreeEntry *entry)
{
	ListCell *cell;

	foreach(cell, settlement->tree->rules.totals)
		if (((TreeRule *) lfirst(cell))->column == entry->column)
		{
			TreeSum *sum = tree_sums_enter(settlement->sums, entry->key);

			tree_amount_add(&sum->amounts[foreach_current_index(cell)], entry->amount,
							entry->sign);
		}
}

/*
 * Sum the pending amounts by key, and count the versions that came and went with each.
 *
 * A key with which versions only came is new, and nothing lay below it.  It needs no
 * sum for that, unless an earlier row may have left subtotals under the same key.
 */
static void
add_entries(Settlement *settlement)
{
	const TreeLedger *ledger = settlement->ledger;
	bool may_be_stale = tree_sums_may_be_stale(settlement->sums);

	for (int64 i = 0; i < tree_ledger_npending(ledger); i++)
	{
		const TreeEntry *entry = tree_ledger_pending(ledger, i);

		CHECK_FOR_INTERRUPTS();
		if (!is_link(entry))
			add_amount(settlement, entry);
		else if (entry->sign < 0 || may_be_stale)
			(void) tree_sums_enter(settlement->sums, entry->key);
	}
	for (int64 i = 0; i < tree_ledger_npending(ledger); i++)
	{
		const TreeEntry *entry = tree_ledger_pending(ledger, i);
		TreeSum *sum =
			is_link(entry) ? tree_sums_find(settlement->sums, entry->key) : NULL;

		CHECK_FOR_INTERRUPTS();
		if (sum != NULL)
			sum->births += entry->sign;
	}
}

/*
 * Pin the rows that sources reference.  This goes in key order, as parents are held.
 * Returns the keys that had no row to pin.
 */
static List *
pin_referenced(const TreeLedger *ledger, Relation root, Tree *tree)
{
	TreeSums *referenced = NULL;
	List *unpinned = NIL;
	ListCell *cell;

	for (int64 i = 0; i < tree_ledger_npending(ledger); i++)
	{
		CHECK_FOR_INTERRUPTS();
		if (tree_ledger_pending(ledger, i)->kind != ENTRY_REFERENCE)
			continue;
		if (referenced == NULL)
			referenced = tree_sums_create(root, tree);
		(void) tree_sums_enter(referenced, tree_ledger_pending(ledger, i)->key);
	}
	if (referenced == NULL)
		return NIL;
	foreach(cell, tree_sums_sorted(referenced))
	{
		TreeSum *sum = lfirst(cell);

		if (!tree_sums_pin(referenced, sum) && SAFEGUARD(PIN))
			unpinned = lappend(
				unpinned, tree_keys_duplicate(tree->keys, tree->rules.key, sum->key));
	}
	tree_sums_free(referenced);
	return unpinned;
}

/*
 * Did the climb find a row that was missing when we tried to pin it?  Under a deferred
 * key, another transaction can have supplied it since.
 */
static bool
found_unpinned(TreeSums *sums, List *unpinned)
{
	ListCell *cell;

	foreach(cell, unpinned)
	{
		const TreeSum *sum = tree_sums_find(sums, lfirst(cell));

		if (sum != NULL && sum->presence == KEY_PRESENT)
			return true;
	}
	return false;
}

/* What the side table has below a key.  It is read once, and is 0 for a new key. */
static const TreeAmount *
stored_below(Settlement *settlement, TreeSum *sum)
{
	if (sum->stored == NULL)
		sum->stored =
			sum->births > 0
				? palloc0(settlement->tree->rules.ntotals * sizeof(TreeAmount))
				: tree_side_sum(settlement->side, sum->key, &settlement->view);
	return sum->stored;
}

/*
 * For each row version that came to a parent or went from one, add to that parent or
 * take from it what lay below the row's key.
 */
static void
carry_subtrees(Settlement *settlement)
{
	const TreeLedger *ledger = settlement->ledger;
	int nparts = list_length(settlement->tree->rules.key);

	/* A key is the scope and then the id, so the parent's differs in its last part. */
	Assert(llast_int(settlement->tree->rules.key) == TREE_KEY_ID);
	for (int64 i = 0; i < tree_ledger_npending(ledger); i++)
	{
		const TreeEntry *entry = tree_ledger_pending(ledger, i);
		const TreeAmount *below;
		Datum key[TREE_MAX_LINK_KEYS];
		TreeSum *sum;

		CHECK_FOR_INTERRUPTS();
		if (entry->kind != ENTRY_CHILD ||
			(sum = tree_sums_find(settlement->sums, entry->key)) == NULL)
			continue;
		below = stored_below(settlement, sum);
		memcpy(key, entry->key, nparts * sizeof(Datum));
		key[nparts - 1] = entry->parent;
		sum = tree_sums_enter(settlement->sums, key);
		for (int j = 0; j < settlement->tree->rules.ntotals; j++)
			tree_amount_add(&sum->amounts[j], below[j], entry->sign);
	}
}

/* Does the key end without a row? */
static bool
is_gone(const TreeSum *sum)
{
	/* Ids are unique, so a key has at most one row before and one after. */
	Assert(sum->births >= -1 && sum->births <= 1);
	return sum->births < 0 || sum->presence == KEY_MISSING;
}

/*
 * What sources leave below a key that has no row, with an amount for each total.  NULL
 * if the key has a row, or nothing is left.
 */
static TreeAmount *
left_dangling(Settlement *settlement, TreeSum *sum)
{
	int ntotals = settlement->tree->rules.ntotals;
	TreeAmount *left;
	ListCell *cell;

	if (!is_gone(sum) || !settlement->tree->rules.has_source)
		return NULL;
	left = palloc0(ntotals * sizeof(TreeAmount));
	foreach(cell, settlement->tree->rules.totals)
	{
		int total = foreach_current_index(cell);

		if (!OidIsValid(((TreeRule *) lfirst(cell))->source))
			continue;
		left[total] = stored_below(settlement, sum)[total];
		tree_amount_add(&left[total], sum->amounts[total], 1);
	}
	return tree_amounts_are_zero(left, ntotals) ? NULL : left;
}

/*
 * Should settling wait, because a deleted row may have set off cascades that are yet to
 * be collected?  No total should show the state in between.
 *
 * We try again as each source's statement ends.  So after as many attempts as there can
 * be sources, no cascade is left that could remove what dangles.
 */
static bool
awaits_cascade(Settlement *settlement)
{
	ListCell *cell;

	if (settlement->ledger->attempts >= settlement->tree->rules.ntotals)
		return false;
	foreach(cell, settlement->sums->all)
		if (((TreeSum *) lfirst(cell))->births < 0 &&
			left_dangling(settlement, lfirst(cell)) != NULL)
			return true;
	return false;
}

/* Park what sources leave below the keys that have no row. */
static void
park_dangling(Settlement *settlement)
{
	ListCell *cell;

	foreach(cell, settlement->sums->all)
	{
		TreeSum *sum = lfirst(cell);
		const TreeAmount *left = left_dangling(settlement, sum);

		if (left != NULL)
			tree_park(settlement->ledger, settlement->tree, sum->key, left);
	}
}

/*
 * Write the sums to the side table.  First remove the subtotals of the keys that have
 * lost their row, and any that an earlier row left under a new key.
 */
static void
store(Settlement *settlement)
{
	bool may_be_stale = tree_sums_may_be_stale(settlement->sums);
	ListCell *cell;

	foreach(cell, settlement->sums->all)
	{
		TreeSum *sum = lfirst(cell);

		if (is_gone(sum) || (may_be_stale && sum->births > 0))
			tree_side_clear(settlement->side, sum->key, &settlement->view);
	}
	if (may_be_stale)
	{
		tree_view_close(settlement->view);
		settlement->view = tree_view_open();
	}
	foreach(cell, tree_sums_sorted(settlement->sums))
	{
		TreeSum *sum = lfirst(cell);

		if (!is_gone(sum) &&
			!tree_amounts_are_zero(sum->amounts, settlement->tree->rules.ntotals))
			tree_side_add(settlement->side, sum->key, sum->amounts, &settlement->view);
	}
}

/*
 * Apply the pending entries, or put them off for a cascade.  All paths and subtotals
 * are read in one view, taken after the locks that keep them still.
 *
 * Returns false, having stored nothing, if a referenced row must be pinned first.
 * "may_wait" is false at the commit, when nothing can be put off or parked.
 */
static bool
apply(TreeLedger *ledger, Relation root, Tree *tree, List *unpinned, bool may_wait)
{
	Settlement settlement = {
		.ledger = ledger, .tree = tree, .sums = tree_sums_create(root, tree)};
	MemoryContext caller = MemoryContextSwitchTo(settlement.sums->context);
	bool held;

	settlement.sums->uses_hints = true;
	settlement.side = tree_side_open(tree, RowExclusiveLock);
	settlement.side->is_committing = !may_wait;
	add_entries(&settlement);
	settlement.view = tree_view_open();
	carry_subtrees(&settlement);
	tree_sums_climb(settlement.sums, &settlement.view);
	held = !found_unpinned(settlement.sums, unpinned);
	if (held && may_wait && awaits_cascade(&settlement))
		ledger->attempts++;
	else if (held)
	{
		if (may_wait)
			park_dangling(&settlement);
		store(&settlement);
		tree_ledger_advance(ledger);
	}
	tree_side_close(settlement.side);
	tree_view_close(settlement.view);
	MemoryContextSwitchTo(caller);
	tree_sums_free(settlement.sums);
	return held;
}

/*
 * Take the locks for a ledger's pending entries, and apply them.  They are void if the
 * table or its totals have been dropped since.
 */
static void
settle(TreeLedger *ledger, bool may_wait)
{
	Relation root;
	Tree *tree;

	if (!tree_ledger_has_pending(ledger))
		return;
	root = try_table_open(ledger->root, AccessShareLock);
	tree = root != NULL ? tree_lookup(root, ledger->number) : NULL;
	if (tree == NULL || tree->rules.ntotals == 0 || tree_ledger(tree) != ledger)
		tree_ledger_advance(ledger);
	else
	{
		List *unpinned;

		tree_replica_refuse_write(tree);
		tree_unpark_mentioned(ledger);

		/*
		 * Pins come before the side table's lock.  tree_rebuild keeps pins out first
		 * and then counts, so the other order could deadlock with it.
		 */
		do
		{
			unpinned = pin_referenced(ledger, root, tree);
			tree = tree_side_lock(root, tree, RowExclusiveLock);
		} while (!apply(ledger, root, tree, unpinned, may_wait));
	}
	if (root != NULL)
		table_close(root, NoLock);
}

void
tree_totals_settle(Oid root)
{
	ListCell *cell;

	/* The sums climb the new tree, and rely on the locks that settling it took. */
	Assert(!tree_log_in_progress(root));
	foreach(cell, tree_ledgers)
		if (((TreeLedger *) lfirst(cell))->root == root)
			settle(lfirst(cell), true);
	tree_collect_release();
}

List *
tree_totals_pending(void)
{
	List *roots = NIL;
	ListCell *cell;

	foreach(cell, tree_ledgers)
	{
		const TreeLedger *ledger = lfirst(cell);

		if (tree_ledger_has_pending(ledger) || ledger->parked != NULL)
			roots = lappend_oid(roots, ledger->root);
	}
	return roots;
}

void
tree_totals_look_again(void)
{
	ListCell *cell;

	foreach(cell, tree_ledgers)
		tree_unpark_all(lfirst(cell));
}

/* Foreign keys have been checked by now, so an amount that still has no row is void. */
void
tree_totals_settle_at_commit(void)
{
	ListCell *cell;

	foreach(cell, tree_ledgers)
	{
		TreeLedger *ledger = lfirst(cell);

		tree_unpark_all(ledger);
		if (!tree_ledger_has_pending(ledger))
			continue;
		PushActiveSnapshot(GetTransactionSnapshot());
		settle(ledger, false);
		Assert(!tree_ledger_has_pending(ledger));
		PopActiveSnapshot();
	}
}
