/*
 * ledger.c
 *	  The journal of what this transaction has done to a tree's totals.
 */
#include "postgres.h"

#include "totals/ledger.h"

List *tree_ledgers;

/* Free the memory of the entries that the rollback removed, if none is left to apply.
 */
static void
ledger_rolled_back(TreeJournal *journal, const TreeJournal *before,
				   SubTransactionId subxact)
{
	if (!tree_journal_has_pending(journal))
		(void) tree_journal_trim(journal);
}

static const TreeJournalKind ledger_kind = {sizeof(TreeLedger), &tree_ledgers,
											ledger_rolled_back};

/* Totals that were dropped and added again have another side table, and a new ledger.
 */
TreeLedger *
tree_ledger(const Tree *tree)
{
	const TreeRule *rule = linitial(tree->rules.totals);
	Size entry_size = MAXALIGN(offsetof(TreeEntry, key) +
							   list_length(tree->rules.key) * sizeof(Datum));
	TreeLedger *ledger;
	ListCell *cell;

	foreach(cell, tree_ledgers)
	{
		ledger = lfirst(cell);
		if (ledger->root == rule->table && ledger->number == tree->options.number &&
			ledger->side == rule->side && ledger->journal.record_size == entry_size)
			return ledger;
	}
	ledger = tree_journal_create(&ledger_kind, entry_size);
	ledger->root = rule->table;
	ledger->number = tree->options.number;
	ledger->side = rule->side;
	return ledger;
}

void
tree_ledger_add(TreeLedger *ledger, const Tree *tree, const TreeEntry *entry,
				const Datum *key)
{
	MemoryContext caller = MemoryContextSwitchTo(ledger->journal.context);
	union
	{
		TreeEntry entry;
		char room[sizeof(TreeEntry) + MAXALIGN(TREE_MAX_LINK_KEYS * sizeof(Datum))];
	} copy;

	Assert(entry->sign == 1 || entry->sign == -1);
	Assert(ledger->journal.record_size <= sizeof(copy));
	copy.entry = *entry;
	tree_keys_copy(tree->keys, tree->rules.key, key, copy.entry.key);
	if (entry->kind == ENTRY_CHILD)
	{
		List *id = list_make1_int(TREE_KEY_ID);

		tree_keys_copy(tree->keys, id, &entry->parent, &copy.entry.parent);
		list_free(id);
	}
	else if (entry->kind != ENTRY_ROOT)
		copy.entry.amount = tree_amount_copy(entry->amount);
	(void) tree_journal_append(&ledger->journal, &copy);
	MemoryContextSwitchTo(caller);
}

void
tree_ledger_advance(TreeLedger *ledger)
{
	(void) tree_journal_advance(&ledger->journal);
	(void) tree_journal_trim(&ledger->journal);
	ledger->attempts = 0;
}
