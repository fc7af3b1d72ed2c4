/*
 * ledger.h
 *	  What this transaction has done to a tree's totals, and has yet to settle.
 */
#ifndef NT_TOTALS_LEDGER_H
#define NT_TOTALS_LEDGER_H

#include "rules/expression.h"
#include "totals/amount.h"
#include "totals/key.h"

typedef enum TreeEntryKind
{
	ENTRY_BELOW,	 /* a row adds an amount below the key, which cannot move */
	ENTRY_REFERENCE, /* a row of a source does, and has yet to pin it */
	ENTRY_ROOT,		 /* a root with this key came or went */
	ENTRY_CHILD		 /* a row with this key came to a parent, or went from it */
} TreeEntryKind;

typedef struct TreeEntry
{
	SubTransactionId subxact;
	SubTransactionId settled_in;
	TreeEntryKind kind;
	int16 sign;		   /* 1 for a row version that came, and -1 for one that went */
	AttrNumber column; /* of the amount, in the side table */
	union
	{
		TreeAmount amount;
		Datum parent; /* its id */
	};
	Datum key[FLEXIBLE_ARRAY_MEMBER];
} TreeEntry;

/*
 * Entries are only appended, and those from "settled" on are pending.  A settled one is
 * kept for as long as a rollback could make it pending again.
 */
typedef struct TreeLedger
{
	Oid root;
	int number; /* of the tree */
	Oid side;
	MemoryContext context;
	char *entries;
	Size entry_size;
	int64 count;
	int64 capacity;
	int64 settled;

	int attempts; /* to settle the pending entries, that were put off */

	struct TreeParking *parking; /* see parking.c; NULL until it is needed */
} TreeLedger;

/* All ledgers of this transaction. */
extern List *tree_ledgers;

static inline TreeEntry *
tree_ledger_entry(const TreeLedger *ledger, int64 index)
{
	return (TreeEntry *) (ledger->entries + index * ledger->entry_size);
}

/* The ledger of a tree that has totals, at any level, made if need be. */
extern TreeLedger *tree_ledger(const Tree *tree);

/* Append a copy of an entry, with a copy of this key. */
extern void tree_ledger_add(TreeLedger *ledger, const Tree *tree,
							const TreeEntry *entry, const Datum *key);
/* The pending entries have been applied, or made void. */
extern void tree_ledger_advance(TreeLedger *ledger);
/* Undo all that was done since this subtransaction began.  Cannot fail. */
extern void tree_ledger_rollback(TreeLedger *ledger, SubTransactionId subxact);

#endif
