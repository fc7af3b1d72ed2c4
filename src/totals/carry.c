/*
 * carry.c
 *	  From entries of a ledger to the change of what lies below each key.
 *
 * README has the formula, under "The arithmetic".
 */
#include "postgres.h"

#include "miscadmin.h"
#include "totals/carry.h"

/* Add an entry's amount to its key's sum, unless its total is gone or replaced. */
static void
add_amount(TreeSums *sums, const TreeEntry *entry)
{
	int total = tree_amount_place(sums->tree, entry->column, entry->form);

	if (total >= 0)
		tree_amount_add(tree_total_at(sums->tree, total),
						&tree_sums_enter(sums, entry->key)->amounts[total],
						entry->amount, entry->sign);
}

/*
 * Sum the amounts by key, and count the versions that came and went with each.
 *
 * A key with which versions only came is new, and nothing lay below it.  It needs no
 * sum for that, unless an earlier row may have left subtotals under the same key.
 */
static void
add_entries(TreeCarry *carry, int64 first, int64 end)
{
	bool may_be_stale = tree_sums_may_be_stale(carry->sums);

	for (int64 i = first; i < end; i++)
	{
		const TreeEntry *entry = tree_ledger_pending(carry->ledger, i);

		CHECK_FOR_INTERRUPTS();
		if (!tree_entry_is_link(entry))
			add_amount(carry->sums, entry);
		else if (entry->sign < 0 || may_be_stale)
			(void) tree_sums_enter(carry->sums, entry->key);
	}
	for (int64 i = first; i < end; i++)
	{
		const TreeEntry *entry = tree_ledger_pending(carry->ledger, i);
		TreeSum *sum =
			tree_entry_is_link(entry) ? tree_sums_find(carry->sums, entry->key) : NULL;

		CHECK_FOR_INTERRUPTS();
		if (sum != NULL)
			sum->births += entry->sign;
	}
}

const TreeAmount *
tree_carry_stored(TreeCarry *carry, TreeSum *sum)
{
	if (sum->stored == NULL)
		sum->stored = sum->births > 0
						  ? tree_amounts_new(carry->sums->tree)
						  : tree_side_sum(carry->side, sum->key, &carry->view);
	return sum->stored;
}

/*
 * For each row version that came to a parent or went from one, add to that parent or
 * take from it what lay below the row's key.
 */
static void
carry_subtrees(TreeCarry *carry, int64 first, int64 end)
{
	const Tree *tree = carry->sums->tree;
	int nparts = list_length(tree->rules.key);

	/* A key is the scope and then the id, so the parent's differs in its last part. */
	Assert(llast_int(tree->rules.key) == TREE_KEY_ID);
	for (int64 i = first; i < end; i++)
	{
		const TreeEntry *entry = tree_ledger_pending(carry->ledger, i);
		const TreeAmount *below;
		Datum key[TREE_MAX_LINK_KEYS];
		TreeSum *sum;

		CHECK_FOR_INTERRUPTS();
		if (entry->kind != ENTRY_CHILD ||
			(sum = tree_sums_find(carry->sums, entry->key)) == NULL)
			continue;
		below = tree_carry_stored(carry, sum);
		memcpy(key, entry->key, nparts * sizeof(Datum));
		key[nparts - 1] = entry->parent;
		tree_amounts_add(tree, tree_sums_enter(carry->sums, key)->amounts, below,
						 entry->sign, entry->skipped);
	}
}

void
tree_carry(TreeCarry *carry, int64 first, int64 end)
{
	add_entries(carry, first, end);
	carry_subtrees(carry, first, end);
	tree_sums_climb(carry->sums, &carry->view);
}
