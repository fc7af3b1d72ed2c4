/*
 * log.c
 *	  The journal of the changes that this transaction has made to a tree.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/namespace.h"
#include "journal/log.h"
#include "locks/hash.h"
#include "miscadmin.h"
#include "rows/inherited.h"
#include "utils/memutils.h"

/*
 * What a BEFORE trigger leaves for the AFTER trigger of the same row.  The row has no
 * tid yet, so a proposal is found again by a hash of the row's id, and a claimed
 * position by a hash of itself.  A collision does no harm, since upkeep checks the
 * position in either case.
 */
typedef struct Proposal
{
	uint64 hash;
	TreeRow *row; /* NULL for a claimed position */
} Proposal;

static void log_rolled_back(TreeJournal *journal, const TreeJournal *before,
							SubTransactionId subxact);

List *tree_logs;

static const TreeJournalKind log_kind = {sizeof(TreeLog), &tree_logs, log_rolled_back};

TreeLog *
tree_log(Relation rel, int number)
{
	/* A partition can be attached or detached within the transaction. */
	Oid root = tree_root_of(rel);
	TreeActivity *activity;
	TreeLog *log;
	ListCell *cell;

	foreach(cell, tree_logs)
	{
		log = lfirst(cell);
		if (log->relid != RelationGetRelid(rel) || log->number != number)
			continue;
		if (log->activity->root != root)
			log->activity = tree_activity(root);
		return log;
	}
	activity = tree_activity(root);
	log = tree_journal_create(&log_kind, sizeof(TreeChange));
	log->relid = RelationGetRelid(rel);
	log->number = number;
	log->activity = activity;
	tree_arena_init(&log->arena, log->journal.context);
	return log;
}

TreeActivity *
tree_table_activity(Relation rel)
{
	TreeActivity *activity = tree_activity(tree_root_of(rel));
	ListCell *cell;

	foreach(cell, tree_logs)
		if (((TreeLog *) lfirst(cell))->relid == RelationGetRelid(rel))
			((TreeLog *) lfirst(cell))->activity = activity;
	return activity;
}

bool
tree_log_in_progress(Oid root)
{
	ListCell *cell;

	foreach(cell, tree_activities)
	{
		const TreeActivity *activity = lfirst(cell);

		if (activity->root == root && activity->open != NIL)
			return true;
	}
	foreach(cell, tree_logs)
	{
		const TreeLog *log = lfirst(cell);

		if (log->activity->root == root && tree_log_has_pending(log))
			return true;
	}
	return false;
}

TreeChanges
tree_log_pending(const TreeLog *log)
{
	const TreeJournal *journal = &log->journal;

	if (!tree_log_has_pending(log))
		return (TreeChanges){NULL, 0};
	return (TreeChanges){tree_journal_record(journal, journal->settled),
						 journal->count - journal->settled};
}

void
tree_log_require_readable(TreeLog *log, Relation rel, Tree *tree)
{
	if (tree_log_has_pending(log) && log->filenode != rel->rd_rel->relfilenode)
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("table \"%s\" was rewritten while a parent in its tree was missing",
				   RelationGetRelationName(rel)),
			errhint("Truncate or rewrite the table in a transaction of its own."));
	if ((tree_log_has_pending(log) || log->proposals != NULL) &&
		!tree_reads_alike(log->tree, tree))
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("the options of table \"%s\" changed while its tree was not settled",
				   RelationGetRelationName(rel)),
			errhint("Change them in a transaction of their own."));
	log->tree = tree;
	log->filenode = rel->rd_rel->relfilenode;
}

static bool
is_move(const TreeChange *change)
{
	return (change->what & (CHANGE_MOVED | CHANGE_PLACED | CHANGE_AHEAD)) != 0;
}

TreeChange *
tree_log_add(Relation rel, Tree *tree, uint16 what, ItemPointer tid)
{
	TreeLog *log = tree_log(rel, tree->options.number);
	TreeChange change = {.what = what, .tid = *tid, .statement = log->statement_number};

	Assert(what != 0 && !tree->table->partitioned);
	tree_log_require_readable(log, rel, tree);
	if (log->first_move == 0 && is_move(&change))
		log->first_move = log->journal.count + 1;
	log->has_new_changes = true;
	log->restricted |= InSecurityRestrictedOperation();
	return tree_journal_append(&log->journal, &change);
}

