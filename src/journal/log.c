/*
 * log.c
 *	  Collecting: what this transaction has done to a table, and has yet to settle.
 *
 * Subtransaction ids only grow, so all that was done since one began has its id
 * or a greater one, and a rollback pops the tail of each list.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/namespace.h"
#include "journal/log.h"
#include "locks/hash.h"
#include "miscadmin.h"
#include "rows/inherited.h"
#include "utils/fmgrprotos.h"
#include "utils/memutils.h"

/* Where "settled" stood before a subtransaction advanced it. */
typedef struct Mark
{
	SubTransactionId subxact;
	int64 settled;
	Tree *tree;
	Oid filenode;
} Mark;

/* How a subtransaction last left changes pending. */
typedef struct Postponement
{
	SubTransactionId subxact;
	Oid role;
	int64 whole;
	const char *search_path;
} Postponement;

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

static TreeLog *
log_of(Oid relid, int number)
{
	MemoryContext caller;
	ListCell *cell;
	TreeLog *log;

	foreach(cell, tree_logs)
		if (((TreeLog *) lfirst(cell))->relid == relid &&
			((TreeLog *) lfirst(cell))->number == number)
			return lfirst(cell);

	caller = MemoryContextSwitchTo(TopTransactionContext);
	log = palloc0(sizeof(TreeLog));
	log->relid = relid;
	log->number = number;
	log->root = log;
	tree_arena_init(&log->arena,
					AllocSetContextCreate(TopTransactionContext, "nested_tree log",
										  ALLOCSET_DEFAULT_SIZES));
	tree_logs = lappend(tree_logs, log);
	MemoryContextSwitchTo(caller);
	return log;
}

/* Partitions come and go within a transaction, so the root is looked up each time. */
TreeLog *
tree_log(Relation rel, int number)
{
	TreeLog *log = log_of(RelationGetRelid(rel), number);
	Oid root = tree_root_of(rel);

	if (log->root->relid != root || log->root->number != TREE_FIRST)
		log->root = log_of(root, TREE_FIRST);
	return log;
}

int
tree_trigger_depth(void)
{
	LOCAL_FCINFO(call, 0);

	InitFunctionCallInfoData(*call, NULL, 0, InvalidOid, NULL, NULL);
	return DatumGetInt32(pg_trigger_depth(call));
}

TreeStatement *
tree_log_open(TreeLog *log, int operation)
{
	MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
	TreeStatement *statement = palloc(sizeof(TreeStatement));

	*statement = (TreeStatement){.subxact = GetCurrentSubTransactionId(),
								 .operation = operation,
								 .depth = tree_trigger_depth(),
								 .command = GetCurrentCommandId(false)};
	log->root->begun++;
	if (log->root->open == NIL)
		log->root->caller = GetUserId();
	log->root->open = lappend(log->root->open, statement);
	MemoryContextSwitchTo(caller);
	return statement;
}

TreeStatement *
tree_log_find(const TreeLog *log, int operation, int depth)
{
	for (int i = list_length(log->root->open) - 1; i >= 0; i--)
	{
		TreeStatement *statement = list_nth(log->root->open, i);

		if (statement->operation == operation && statement->depth >= depth)
			return statement;
	}
	return NULL;
}

static void
forget_statement(TreeLog *log, TreeStatement *statement)
{
	log->root->open = list_delete_ptr(log->root->open, statement);
	if (statement->parents != NULL)
		MemoryContextDelete(GetMemoryChunkContext(statement->parents));
	pfree(statement);
}

void
tree_log_close(TreeLog *log, int operation)
{
	TreeStatement *statement = tree_log_find(log, operation, tree_trigger_depth());

	if (statement == NULL)
		return;
	tree_release_claim(&statement->claim);
	forget_statement(log, statement);
}

