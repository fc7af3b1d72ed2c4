/*
 * ledger.c
 *	  The journal of what this transaction has done to a tree's totals.
 */
#include "postgres.h"

#include "totals/ledger.h"

List *tree_ledgers;

/* Free the memory of what the rollback removed, if no entry is left to apply. */
static void
ledger_rolled_back(TreeJournal *journal, const TreeJournal *before,
				   SubTransactionId subxact)
{
	if (!tree_journal_has_pending(journal))
		(void) tree_journal_trim(journal);
}

static const TreeJournalKind ledger_kind = {sizeof(TreeLedger), &tree_ledgers,
											ledger_rolled_back};

/* Totals that are dropped and added again get a new side table and a new ledger. */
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
	const TreeKey *id = &tree->keys[TREE_KEY_ID];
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
		copy.entry.parent = tree_value_copy(entry->parent, id->by_value, id->length);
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
