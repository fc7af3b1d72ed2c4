/*
 * log.c
 *	  Collecting: what this transaction has done to a table, and has yet to settle.
 *
 * Subtransaction ids only grow, so all that was done since one began has its id
 * or a greater one, and a rollback pops the tail of each list.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "table/access/log.h"
#include "utils/datum.h"
#include "utils/memutils.h"

/* Where "settled" stood before a subtransaction advanced it. */
typedef struct Mark
{
	SubTransactionId subxact;
	int64 settled;
} Mark;

/*
 * A BEFORE trigger does not know the row's address, so a proposal is found again by a
 * hash of the row's id.  Proposals are checked before they are accepted.
 */
typedef struct Proposal
{
	uint64 hash;
	TreeRow *row;
} Proposal;

List *tree_logs;

TreeLog *
tree_log(Relation rel)
{
	MemoryContext caller;
	ListCell *cell;
	TreeLog *log;

	foreach(cell, tree_logs)
		if (((TreeLog *) lfirst(cell))->relid == RelationGetRelid(rel))
			return lfirst(cell);

	caller = MemoryContextSwitchTo(TopTransactionContext);
	log = palloc0(sizeof(TreeLog));
	log->relid = RelationGetRelid(rel);
	tree_arena_init(&log->arena,
					AllocSetContextCreate(TopTransactionContext, "nested_tree log",
										  ALLOCSET_DEFAULT_SIZES));
	tree_logs = lappend(tree_logs, log);
	MemoryContextSwitchTo(caller);
	return log;
}

TreeChange *
tree_log_add(TreeLog *log, Relation rel, uint16 what, ItemPointer tid)
{
	TreeChange *change;

	if (log->count == log->capacity)
	{
		int64 capacity = Max(log->capacity * 2, 16);
		Size size = capacity * sizeof(TreeChange);

		log->changes = log->changes ? repalloc_huge(log->changes, size)
									: MemoryContextAlloc(log->arena.context, size);
		log->capacity = capacity;
	}
	if (log->count == log->settled)
		log->filenode = rel->rd_rel->relfilenode;
	if (what & (CHANGE_MOVED | CHANGE_PLACED))
		log->has_moves = true;
	log->restricted |= InSecurityRestrictedOperation();

	change = &log->changes[log->count++];
	*change = (TreeChange){.what = what,
						   .tid = *tid,
						   .subxact = GetCurrentSubTransactionId(),
						   .statement = log->statement};
	return change;
}

static uint64
hash_id(const Tree *tree, TupleTableSlot *slot)
{
	uint64 hash = 0;

	for (int i = 0; i < TREE_KEY_SCOPE + tree->options.nscope; i++)
	{
		Form_pg_attribute attribute =
			TupleDescAttr(slot->tts_tupleDescriptor, tree->keys[i].attnum - 1);
		bool isnull;
		Datum value = slot_getattr(slot, attribute->attnum, &isnull);

		if (!isnull)
			hash = hash * UINT64CONST(0x9E3779B97F4A7C15) +
				   datum_image_hash(value, attribute->attbyval, attribute->attlen);
	}
	return hash;
}