void
tree_log_require_readable(TreeLog *log, Relation rel, Tree *tree)
{
	if (log->count > log->settled && log->filenode != rel->rd_rel->relfilenode)
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("table \"%s\" was rewritten while a parent in its tree was missing",
				   RelationGetRelationName(rel)),
			errhint("Truncate or rewrite the table in a transaction of its own."));
	if ((log->count > log->settled || log->proposals != NULL) &&
		!tree_reads_alike(log->tree, tree))
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("the options of table \"%s\" changed while its tree was not settled",
				   RelationGetRelationName(rel)),
			errhint("Change them in a transaction of their own."));
	log->tree = tree;
	log->filenode = rel->rd_rel->relfilenode;
}

TreeChange *
tree_log_add(Relation rel, Tree *tree, uint16 what, ItemPointer tid)
{
	TreeLog *log = tree_log(rel, tree->options.number);
	TreeChange *change;

	tree_log_require_readable(log, rel, tree);
	if (log->count == log->capacity)
	{
		int64 capacity = Max(log->capacity * 2, 16);
		Size size = capacity * sizeof(TreeChange);

		log->changes = log->changes ? repalloc_huge(log->changes, size)
									: MemoryContextAlloc(log->arena.context, size);
		log->capacity = capacity;
	}
	if (log->first_move == 0 && (what & (CHANGE_MOVED | CHANGE_PLACED)))
		log->first_move = log->count + 1;
	log->has_news = true;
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
			hash = tree_hash_image(hash, value, attribute->attbyval, attribute->attlen);
	}
	return hash;
}

