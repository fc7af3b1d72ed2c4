/*
 * journal.c
 *	  Work that a transaction has recorded and has yet to apply.
 *
 * Subtransaction ids only grow.  So whatever was done since a subtransaction began
 * carries its id or a greater one, and whatever was done earlier carries a smaller one.
 * A rollback therefore only has to pop the tail of each array, and the commit of a
 * subtransaction needs no work at all.
 */
#include "postgres.h"

#include "access/xact.h"
#include "journal/journal.h"
#include "utils/memutils.h"

/* The bytes that a variable had before a subtransaction changed it. */
typedef struct SavedValue
{
	SubTransactionId subxact;
	uint32 size;
	void *variable;
	char bytes[FLEXIBLE_ARRAY_MEMBER];
} SavedValue;

/* The journals of this transaction, of all kinds. */
static List *journals;

static SubTransactionId
added_in(const TreeJournal *journal, int64 index)
{
	return *(SubTransactionId *) tree_journal_record(journal, index);
}

void *
tree_journal_create(const TreeJournalKind *kind, Size record_size)
{
	MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
	TreeJournal *journal = palloc0(kind->size);

	Assert(kind->size >= sizeof(TreeJournal) && record_size == MAXALIGN(record_size));
	journal->kind = kind;
	journal->record_size = record_size;
	journal->context = AllocSetContextCreate(
		TopTransactionContext, "nested_tree journal", ALLOCSET_DEFAULT_SIZES);
	journals = lappend(journals, journal);
	*kind->all = lappend(*kind->all, journal);
	MemoryContextSwitchTo(caller);
	return journal;
}

void *
tree_journal_append(TreeJournal *journal, const void *record)
{
	SubTransactionId *added;

	if (journal->count == journal->capacity)
	{
		int64 capacity = Max(journal->capacity * 2, 16);
		Size size = capacity * journal->record_size;

		journal->records = journal->records
							   ? repalloc_huge(journal->records, size)
							   : MemoryContextAlloc(journal->context, size);
		journal->capacity = capacity;
	}
	added = tree_journal_record(journal, journal->count++);
	memcpy(added, record, journal->record_size);
	*added = GetCurrentSubTransactionId();
	return added;
}

void
tree_journal_save(TreeJournal *journal, void *variable, Size size)
{
	MemoryContext caller;
	SavedValue *saved;

	/* When the transaction itself rolls back, the variable goes too. */
	if (!IsSubTransaction())
		return;
	caller = MemoryContextSwitchTo(TopTransactionContext);
	saved = palloc(offsetof(SavedValue, bytes) + size);
	saved->subxact = GetCurrentSubTransactionId();
	saved->size = (uint32) size;
	saved->variable = variable;
	memcpy(saved->bytes, variable, size);
	journal->saved = lappend(journal->saved, saved);
	MemoryContextSwitchTo(caller);
}

bool
tree_journal_advance(TreeJournal *journal)
{
	/* Records of the current subtransaction would not survive its rollback. */
	bool is_revocable =
		tree_journal_has_pending(journal) &&
		added_in(journal, journal->settled) < GetCurrentSubTransactionId();

	if (is_revocable)
		tree_journal_save(journal, &journal->settled, sizeof(journal->settled));
	journal->settled = journal->count;
	return is_revocable;
}

/* Remove the records that were added since this subtransaction began. */
static void
pop_records(TreeJournal *journal, SubTransactionId subxact)
{
	while (journal->count > 0 && added_in(journal, journal->count - 1) >= subxact)
		journal->count--;
	journal->settled = Min(journal->settled, journal->count);
}

bool
tree_journal_trim(TreeJournal *journal)
{
	Assert(!tree_journal_has_pending(journal));
	pop_records(journal, GetCurrentSubTransactionId());
	if (journal->saved != NIL && !IsSubTransaction())
	{
		list_free_deep(journal->saved);
		journal->saved = NIL;
	}
	if (journal->count > 0)
		return false;
	MemoryContextReset(journal->context);
	journal->records = NULL;
	journal->capacity = 0;
	return true;
}

/* Put back what was saved since this subtransaction began, the oldest value last. */
static void
restore_values(TreeJournal *journal, SubTransactionId subxact)
{
	while (journal->saved != NIL &&
		   ((SavedValue *) llast(journal->saved))->subxact >= subxact)
	{
		SavedValue *saved = llast(journal->saved);

		memcpy(saved->variable, saved->bytes, saved->size);
		journal->saved = list_delete_last(journal->saved);
		pfree(saved);
	}
}

void
tree_journals_rollback(SubTransactionId subxact)
{
	ListCell *cell;

	foreach(cell, journals)
	{
		TreeJournal *journal = lfirst(cell);
		TreeJournal before = *journal;

		restore_values(journal, subxact);
		pop_records(journal, subxact);
		Assert(journal->settled <= before.settled);
		journal->kind->rolled_back(journal, &before, subxact);
	}
}

/* The journals' memory goes with the transaction's. */
void
tree_journals_forget(void)
{
	ListCell *cell;

	foreach(cell, journals)
		*((TreeJournal *) lfirst(cell))->kind->all = NIL;
	journals = NIL;
}
