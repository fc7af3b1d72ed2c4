/*
 * totals.c
 *	  Settling: from the ledger's pending entries to the side table.
 *
 * Settling runs the expressions of totals, which may change no ledger, and no other
 * code of the users'.  So the commit callback can do it.  Users' triggers on the side
 * table fire last, when the ledger has advanced.
 */
#include "postgres.h"

#include "access/table.h"
#include "journal/log.h"
#include "miscadmin.h"
#include "totals/carry.h"
#include "totals/descent.h"
#include "totals/parking.h"
#include "totals/replica.h"
#include "totals/safeguards.h"
#include "totals/tighten.h"
#include "totals/totals.h"
#include "utils/snapmgr.h"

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
 * if the key has a row, or nothing is left.  An extreme cannot tell whether anything
 * is, so we look at its source.
 */
static TreeAmount *
left_dangling(TreeCarry *carry, TreeSum *sum)
{
	Tree *tree = carry->sums->tree;
	TreeAmount *left;

	if (!is_gone(sum) || !tree->rules.has_source)
		return NULL;
	left = tree_amounts_new(tree);
	for (int i = 0; i < tree->rules.ntotals; i++)
	{
		TreeRule *total = tree_total_at(tree, i);

		if (!OidIsValid(total->source))
			continue;
		left[i] = tree_carry_stored(carry, sum)[i];
		tree_amount_merge(total, &left[i], sum->amounts[i]);
		if (total->aggregate != TOTAL_SUM && !tree_amount_is_empty(total, left[i]) &&
			(left[i].added == NULL ||
			 !tree_source_references(total, tree, sum->key, &carry->view)))
			left[i] = (TreeAmount){0};
	}
	return tree_amounts_are_empty(tree, left) ? NULL : left;
}

/* For each key and total, one of the amounts that the pending entries add, if any. */
static TreeSums *
sum_additions(const TreeLedger *ledger, Tree *tree)
{
	TreeSums *added = tree_sums_create(NULL, tree);

	for (int64 i = 0; i < tree_ledger_npending(ledger); i++)
	{
		const TreeEntry *entry = tree_ledger_pending(ledger, i);
		int total = tree_total_place(tree, entry->column);

		CHECK_FOR_INTERRUPTS();
		if (!tree_entry_is_link(entry) && entry->sign > 0 && total >= 0)
			tree_sums_enter(added, entry->key)->amounts[total] = entry->amount;
	}
	return added;
}

/*
 * Has a row got a new key, to which rows of an extreme's source have followed without
 * an entry so far?  Nothing dangles at the old key then, as the source no longer names
 * it.
 */
static bool
has_uncollected_followers(TreeCarry *carry)
{
	Tree *tree = carry->sums->tree;
	TreeSums *added = NULL;

	for (int64 i = 0; i < tree_ledger_npending(carry->ledger); i++)
	{
		const TreeEntry *entry = tree_ledger_pending(carry->ledger, i);

		if (entry->cause != CAUSE_NEW_KEY || entry->sign < 0)
			continue;
		if (added == NULL)
			added = sum_additions(carry->ledger, tree);
		for (int j = 0; j < tree->rules.ntotals; j++)
		{
			TreeRule *total = tree_total_at(tree, j);

			if (total->aggregate != TOTAL_SUM && OidIsValid(total->source) &&
				tree_sums_enter(added, entry->key)->amounts[j].added == NULL &&
				tree_source_references(total, tree, entry->key, &carry->view))
				return true;
		}
	}
	return false;
}

/*
 * Should settling wait, because a deleted row or a new key may have set off cascades
 * that are yet to be collected?  No total should show the state in between.
 *
 * We try again as each source's statement ends.  So after as many attempts as there can
 * be sources, no cascade is left that could remove what dangles.
 */
static bool
awaits_cascade(TreeCarry *carry)
{
	ListCell *cell;

	if (carry->ledger->attempts >= carry->sums->tree->rules.ntotals)
		return false;
	foreach(cell, carry->sums->all)
		if (((TreeSum *) lfirst(cell))->births < 0 &&
			left_dangling(carry, lfirst(cell)) != NULL)
			return true;
	return carry->sums->tree->rules.has_extreme && has_uncollected_followers(carry);
}

/* Park what sources leave below the keys that have no row. */
static void
park_dangling(TreeCarry *carry)
{
	ListCell *cell;

	foreach(cell, carry->sums->all)
	{
		TreeSum *sum = lfirst(cell);
		const TreeAmount *left = left_dangling(carry, sum);

		if (left != NULL)
			tree_park(carry->ledger, carry->sums->tree, sum->key, left);
	}
}

/*
 * Write the sums to the side table.  First remove the subtotals of the keys that have
 * lost their row, and any that an earlier row left under a new key.
 */
static void
store(TreeCarry *carry)
{
	bool may_be_stale = tree_sums_may_be_stale(carry->sums);
	ListCell *cell;

	foreach(cell, carry->sums->all)
	{
		TreeSum *sum = lfirst(cell);

		if (is_gone(sum) || (may_be_stale && sum->births > 0))
			tree_side_clear(carry->side, sum->key, &carry->view);
	}
	if (may_be_stale)
	{
		tree_view_close(carry->view);
		carry->view = tree_view_open();
	}
	foreach(cell, tree_sums_sorted(carry->sums))
	{
		TreeSum *sum = lfirst(cell);

		if (!is_gone(sum) && !tree_amounts_are_empty(carry->sums->tree, sum->amounts))
			tree_side_add(carry->side, sum->key, sum->amounts, &carry->view);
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
	TreeCarry carry = {.ledger = ledger, .sums = tree_sums_create(root, tree)};
	MemoryContext caller = MemoryContextSwitchTo(carry.sums->context);
	bool held;

	carry.sums->uses_hints = true;
	carry.side = tree_side_open(tree, RowExclusiveLock);
	carry.side->is_committing = !may_wait;
	carry.view = tree_view_open();
	tree_carry(&carry, 0, tree_ledger_npending(ledger));
	held = !found_unpinned(carry.sums, unpinned);
	if (held && may_wait && awaits_cascade(&carry))
		ledger->attempts++;
	else if (held)
	{
		if (may_wait)
			park_dangling(&carry);
		store(&carry);
		if (tree->rules.has_extreme)
			tree_tighten(carry.side, carry.sums);
		tree_ledger_advance(ledger);
	}
	tree_side_close(carry.side);
	tree_view_close(carry.view);
	MemoryContextSwitchTo(caller);
	tree_sums_free(carry.sums);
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
	tree_values_require_idle();
	root = try_table_open(ledger->root, AccessShareLock);
	tree = root != NULL ? tree_lookup(root, ledger->number) : NULL;
	if (tree == NULL || tree->rules.ntotals == 0 || tree_ledger(tree) != ledger)
		tree_ledger_advance(ledger);
	else
	{
		List *unpinned;

		tree_replica_refuse_write(tree);
		tree_unpark_mentioned(ledger, 0);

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