/* The first row under one hash is the one that is kept. */
static void
remember(Relation rel, Tree *tree, uint64 hash, TreeRow *row)
{
	TreeLog *log = tree_log(rel, tree->options.number);
	Proposal *proposal;
	bool found;

	tree_log_require_readable(log, rel, tree);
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
tree_log_proposal(Relation rel, Tree *tree, TupleTableSlot *slot)
{
	remember(rel, tree, hash_id(tree, slot),
			 tree_row_read(tree, &tree_log(rel, tree->options.number)->arena, slot));
}

static uint64
hash_node(const TreePosition *position)
{
	return tree_hash_image(0, position->node, false, -1);
}

void
tree_log_claimed(Relation rel, Tree *tree, const TreePosition *position)
{
	remember(rel, tree, hash_node(position), NULL);
}

void
tree_log_doubt(Relation rel, Tree *tree, TupleTableSlot *slot)
{
	TreeLog *log = tree_log(rel, tree->options.number);
	TreePosition position;
	bool claimed = false;

	if (log->proposals != NULL && tree_position_read(tree, slot, &position))
	{
		uint64 hash = hash_node(&position);

		(void) hash_search(log->proposals, &hash, HASH_REMOVE, &claimed);
	}
	tree_log_add(rel, tree, claimed ? CHANGE_IN_DOUBT : CHANGE_INSERTED,
				 &slot->tts_tid);
}

void
tree_log_insert(Relation rel, Tree *tree, TupleTableSlot *slot)
{
	TreeLog *log = tree_log(rel, tree->options.number);
	uint16 what =
		CHANGE_INSERTED | (tree_log_allows_early(log, tree) ? CHANGE_WAITED : 0);
	TreeChange *change = tree_log_add(rel, tree, what, &slot->tts_tid);

	if (log->proposals != NULL)
	{
		uint64 hash = hash_id(tree, slot);
		Proposal *proposal = hash_search(log->proposals, &hash, HASH_REMOVE, NULL);

		change->old = proposal ? proposal->row : NULL;
	}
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
	TreeRow *old;

	if (what == 0)
		return;
	old = tree_row_read(tree, &tree_log(rel, tree->options.number)->arena, before);
	tree_log_add(rel, tree, what, &after->tts_tid)->old = old;
}

void
tree_log_delete(Relation rel, Tree *tree, TupleTableSlot *before)
{
	TreeLog *log = tree_log(rel, tree->options.number);
	TreeRow *old = tree_row_read(tree, &log->arena, before);

	tree_log_add(rel, tree, CHANGE_DELETED | CHANGE_VACATED, &before->tts_tid)->old =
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
	MemoryContext caller = MemoryContextSwitchTo(log->arena.context);
	Postponement now = {GetCurrentSubTransactionId(), log->root->caller, log->whole,
						NULL};
	const Postponement *last = log->postponements ? llast(log->postponements) : NULL;

	now.search_path =
		last != NULL && strcmp(last->search_path, namespace_search_path) == 0
			? last->search_path
			: pstrdup(namespace_search_path);

	/* The last is kept only if a rollback could undo this one and spare that. */
	if (last == NULL || last->subxact < now.subxact)
		log->postponements = lappend(log->postponements, palloc(sizeof(Postponement)));
	*(Postponement *) llast(log->postponements) = now;
	log->holds_back = log->first_move != 0;
	MemoryContextSwitchTo(caller);
}

Oid
tree_log_postponed_by(const TreeLog *log, const char **search_path)
{
	const Postponement *last = log->postponements ? llast(log->postponements) : NULL;

	*search_path = last != NULL ? last->search_path : namespace_search_path;
	return last != NULL ? last->role : log->root->caller;
}

void
tree_log_advance(TreeLog *log)
{
	SubTransactionId current = GetCurrentSubTransactionId();

	Assert(log->settled < log->count && log->rewriting != InvalidSubTransactionId);
	if (log->changes[log->settled].subxact < current)
	{
		MemoryContext caller = MemoryContextSwitchTo(log->arena.context);
		Mark *mark = palloc(sizeof(Mark));

		*mark = (Mark){current, log->settled, log->tree, log->filenode};
		log->marks = lappend(log->marks, mark);
		MemoryContextSwitchTo(caller);
	}
	log->settled = log->whole = log->count;
}

/* Drop the changes made since this subtransaction began. */
static void
pop_changes(TreeLog *log, SubTransactionId subxact)
{
	while (log->count > 0 && log->changes[log->count - 1].subxact >= subxact)
		log->count--;
	log->settled = Min(log->settled, log->count);
	log->whole = log->settled;

	/* Rows that had their parents then have them again. */
	while (log->postponements != NIL &&
		   ((Postponement *) llast(log->postponements))->subxact >= subxact)
	{
		pfree(llast(log->postponements));
		log->postponements = list_delete_last(log->postponements);
	}
	if (log->postponements != NIL)
		log->whole =
			Max(log->whole,
				Min(((Postponement *) llast(log->postponements))->whole, log->count));
}

void
tree_log_trim(TreeLog *log)
{
	Assert(log->count == log->settled);
	log->first_move = 0;
	log->holds_back = log->has_waiters = log->restricted = false;
	pop_changes(log, GetCurrentSubTransactionId());
	if (log->count == 0)
	{
		MemoryContextReset(log->arena.context);
		tree_arena_init(&log->arena, log->arena.context);
		log->changes = NULL;
		log->capacity = 0;
		log->marks = log->postponements = NIL;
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

	while (log->root->open != NIL &&
		   ((TreeStatement *) llast(log->root->open))->subxact >= subxact)
		forget_statement(log, llast(log->root->open));
	if (log->root->open == NIL)
		log->root->uncollected = 0;
	if (log->rewriting >= subxact)
		log->rewriting = InvalidSubTransactionId;
	while (log->marks != NIL && ((Mark *) llast(log->marks))->subxact >= subxact)
	{
		const Mark *mark = llast(log->marks);

		log->settled = mark->settled;
		log->tree = mark->tree;
		log->filenode = mark->filenode;
		log->marks = list_delete_last(log->marks);
	}
	pop_changes(log, subxact);
	if (log->root->open == NIL && log->count == log->settled)
	{
		tree_log_trim(log);
		return;
	}
	if (log->count == count && log->settled == settled)
		return;

	if (log->first_move > log->count || log->settled < settled)
		log->first_move = 0;
	/* Only changes that had been settled need to be looked at again. */
	for (int64 i = log->count - 1; log->settled < settled && i >= log->settled; i--)
	{
		if (log->changes[i].what & (CHANGE_MOVED | CHANGE_PLACED))
			log->first_move = i + 1;
		log->has_waiters |= (log->changes[i].what & CHANGE_WAITED) != 0;
	}
	if (log->root->open == NIL)
		log->holds_back = log->first_move != 0;
}
