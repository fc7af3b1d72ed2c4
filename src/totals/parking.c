/*
 * parking.c
 *	  Amounts that wait for a missing row, out of the way of later statements.
 *
 * Under a deferred key, rows of a source can reference a row that is yet to come, or
 * that has gone before them.  Their sum is parked under the key, and returns to the
 * ledger only when another entry names that key.  So a statement's cost does not depend
 * on how much is waiting.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "totals/parking.h"
#include "totals/sums.h"
#include "utils/memutils.h"

typedef struct TreeParking
{
	TreeSums *keys; /* all is in its memory context */
	List *changes;	/* of Change, the latest last */
} TreeParking;

/* What a rollback needs to put back. */
typedef struct Change
{
	SubTransactionId subxact;
	TreeSum *place;
	List *former;
} Change;

static void
set_parked(TreeParking *parking, TreeSum *place, List *entries)
{
	MemoryContext caller = MemoryContextSwitchTo(parking->keys->context);
	Change *change = palloc(sizeof(Change));

	*change = (Change){GetCurrentSubTransactionId(), place, place->parked};
	parking->changes = lappend(parking->changes, change);
	place->parked = entries;
	MemoryContextSwitchTo(caller);
}

/* A key can be reached as a parent too, and then still has what was parked before. */
void
tree_park(TreeLedger *ledger, Tree *tree, const Datum *key, const TreeAmount *amounts)
{
	MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
	TreeSum *place;
	List *entries;
	ListCell *cell;

	if (ledger->parking == NULL)
	{
		TreeParking *parking = palloc0(sizeof(TreeParking));

		parking->keys = tree_sums_create(NULL, tree);
		ledger->parking = parking;
	}
	MemoryContextSwitchTo(ledger->parking->keys->context);
	place = tree_sums_enter(ledger->parking->keys, key);
	entries = list_copy(place->parked);
	foreach(cell, tree->rules.totals)
	{
		TreeAmount amount = amounts[foreach_current_index(cell)];
		TreeEntry *entry;

		if (tree_amount_is_zero(amount))
			continue;
		if (amount.large != NULL)
			amount.large = DatumGetNumericCopy(NumericGetDatum(amount.large));
		entry = palloc(sizeof(TreeEntry));
		*entry = (TreeEntry){.kind = ENTRY_REFERENCE,
							 .sign = 1,
							 .column = ((TreeRule *) lfirst(cell))->column,
							 .amount = amount};
		entries = lappend(entries, entry);
	}
	set_parked(ledger->parking, place, entries);
	MemoryContextSwitchTo(caller);
}

static void
unpark(TreeLedger *ledger, TreeSum *place)
{
	ListCell *cell;

	CHECK_FOR_INTERRUPTS();
	if (place == NULL || place->parked == NIL)
		return;
	foreach(cell, place->parked)
		tree_ledger_add(ledger, ledger->parking->keys->tree, lfirst(cell), place->key);
	set_parked(ledger->parking, place, NIL);
}

void
tree_unpark_mentioned(TreeLedger *ledger)
{
	int64 count = ledger->count;

	for (int64 i = ledger->settled; ledger->parking != NULL && i < count; i++)
		unpark(ledger, tree_sums_find(ledger->parking->keys,
									  tree_ledger_entry(ledger, i)->key));
}

void
tree_unpark_all(TreeLedger *ledger)
{
	ListCell *cell;

	if (ledger->parking == NULL)
		return;
	foreach(cell, ledger->parking->keys->all)
		unpark(ledger, lfirst(cell));
}

void
tree_parking_rollback(TreeLedger *ledger, SubTransactionId subxact)
{
	TreeParking *parking = ledger->parking;

	while (parking != NULL && parking->changes != NIL &&
		   ((Change *) llast(parking->changes))->subxact >= subxact)
	{
		Change *change = llast(parking->changes);

		change->place->parked = change->former;
		parking->changes = list_delete_last(parking->changes);
		pfree(change);
	}
}