void
tree_log_add_with_old(Relation rel, Tree *tree, uint16 what, ItemPointer tid,
					  TupleTableSlot *before)
{
	TreeRow *old =
		tree_row_read(tree, &tree_log(rel, tree->options.number)->arena, before);

	tree_log_add(rel, tree, what, tid)->old = old;
}

uint16
tree_log_classify(const Tree *tree, TupleTableSlot *before, TupleTableSlot *after)
{
	uint16 what = 0;

	for (int i = 0; i < tree->nkeys; i++)
	{
		if (!tree_column_changed(before, after, tree->keys[i].attnum))
			continue;
		if (i == TREE_KEY_ID)
			what |= CHANGE_VACATED | (tree->options.shape.sorted ? CHANGE_RESORTED : 0);
		else if (i == TREE_KEY_PARENT)
			what |= CHANGE_MOVED;
		else if (i < TREE_KEY_SCOPE + tree->options.nscope)
			what |= CHANGE_MOVED | CHANGE_VACATED | CHANGE_RESCOPED;
		else
			what |= CHANGE_RESORTED;
	}
	if (tree_inherited_inputs_changed(tree, before, after))
		what |= CHANGE_INPUT;
	return what;
}

void
tree_log_update(Relation rel, Tree *tree, TupleTableSlot *before, TupleTableSlot *after)
{
	uint16 what = tree_log_classify(tree, before, after);

	if (what != 0)
		tree_log_add_with_old(rel, tree, what, &after->tts_tid, before);
}

/* Like a change of what a row passes down, this needs no hold on the row's parent. */
void
tree_log_skip_change(Relation rel, Tree *tree, ItemPointer tid)
{
	tree_log_add(rel, tree, CHANGE_INPUT, tid)->skip_changed = true;
}

/* A hash of the row's id, parent and scope. */
static uint64
hash_keys(const Tree *tree, TupleTableSlot *slot)
{
	uint64 hash = 0;

	for (int i = 0; i < TREE_KEY_SCOPE + tree->options.nscope; i++)
	{
		Form_pg_attribute attribute =
			TupleDescAttr(slot->tts_tupleDescriptor, tree->keys[i].attnum - 1);
		bool isnull;
		Datum value = slot_getattr(slot, attribute->attnum, &isnull);

		if (!isnull)
			hash = tree_hash_image(hash, value, attribute->attbyval, attribute->attlen);
	}
	return hash;
}

static uint64
hash_node(const TreePosition *position)
{
	return tree_hash_image(0, position->node, false, -1);
}

