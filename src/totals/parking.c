/*
 * parking.c
 *	  Amounts that wait for a missing row, out of the way of later statements.
 *
 * Under a deferred key, rows of a source can reference a row that is yet to come, or
 * that was deleted before them.  Their sum is parked under the key, and returns to the
 * ledger only when another entry names that key.  So a statement's cost does not depend
 * on how much is waiting.
 *
 * A key's list of parked entries is replaced, and never changed in place.  So a
 * rollback only has to put back the pointer.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "totals/parking.h"
#include "totals/sums.h"
#include "utils/memutils.h"

static void
set_parked(TreeLedger *ledger, TreeSum *sum, List *entries)
{
	tree_journal_save(&ledger->journal, &sum->parked, sizeof(List *));
	sum->parked = entries;
}

void
tree_park(TreeLedger *ledger, Tree *tree, const Datum *key, const TreeAmount *amounts)
{
	MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
	TreeSum *sum;
	List *entries;
	ListCell *cell;

	if (ledger->parked == NULL)
		ledger->parked = tree_sums_create(NULL, tree);
	/* A total may have been added since.  The sums' amounts are not used. */
	ledger->parked->tree = tree;
	MemoryContextSwitchTo(ledger->parked->context);
	sum = tree_sums_enter(ledger->parked, key);

	/* A key that was only reached as a parent still has what was parked before. */
	entries = list_copy(sum->parked);
	foreach(cell, tree->rules.totals)
	{
		const TreeRule *total = lfirst(cell);
		TreeAmount amount = amounts[foreach_current_index(cell)];
		TreeEntry *entry;

		if (tree_amount_is_empty(total, amount))
			continue;
		Assert(OidIsValid(total->source));
		entry = palloc(sizeof(TreeEntry));
		*entry = (TreeEntry){.kind = ENTRY_REFERENCE,
							 .sign = 1,
							 .column = total->column,
							 .form = tree_amount_form(total),
							 .amount = tree_amount_copy(total, amount)};
		entries = lappend(entries, entry);
	}
	set_parked(ledger, sum, entries);
	MemoryContextSwitchTo(caller);
}

/* Return what is parked under one key to the ledger.  "sum" may be NULL. */
static void
unpark(TreeLedger *ledger, TreeSum *sum)
{
	ListCell *cell;

	CHECK_FOR_INTERRUPTS();
	if (sum == NULL || sum->parked == NIL)
		return;
	foreach(cell, sum->parked)
	{
		const TreeEntry *entry = lfirst(cell);

		if (tree_amount_place(ledger->parked->tree, entry->column, entry->form) >= 0)
			tree_ledger_add(ledger, ledger->parked->tree, entry, sum->key);
	}
	set_parked(ledger, sum, NIL);
}

void
tree_unpark_mentioned(TreeLedger *ledger, int64 first)
{
	int64 count = tree_ledger_npending(ledger);

	for (int64 i = first; ledger->parked != NULL && i < count; i++)
		unpark(ledger,
			   tree_sums_find(ledger->parked, tree_ledger_pending(ledger, i)->key));
}

void
tree_unpark_all(TreeLedger *ledger)
{
	ListCell *cell;

	if (ledger->parked == NULL)
		return;
	foreach(cell, ledger->parked->all)
		unpark(ledger, lfirst(cell));
}
