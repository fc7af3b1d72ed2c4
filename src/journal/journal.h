/*
 * journal.h
 *	  Work that a transaction has recorded and has yet to apply.
 *
 * A journal is an array of records of one size, which lasts until the transaction ends.
 * Records are appended, and later settled all at once.  The rollback of a
 * subtransaction removes the records that it added, and makes those that it settled
 * pending again.  A tree's log of changes (log.h) and the ledger of its totals
 * (totals/ledger.h) are both journals.
 */
#ifndef NT_JOURNAL_JOURNAL_H
#define NT_JOURNAL_JOURNAL_H

#include "nodes/pg_list.h"

typedef struct TreeJournal TreeJournal;

/* What the journals of one kind have in common. */
typedef struct TreeJournalKind
{
	Size size;	/* of the struct that has the journal as its first member */
	List **all; /* a list of those structs, which is kept up to date for its owner */

	/*
	 * Called after every rollback of a subtransaction, with a copy of the journal as it
	 * was before.  It must not fail.
	 */
	void (*rolled_back)(TreeJournal *journal, const TreeJournal *before,
						SubTransactionId subxact);
} TreeJournalKind;

struct TreeJournal
{
	const TreeJournalKind *kind;
	MemoryContext context; /* holds the records, and whatever they point to */

	/* Each record begins with the SubTransactionId that added it. */
	char *records;
	Size record_size;
	int64 count;
	int64 capacity;
	int64 settled; /* the records from this index on are pending */

	List *saved; /* the values that tree_journal_save has kept, the latest last */
};

static inline void *
tree_journal_record(const TreeJournal *journal, int64 index)
{
	Assert(index >= 0 && index < journal->count);
	return journal->records + index * journal->record_size;
}

static inline bool
tree_journal_has_pending(const TreeJournal *journal)
{
	return journal->count > journal->settled;
}

/* Make a struct of this kind, with an empty journal, and zeros in its other members. */
extern void *tree_journal_create(const TreeJournalKind *kind, Size record_size);

/*
 * Append a copy of a record, and return it with its subtransaction filled in.  This
 * invalidates all other pointers to records.
 */
extern void *tree_journal_append(TreeJournal *journal, const void *record);

/*
 * Call this before changing a variable that a rollback of the current subtransaction
 * must restore.  The variable must last until the transaction ends.
 */
extern void tree_journal_save(TreeJournal *journal, void *variable, Size size);

/* Mark all records as settled.  Returns whether a rollback could make some pending. */
extern bool tree_journal_advance(TreeJournal *journal);

/*
 * Drop the records that no rollback can make pending again; none may be pending now.
 * Returns true if none is left, and the journal's memory context has then been reset.
 */
extern bool tree_journal_trim(TreeJournal *journal);

/* For the callbacks: a subtransaction has rolled back, or the transaction has ended. */
extern void tree_journals_rollback(SubTransactionId subxact);
extern void tree_journals_forget(void);

#endif
