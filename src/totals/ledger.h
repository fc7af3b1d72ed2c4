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

/* Why a row version came or went. */
typedef enum TreeEntryCause
{
	CAUSE_OTHER,
	CAUSE_MOVE,	  /* an update gave the row another parent */
	CAUSE_NEW_KEY /* or another key, which what references it has yet to follow */
} TreeEntryCause;

typedef struct TreeEntry
{
	SubTransactionId subxact; /* must come first */
	CommandId command;		  /* that wrote the row; 0 if every snapshot shows that */
	Oid form;				  /* of the amount; tree_ledger_add sets it */
	uint8 kind : 4;			  /* a TreeEntryKind */
	uint8 cause : 4;		  /* a TreeEntryCause, for ENTRY_ROOT and ENTRY_CHILD */
	int8 sign;		   /* 1 for a row version that came, and -1 for one that went */
	AttrNumber column; /* the side table's column for the amount */
	union
	{
		TreeAmount amount; /* for ENTRY_BELOW and ENTRY_REFERENCE */
		struct			   /* for ENTRY_CHILD */
		{
			Datum parent;		/* the parent's id */
			Bitmapset *skipped; /* the columns of the totals that skip the version */
		};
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
	Oid key_types[TREE_MAX_LINK_KEYS];
	int attempts;			 /* how often settling was put off, to wait for a cascade */
	struct TreeSums *parked; /* see parking.c; NULL until it is needed */

	struct TreePreview *preview; /* see preview.c; NULL until it is needed */
	bool preview_is_valid;		 /* is each entry that it has read still pending? */
} TreeLedger;

/* All ledgers of this transaction. */
extern List *tree_ledgers;

/* Does the entry say that a row came or went, rather than add an amount? */
static inline bool
tree_entry_is_link(const TreeEntry *entry)
{
	return entry->kind == ENTRY_ROOT || entry->kind == ENTRY_CHILD;
}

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
/* The same, but NULL if there is none yet. */
extern TreeLedger *tree_ledger_find(const Tree *tree);

/* Append a copy of an entry and of this key, unless the tree lacks the entry's total.
 */
extern void tree_ledger_add(TreeLedger *ledger, const Tree *tree,
							const TreeEntry *entry, const Datum *key);
/* Mark the pending entries as settled, once they have been applied or made void. */
extern void tree_ledger_advance(TreeLedger *ledger);

#endif
