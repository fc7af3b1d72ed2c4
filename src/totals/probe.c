/*
 * probe.c
 *	  Finding rows by key, in a tree's table or its side table.
 *
 * Every write climbs through the same few rows near the top.  So a backend remembers
 * where the chain of a key's versions began, and looks there before it asks the index.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/htup_details.h"
#include "access/relscan.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/pg_am_d.h"
#include "catalog/pg_opfamily_d.h"
#include "catalog/pg_type_d.h"
#include "common/hashfn.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "totals/probe.h"
#include "utils/datum.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/typcache.h"

/* A backend forgets all its hints when it has this many, in about a megabyte. */
#define MAX_HINTS 30000

/* A page with this many bytes free can likely take another version of a slot. */
#define ROOM_FOR_A_VERSION 112

/* Only a hint: what is found there must have the key, and be visible. */
typedef struct Hint
{
	uint32 hash; /* of the table and the key's bytes */
	ItemPointerData chain;
} Hint;

static HTAB *hints;

TreeView
tree_view_open(void)
{
	TreeView view = {0};

	CommandCounterIncrement();
	view.snapshot = RegisterSnapshot(GetTransactionSnapshot());
	if (IsolationUsesXactSnapshot())
		view.latest = RegisterSnapshot(GetLatestSnapshot());
	return view;
}

void
tree_view_close(TreeView view)
{
	UnregisterSnapshot(view.snapshot);
	UnregisterSnapshot(view.latest);
}

int
tree_view_sees(const TreeView *view, Relation rel, TupleTableSlot *slot)
{
	if (view->latest == NULL)
		return SEEN_BOTH;
	return (table_tuple_satisfies_snapshot(rel, slot, view->snapshot) ? SEEN_NOW : 0) |
		   (table_tuple_satisfies_snapshot(rel, slot, view->latest) ? SEEN_LATEST : 0);
}

/* Make the condition on one column of the index; false if it is no part of the key. */
static bool
match_column(TreeProbe *probe, Relation index, int column)
{
	for (int i = 0; i < list_length(probe->columns); i++)
	{
		const TreeKey *part = &probe->tree->keys[list_nth_int(probe->shape, i)];
		Oid family = index->rd_opfamily[column];
		Oid type = index->rd_opcintype[column];
		Oid argument = part->type == INT8OID ? INT8OID : type;

		if (index->rd_index->indkey.values[column] != list_nth_int(probe->columns, i) ||
			index->rd_indcollation[column] != part->sort.ssup_collation ||
			family !=
				lookup_type_cache(part->type, TYPECACHE_BTREE_OPFAMILY)->btree_opf)
			continue;
		ScanKeyEntryInitialize(&probe->conditions[column], 0, (AttrNumber) (column + 1),
							   BTEqualStrategyNumber, argument,
							   index->rd_indcollation[column],
							   get_opcode(get_opfamily_member(family, type, argument,
															  BTEqualStrategyNumber)),
							   (Datum) 0);
		probe->parts[column] = i;
		return true;
	}
	return false;
}

static bool
match_index(TreeProbe *probe, Relation index, int extra)
{
	bool has_id = false;

	probe->nconditions = IndexRelationGetNumberOfKeyAttributes(index) - extra;
	if (index->rd_rel->relam != BTREE_AM_OID || !index->rd_index->indisunique ||
		!index->rd_index->indimmediate || !index->rd_index->indisvalid ||
		probe->nconditions > list_length(probe->columns) ||
		!heap_attisnull(index->rd_indextuple, Anum_pg_index_indpred, NULL))
		return false;
	for (int i = 0; i < probe->nconditions; i++)
	{
		if (!match_column(probe, index, i))
			return false;
		has_id |= probe->parts[i] == list_length(probe->columns) - 1;
	}
	return has_id;
}

TreeProbe *
tree_probe_open(Relation rel, Tree *tree, List *shape, List *columns, int extra)
{
	TreeProbe *probe = palloc0(sizeof(TreeProbe));
	List *indexes = RelationGetIndexList(rel);
	ListCell *cell;

	tree_require_storage(rel);
	probe->tree = tree;
	probe->shape = shape;
	probe->columns = columns;
	probe->rel = rel;
	probe->nblocks = InvalidBlockNumber;
	if (list_member_oid(indexes, tree->id_index.oid))
		indexes = lcons_oid(tree->id_index.oid, indexes);
	foreach(cell, indexes)
	{
		probe->index = index_open(lfirst_oid(cell), AccessShareLock);
		if (match_index(probe, probe->index, extra))
		{
			probe->slot = table_slot_create(rel, NULL);
			return probe;
		}
		index_close(probe->index, AccessShareLock);
	}
	return NULL;
}

