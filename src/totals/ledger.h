/*
 * ledger.h
 *	  The journal of what this transaction has done to a tree's totals.
 */
#ifndef NT_TOTALS_LEDGER_H
#define NT_TOTALS_LEDGER_H

#include "journal/journal.h"
#include "rows/row.h"
#include "rules/expression.h"
#include "totals/amount.h"

typedef enum TreeEntryKind
{
	ENTRY_BELOW,	 /* a row adds an amount below the key, whose row cannot move */
	ENTRY_REFERENCE, /* a row of a source adds one, and has yet to pin the key's row */
	ENTRY_ROOT,		 /* a root with this key came or went */
	ENTRY_CHILD		 /* a row with this key came to a parent, or went from it */
} TreeEntryKind;

typedef struct TreeEntry
{
	SubTransactionId subxact; /* must come first */
	TreeEntryKind kind;
	int16 sign;		   /* 1 for a row version that came, and -1 for one that went */
	AttrNumber column; /* the side table's column for the amount */
	union
	{
		TreeAmount amount; /* for ENTRY_BELOW and ENTRY_REFERENCE */
		Datum parent;	   /* the parent's id, for ENTRY_CHILD */
	};
	Datum key[FLEXIBLE_ARRAY_MEMBER];
} TreeEntry;

/* All totals of a tree share one ledger, and so do all its partitions. */
typedef struct TreeLedger
{
	TreeJournal journal; /* of TreeEntry; must come first */
	Oid root;
	int number; /* of the tree */
	Oid side;
	int attempts;			 /* how often settling was put off, to wait for a cascade */
	struct TreeSums *parked; /* see parking.c; NULL until it is needed */
} TreeLedger;

/* All ledgers of this transaction. */
extern List *tree_ledgers;

static inline bool
tree_ledger_has_pending(const TreeLedger *ledger)
{
	return tree_journal_has_pending(&ledger->journal);
}

static inline int64
tree_ledger_npending(const TreeLedger *ledger)
{
	return ledger->journal.count - ledger->journal.settled;
}

/* A pending entry, counted from 0.  The result is valid until another is added. */
static inline const TreeEntry *
tree_ledger_pending(const TreeLedger *ledger, int64 index)
{
	return tree_journal_record(&ledger->journal, ledger->journal.settled + index);
}

/* The ledger of a tree that has totals, which is made on first use. */
extern TreeLedger *tree_ledger(const Tree *tree);

/* Append a copy of an entry, with a copy of this key. */
extern void tree_ledger_add(TreeLedger *ledger, const Tree *tree,
							const TreeEntry *entry, const Datum *key);
/* Mark the pending entries as settled, once they have been applied or made void. */
extern void tree_ledger_advance(TreeLedger *ledger);

#endif
