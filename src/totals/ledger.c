/*
 * ledger.c
 *	  What this transaction has done to a tree's totals, and has yet to settle.
 *
 * Subtransaction ids only grow, so all that was done since one began has its id or a
 * greater one.
 */
#include "postgres.h"

#include "access/xact.h"
#include "totals/ledger.h"
#include "utils/memutils.h"

List *tree_ledgers;

TreeLedger *
tree_ledger(const Tree *tree)
{
	const TreeRule *rule = linitial(tree->rules.totals);
	Size entry_size =
		offsetof(TreeEntry, key) + list_length(tree->rules.key) * sizeof(Datum);
	MemoryContext caller;
	TreeLedger *ledger;
	ListCell *cell;

	foreach(cell, tree_ledgers)
	{
		ledger = lfirst(cell);
		if (ledger->root == rule->table && ledger->number == tree->options.number &&
			ledger->side == rule->side && ledger->entry_size == entry_size)
			return ledger;
	}
	caller = MemoryContextSwitchTo(TopTransactionContext);
	ledger = palloc0(sizeof(TreeLedger));
	ledger->root = rule->table;
	ledger->number = tree->options.number;
	ledger->side = rule->side;
	ledger->entry_size = entry_size;
	ledger->context = AllocSetContextCreate(TopTransactionContext, "nested_tree ledger",
											ALLOCSET_DEFAULT_SIZES);
	tree_ledgers = lappend(tree_ledgers, ledger);
	MemoryContextSwitchTo(caller);
	return ledger;
}

void
tree_ledger_add(TreeLedger *ledger, const Tree *tree, const TreeEntry *entry,
				const Datum *key)
{
	MemoryContext caller = MemoryContextSwitchTo(ledger->context);
	TreeEntry *added;

	if (ledger->count == ledger->capacity)
	{
		int64 capacity = Max(ledger->capacity * 2, 16);
		Size size = capacity * ledger->entry_size;

		ledger->entries =
			ledger->entries ? repalloc_huge(ledger->entries, size) : palloc(size);
		ledger->capacity = capacity;
	}
	added = tree_ledger_entry(ledger, ledger->count);
	*added = *entry;
	added->subxact = GetCurrentSubTransactionId();
	tree_key_copy(tree, tree->rules.key, key, added->key);
	if (entry->kind == ENTRY_CHILD)
	{
		List *id = list_make1_int(TREE_KEY_ID);

		tree_key_copy(tree, id, &entry->parent, &added->parent);
		list_free(id);
	}
	else if (entry->kind != ENTRY_ROOT && entry->amount.large != NULL)
		added->amount.large = DatumGetNumericCopy(NumericGetDatum(entry->amount.large));
	ledger->count++;
	MemoryContextSwitchTo(caller);
}

static void
pop_entries(TreeLedger *ledger, SubTransactionId subxact)
{
	while (ledger->count > 0 &&
		   tree_ledger_entry(ledger, ledger->count - 1)->subxact >= subxact)
		ledger->count--;
	ledger->settled = Min(ledger->settled, ledger->count);
	if (ledger->count > 0)
		return;
	MemoryContextReset(ledger->context);
	ledger->entries = NULL;
	ledger->capacity = 0;
}

void
tree_ledger_advance(TreeLedger *ledger)
{
	SubTransactionId current = GetCurrentSubTransactionId();

	pop_entries(ledger, current);
	for (; ledger->settled < ledger->count; ledger->settled++)
		tree_ledger_entry(ledger, ledger->settled)->settled_in = current;
	ledger->attempts = 0;
}

void
tree_ledger_rollback(TreeLedger *ledger, SubTransactionId subxact)
{
	pop_entries(ledger, subxact);
	while (ledger->settled > 0 &&
		   tree_ledger_entry(ledger, ledger->settled - 1)->settled_in >= subxact)
		ledger->settled--;
}