TreeProbe *
tree_probe_rows(Relation rel, Tree *tree, List *shape)
{
	TreeProbe *probe =
		tree_probe_open(rel, tree, shape, tree_key_columns(tree, shape, false), 0);

	if (probe == NULL)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("the rules of table \"%s\" go by a key that is no longer unique",
					   RelationGetRelationName(rel)),
				errhint("Restore the unique index on the id, or drop all the table's "
						"totals and add them again."));
	return probe;
}

/*
 * Above READ COMMITTED a writer scans with no MVCC snapshot, and tests each version
 * afterwards.  So one pass serves both snapshots, and takes no predicate lock, which
 * would set all writers under one root against each other.
 */
static void
aim(TreeProbe *probe, const Datum *key, const TreeView *view)
{
	CHECK_FOR_INTERRUPTS();
	probe->key = key;
	probe->view = view;
	probe->snapshot = view->snapshot;
	ItemPointerSetInvalid(&probe->version);
	if (view->latest == NULL)
		return;
	InitNonVacuumableSnapshot(probe->unvacuumed, GlobalVisTestFor(probe->rel));
	probe->snapshot = &probe->unvacuumed;
}

/* A scan has a fixed number of conditions. */
static void
start_scan(TreeProbe *probe, const Datum *key, const TreeView *view, int nconditions)
{
	MemoryContext caller = MemoryContextSwitchTo(probe->slot->tts_mcxt);

	aim(probe, key, view);
	if (probe->scan != NULL && probe->scan->numberOfKeys != nconditions)
	{
		index_endscan(probe->scan);
		probe->scan = NULL;
	}
	if (probe->scan == NULL)
		probe->scan = index_beginscan(probe->rel, probe->index, probe->snapshot,
#if PG_VERSION_NUM >= 180000
									  NULL,
#endif
									  nconditions, 0);
	probe->scan->xs_snapshot = probe->snapshot;
	probe->chains_left = PG_INT64_MAX;
	for (int i = 0; i < probe->nconditions; i++)
		probe->conditions[i].sk_argument = key[probe->parts[i]];
	index_rescan(probe->scan, probe->conditions, nconditions, NULL, 0);
	MemoryContextSwitchTo(caller);
}

void
tree_probe_start(TreeProbe *probe, const Datum *key, const TreeView *view)
{
	start_scan(probe, key, view, probe->nconditions);
}

bool
tree_probe_ends_in(const TreeProbe *probe, AttrNumber column)
{
	Relation index = probe->index;
	int last = probe->nconditions;

	return last < IndexRelationGetNumberOfKeyAttributes(index) &&
		   index->rd_index->indkey.values[last] == column &&
		   index->rd_opfamily[last] == INTEGER_BTREE_FAM_OID &&
		   index->rd_opcintype[last] == INT8OID;
}

void
tree_probe_start_beside(TreeProbe *probe, const Datum *key, const TreeView *view,
						bool below, int64 bound)
{
	ScanKeyInit(&probe->conditions[probe->nconditions],
				(AttrNumber) (probe->nconditions + 1),
				below ? BTLessStrategyNumber : BTGreaterEqualStrategyNumber,
				below ? F_INT8LT : F_INT8GE, Int64GetDatum(bound));
	start_scan(probe, key, view, probe->nconditions + 1);
}

/* Fetch the first or the next version in the chain that the probe's snapshot sees. */
static bool
read_version(TreeProbe *probe, bool first, bool *all_dead)
{
	HeapTuple tuple = &((BufferHeapTupleTableSlot *) probe->slot)->base.tupdata;
	bool found;

	ExecClearTuple(probe->slot);
	LockBuffer(probe->buffer, BUFFER_LOCK_SHARE);
	found = heap_hot_search_buffer(&probe->version, probe->rel, probe->buffer,
								   probe->snapshot, tuple, all_dead, first);
	LockBuffer(probe->buffer, BUFFER_LOCK_UNLOCK);
	if (found)
	{
		tuple->t_self = probe->version;
		ExecStoreBufferHeapTuple(tuple, probe->slot, probe->buffer);
	}
	if (!found || IsMVCCSnapshot(probe->snapshot))
		ItemPointerSetInvalid(&probe->version);
	return found;
}

/*
 * The server's own fetch would prune a page that is filled to its fillfactor on every
 * visit after a write, for the sake of one dead version.
 */