void
tree_log_proposal(TreeLog *log, Tree *tree, TupleTableSlot *slot)
{
	uint64 hash = hash_id(tree, slot);
	TreeRow *row = tree_row_read(tree, &log->arena, slot);
	Proposal *proposal;
	bool found;

	if (log->proposals == NULL)
	{
		HASHCTL control = {.keysize = sizeof(uint64),
						   .entrysize = sizeof(Proposal),
						   .hcxt = log->arena.context};

		log->proposals = hash_create("nested_tree proposals", 64, &control,
									 HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	}
	proposal = hash_search(log->proposals, &hash, HASH_ENTER, &found);
	if (!found)
		proposal->row = row;
}

void
tree_log_insert(Relation rel, Tree *tree, TupleTableSlot *slot)
{
	TreeLog *log = tree_log(rel);
	uint16 what =
		CHANGE_INSERTED | (tree_log_allows_early(log, tree) ? CHANGE_WAITED : 0);
	TreeChange *change = tree_log_add(log, rel, what, &slot->tts_tid);

	if (log->proposals != NULL)
	{
		uint64 hash = hash_id(tree, slot);
		Proposal *proposal = hash_search(log->proposals, &hash, HASH_REMOVE, NULL);

		change->old = proposal ? proposal->row : NULL;
	}
}

void
tree_log_update(Relation rel, Tree *tree, TupleTableSlot *before, TupleTableSlot *after)
{
	uint16 what = 0;
	TreeLog *log;
	TreeRow *old;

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
	if (what == 0)
		return;

	log = tree_log(rel);
	old = tree_row_read(tree, &log->arena, before);
	tree_log_add(log, rel, what, &after->tts_tid)->old = old;
}

void
tree_log_delete(Relation rel, Tree *tree, TupleTableSlot *before)
{
	TreeLog *log = tree_log(rel);
	TreeRow *old = tree_row_read(tree, &log->arena, before);

	tree_log_add(log, rel, CHANGE_DELETED | CHANGE_VACATED, &before->tts_tid)->old =
		old;
}

/* A row placed now would overtake those that earlier statements sent to its parent. */
bool
tree_log_allows_early(const TreeLog *log, const Tree *tree)
{
	return tree->places_early && !log->holds_back &&
		   log->rewriting == InvalidSubTransactionId;
}

void
tree_log_postpone(TreeLog *log)
{
	log->holds_back = log->has_moves;
}

void
tree_log_advance(TreeLog *log)
{
	SubTransactionId current = GetCurrentSubTransactionId();

	if (log->changes[log->settled].subxact < current)
	{
		MemoryContext caller = MemoryContextSwitchTo(log->arena.context);
		Mark *mark = palloc(sizeof(Mark));

		*mark = (Mark){current, log->settled};
		log->marks = lappend(log->marks, mark);
		MemoryContextSwitchTo(caller);
	}
	log->settled = log->whole = log->count;
}

void
tree_log_forget(TreeLog *log, int index)
{
	TreeStatement *statement = list_nth(log->open, index);

	if (statement->parents != NULL)
		MemoryContextDelete(GetMemoryChunkContext(statement->parents));
	pfree(statement);
	log->open = list_delete_nth_cell(log->open, index);
}

static void
pop_changes(TreeLog *log, SubTransactionId subxact)
{
	while (log->count > 0 && log->changes[log->count - 1].subxact >= subxact)
		log->count--;
	log->settled = Min(log->settled, log->count);
	log->whole = log->settled;
}

void
tree_log_trim(TreeLog *log)
{
	log->has_moves = log->holds_back = log->has_waiters = log->restricted = false;
	pop_changes(log, GetCurrentSubTransactionId());
	if (log->count == 0)
	{
		MemoryContextReset(log->arena.context);
		tree_arena_init(&log->arena, log->arena.context);
		log->changes = NULL;
		log->capacity = 0;
		log->marks = NIL;
	}
	else if (log->proposals != NULL)
		hash_destroy(log->proposals);
	log->proposals = NULL;
}

void
tree_log_rollback(TreeLog *log, SubTransactionId subxact)
{
	int64 count = log->count;
	int64 settled = log->settled;

	while (log->open != NIL && ((TreeStatement *) llast(log->open))->subxact >= subxact)
	{
		tree_log_forget(log, list_length(log->open) - 1);
	}
	if (log->rewriting >= subxact)
		log->rewriting = InvalidSubTransactionId;
	while (log->marks != NIL && ((Mark *) llast(log->marks))->subxact >= subxact)
	{
		log->settled = ((Mark *) llast(log->marks))->settled;
		log->marks = list_delete_last(log->marks);
	}
	pop_changes(log, subxact);
	if (log->open == NIL && log->count == log->settled)
	{
		tree_log_trim(log);
		return;
	}
	if (log->count == count && log->settled == settled)
		return;

	log->has_moves = false;
	for (int64 i = log->settled; i < log->count; i++)
	{
		log->has_moves |= (log->changes[i].what & (CHANGE_MOVED | CHANGE_PLACED)) != 0;
		log->has_waiters |= (log->changes[i].what & CHANGE_WAITED) != 0;
	}
	if (log->open == NIL)
		tree_log_postpone(log);
}