/* Enter a proposal.  Of several with one hash, the first is kept. */
static void
keep(Relation rel, Tree *tree, uint64 hash, TreeRow *row)
{
	TreeLog *log = tree_log(rel, tree->options.number);
	Proposal *proposal;
	bool found;

	tree_log_require_readable(log, rel, tree);
	if (log->proposals == NULL)
	{
		HASHCTL control = {.keysize = sizeof(uint64),
						   .entrysize = sizeof(Proposal),
						   .hcxt = log->journal.context};

		log->proposals = hash_create("nested_tree proposals", 64, &control,
									 HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	}
	proposal = hash_search(log->proposals, &hash, HASH_ENTER, &found);
	if (!found)
		proposal->row = row;
}

void
tree_log_keep_proposal(Relation rel, Tree *tree, TupleTableSlot *slot)
{
	keep(rel, tree, hash_keys(tree, slot),
		 tree_row_read(tree, &tree_log(rel, tree->options.number)->arena, slot));
}

TreeRow *
tree_log_take_proposal(TreeLog *log, const Tree *tree, TupleTableSlot *slot)
{
	const Proposal *proposal;
	uint64 hash;

	if (log->proposals == NULL)
		return NULL;
	hash = hash_keys(tree, slot);
	proposal = hash_search(log->proposals, &hash, HASH_REMOVE, NULL);
	return proposal != NULL ? proposal->row : NULL;
}

void
tree_log_keep_claimed(Relation rel, Tree *tree, const TreePosition *position)
{
	keep(rel, tree, hash_node(position), NULL);
}

bool
tree_log_take_claimed(TreeLog *log, Tree *tree, TupleTableSlot *slot)
{
	TreePosition position;
	uint64 hash;

	if (log->proposals == NULL || !tree_position_read(tree, slot, &position))
		return false;
	hash = hash_node(&position);
	return hash_search(log->proposals, &hash, HASH_REMOVE, NULL) != NULL;
}

void
tree_log_postpone(TreeLog *log)
{
	TreePostponement *postponed = &log->postponed;

	Assert(tree_log_has_pending(log) && log->activity->open == NIL);
	if (postponed->subxact < GetCurrentSubTransactionId())
		tree_journal_save(&log->journal, postponed, sizeof(*postponed));
	if (postponed->search_path == NULL ||
		strcmp(postponed->search_path, namespace_search_path) != 0)
		postponed->search_path =
			MemoryContextStrdup(log->journal.context, namespace_search_path);
	postponed->subxact = GetCurrentSubTransactionId();
	postponed->role = log->activity->caller;
	postponed->checked = log->checked;
	log->blocks_placing = log->first_move != 0;
}

void
tree_log_advance(TreeLog *log)
{
	Assert(tree_log_has_pending(log) && log->rewriting != InvalidSubTransactionId);
	/* Upkeep relies on its holds, of which a borrowed one may be a part. */
	log->loan.subxact = InvalidSubTransactionId;
	if (tree_journal_advance(&log->journal))
	{
		/* If the changes become pending again, they must be read as they are now. */
		tree_journal_save(&log->journal, &log->tree, sizeof(Tree *));
		tree_journal_save(&log->journal, &log->filenode, sizeof(Oid));
	}
	log->checked = log->journal.count;
}

void
tree_log_drop_reservation(TreeLog *log)
{
	if (log->reservation != NULL)
		MemoryContextDelete(GetMemoryChunkContext(log->reservation));
	log->reservation = NULL;
}

void
tree_log_trim(TreeLog *log)
{
	bool is_empty = tree_journal_trim(&log->journal);

	tree_log_drop_reservation(log);
	if (is_empty)
		tree_arena_init(&log->arena, log->journal.context);
	else if (log->proposals != NULL)
		hash_destroy(log->proposals);
	log->proposals = NULL;
	log->checked = log->journal.count;
	log->first_move = 0;
	log->blocks_placing = log->has_waiters = log->restricted = false;
	log->checks_inserts = false;

	/* An outer transaction's postponement stays, for as long as its changes do. */
	if (is_empty || log->postponed.subxact >= GetCurrentSubTransactionId())
		log->postponed = (TreePostponement){.subxact = log->postponed.subxact};
}

/* Bring what the log knows about its pending changes into line with them. */
static void
log_rolled_back(TreeJournal *journal, const TreeJournal *before,
				SubTransactionId subxact)
{
	TreeLog *log = (TreeLog *) journal;
	bool is_idle = log->activity->open == NIL;
	bool has_revived = journal->settled < before->settled;

	if (log->rewriting >= subxact)
		log->rewriting = InvalidSubTransactionId;
	if (log->loan.subxact >= subxact)
		log->loan.subxact = InvalidSubTransactionId;
	tree_log_drop_reservation(log);
	if (is_idle && !tree_log_has_pending(log))
	{
		tree_log_trim(log);
		return;
	}

	/* Rows that had their parents when they were postponed have them again. */
	log->checked = Max(journal->settled, Min(log->postponed.checked, journal->count));
	if (journal->count == before->count && !has_revived)
		return;

	/* Changes that stayed pending need no second look, so many rollbacks stay cheap. */
	if (log->first_move > journal->count || has_revived)
		log->first_move = 0;
	for (int64 i = journal->count - 1; has_revived && i >= journal->settled; i--)
	{
		const TreeChange *change = tree_journal_record(journal, i);

		if (is_move(change))
			log->first_move = i + 1;
		log->has_waiters |= (change->what & CHANGE_INSERTED) != 0;
		log->checks_inserts |= (change->what & (CHANGE_AHEAD | CHANGE_TENTATIVE)) != 0;
	}
	if (is_idle)
		log->blocks_placing = log->first_move != 0;
}
