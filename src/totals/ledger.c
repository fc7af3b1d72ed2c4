/*
 * ledger.c
 *	  The journal of what this transaction has done to a tree's totals.
 */
#include "postgres.h"

#include "totals/ledger.h"
#include "totals/values.h"

List *tree_ledgers;

/* Free the memory of what the rollback removed, if no entry is left to apply. */
static void
ledger_rolled_back(TreeJournal *journal, const TreeJournal *before,
				   SubTransactionId subxact)
{
	if (journal->count != before->count || journal->settled != before->settled)
		((TreeLedger *) journal)->preview_is_valid = false;
	if (!tree_journal_has_pending(journal))
		(void) tree_journal_trim(journal);
}

static const TreeJournalKind ledger_kind = {sizeof(TreeLedger), &tree_ledgers,
											ledger_rolled_back};

static Size
entry_size(const Tree *tree)
{
	return MAXALIGN(offsetof(TreeEntry, key) +
					list_length(tree->rules.key) * sizeof(Datum));
}

static bool
has_key_types(const TreeLedger *ledger, const Tree *tree)
{
	ListCell *cell;

	foreach(cell, tree->rules.key)
		if (ledger->key_types[foreach_current_index(cell)] !=
			tree->keys[lfirst_int(cell)].type)
			return false;
	return ledger->journal.record_size == entry_size(tree);
}

/*
 * Totals that are dropped and added again get a new side table and a new ledger.  Keys
 * of other types get a new ledger too.
 */
TreeLedger *
tree_ledger_find(const Tree *tree)
{
	const TreeRule *rule = tree_total_at(tree, 0);
	ListCell *cell;

	foreach(cell, tree_ledgers)
	{
		TreeLedger *ledger = lfirst(cell);

		if (ledger->root == rule->table && ledger->number == tree->options.number &&
			ledger->side == rule->side && has_key_types(ledger, tree))
			return ledger;
	}
	return NULL;
}

TreeLedger *
tree_ledger(const Tree *tree)
{
	TreeLedger *ledger = tree_ledger_find(tree);
	ListCell *cell;

	if (ledger != NULL)
		return ledger;
	ledger = tree_journal_create(&ledger_kind, entry_size(tree));
	ledger->root = tree_total_at(tree, 0)->table;
	ledger->number = tree->options.number;
	ledger->side = tree_total_at(tree, 0)->side;
	foreach(cell, tree->rules.key)
		ledger->key_types[foreach_current_index(cell)] =
			tree->keys[lfirst_int(cell)].type;
	return ledger;
}

void
tree_ledger_add(TreeLedger *ledger, const Tree *tree, const TreeEntry *entry,
				const Datum *key)
{
	int total = tree_total_place(tree, entry->column);
	MemoryContext caller;
	const TreeKey *id = &tree->keys[TREE_KEY_ID];
	union
	{
		TreeEntry entry;
		char room[sizeof(TreeEntry) + MAXALIGN(TREE_MAX_LINK_KEYS * sizeof(Datum))];
	} copy;

	Assert(entry->sign == 1 || entry->sign == -1);
	Assert(ledger->journal.record_size <= sizeof(copy));
	tree_values_require_idle();
	if (!tree_entry_is_link(entry) && total < 0)
		return;
	caller = MemoryContextSwitchTo(ledger->journal.context);
	copy.entry = *entry;
	tree_keys_copy(tree->keys, tree->rules.key, key, copy.entry.key);
	if (entry->kind == ENTRY_CHILD)
	{
		copy.entry.parent = tree_value_copy(entry->parent, id->by_value, id->length);
		copy.entry.skipped = bms_copy(entry->skipped);
	}
	else if (entry->kind != ENTRY_ROOT)
	{
		copy.entry.form = tree_amount_form(tree_total_at(tree, total));
		copy.entry.amount = tree_amount_copy(tree_total_at(tree, total), entry->amount);
	}
	(void) tree_journal_append(&ledger->journal, &copy);
	MemoryContextSwitchTo(caller);
}

void
tree_ledger_advance(TreeLedger *ledger)
{
	tree_values_require_idle();
	ledger->preview_is_valid = false;
	(void) tree_journal_advance(&ledger->journal);
	(void) tree_journal_trim(&ledger->journal);
	ledger->attempts = 0;
}