static bool
enter_chain(TreeProbe *probe, ItemPointer chain, bool *all_dead)
{
	ExecClearTuple(probe->slot);
	probe->chain = probe->version = *chain;
	probe->buffer = ReleaseAndReadBuffer(probe->buffer, probe->rel,
										 ItemPointerGetBlockNumber(chain));
	if (!probe->prunes_late || PageIsFull(BufferGetPage(probe->buffer)) ||
		PageGetExactFreeSpace(BufferGetPage(probe->buffer)) < ROOM_FOR_A_VERSION)
		heap_page_prune_opt(probe->rel, probe->buffer);
	return read_version(probe, true, all_dead);
}

static bool
continue_chain(TreeProbe *probe)
{
	return ItemPointerIsValid(&probe->version) && read_version(probe, false, NULL);
}

static bool
next_version(TreeProbe *probe)
{
	ItemPointer chain;
	bool all_dead;

	if (continue_chain(probe))
		return true;
	while (probe->chains_left > 0 &&
		   (chain = index_getnext_tid(probe->scan, ForwardScanDirection)) != NULL)
	{
		bool found = enter_chain(probe, chain, &all_dead);

		CHECK_FOR_INTERRUPTS();
		if (found || !all_dead)
			probe->chains_left--;
		if (found)
			return true;
		probe->scan->kill_prior_tuple = all_dead && !probe->scan->xactStartedInRecovery;
	}
	return false;
}

static bool
has_key(TreeProbe *probe)
{
	Datum key[TREE_MAX_KEY];

	return tree_key_read(probe->slot, probe->columns, key) &&
		   tree_key_compare(probe->tree, probe->shape, key, probe->key) == 0;
}

/* The index may be on less than the whole key. */
int
tree_probe_next(TreeProbe *probe)
{
	/* A B-tree scan allocates as it goes, and keeps what it allocates. */
	MemoryContext caller = MemoryContextSwitchTo(probe->slot->tts_mcxt);
	int seen = 0;

	while (seen == 0 && next_version(probe))
		if (probe->nconditions == list_length(probe->columns) || has_key(probe))
			seen = tree_view_sees(probe->view, probe->rel, probe->slot);
	MemoryContextSwitchTo(caller);
	return seen;
}

uint32
tree_probe_hash(const TreeProbe *probe, const Datum *key)
{
	uint32 hash = murmurhash32(RelationGetRelid(probe->rel));

	for (int i = 0; i < list_length(probe->shape); i++)
	{
		const TreeKey *part = &probe->tree->keys[list_nth_int(probe->shape, i)];

		hash =
			hash_combine(hash, datum_image_hash(key[i], part->by_value, part->length));
	}
	return hash;
}

/* The table cannot shrink while it is locked. */
bool
tree_probe_guess(TreeProbe *probe, const Datum *key, const TreeView *view)
{
	uint32 hash = tree_probe_hash(probe, key);
	Hint *hint = hints ? hash_search(hints, &hash, HASH_FIND, NULL) : NULL;

	if (hint == NULL)
		return false;
	if (probe->nblocks == InvalidBlockNumber)
		probe->nblocks = RelationGetNumberOfBlocks(probe->rel);
	if (ItemPointerGetBlockNumber(&hint->chain) >= probe->nblocks)
		return false;
	aim(probe, key, view);
	for (bool found = enter_chain(probe, &hint->chain, NULL); found;
		 found = continue_chain(probe))
		if (tree_view_sees(view, probe->rel, probe->slot) == SEEN_BOTH)
			return has_key(probe);
	return false;
}

void
tree_probe_note(TreeProbe *probe, const Datum *key, ItemPointer chain)
{
	HASHCTL control = {.keysize = sizeof(uint32), .entrysize = sizeof(Hint)};
	uint32 hash = tree_probe_hash(probe, key);

	if (hints != NULL && hash_get_num_entries(hints) >= MAX_HINTS)
	{
		hash_destroy(hints);
		hints = NULL;
	}
	if (hints == NULL)
		hints = hash_create("nested_tree hints", 256, &control, HASH_ELEM | HASH_BLOBS);
	((Hint *) hash_search(hints, &hash, HASH_ENTER, NULL))->chain = *chain;
}

void
tree_probe_close(TreeProbe *probe)
{
	ExecDropSingleTupleTableSlot(probe->slot);
	if (BufferIsValid(probe->buffer))
		ReleaseBuffer(probe->buffer);
	if (probe->scan != NULL)
		index_endscan(probe->scan);
	index_close(probe->index, NoLock);
}
