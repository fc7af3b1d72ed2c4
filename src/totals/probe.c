/*
 * probe.c
 *	  Finding rows by the key of a tree's totals, in its table or in its side table.
 *
 * We walk HOT chains ourselves.  The server's fetch prunes a page that is filled to its
 * fillfactor at every visit after a write, for the sake of one dead version.  In the
 * side table that would make an insert a tenth slower.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "catalog/pg_opfamily_d.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "totals/probe.h"
#include "utils/fmgroids.h"

/* A page with this many bytes free can likely take another version of a subtotal. */
#define ROOM_FOR_A_VERSION 112

List *
tree_link_shape(const Tree *tree)
{
	List *shape = NIL;

	for (int i = 0; i < tree->options.nscope; i++)
		shape = lappend_int(shape, TREE_KEY_SCOPE + i);
	return lappend_int(shape, TREE_KEY_ID);
}

/* Match an index to the probe's columns.  Do its first columns include the id? */
static bool
match_index(TreeProbe *probe, Relation index)
{
	int nkeys = list_length(probe->shape);
	uint32 id = 1U << (nkeys - 1);
	TreeKey keys[TREE_MAX_LINK_KEYS];

	if (!tree_index_is_usable(index))
		return false;
	for (int i = 0; i < nkeys; i++)
	{
		keys[i] = probe->tree->keys[list_nth_int(probe->shape, i)];
		keys[i].attnum = (AttrNumber) list_nth_int(probe->columns, i);
	}
	return (tree_index_match(&probe->index, index, keys, 2 * id - 1) & id) != 0;
}

/* Make a probe that has no index yet. */
static TreeProbe *
new_probe(Relation rel, Tree *tree, List *shape, List *columns)
{
	TreeProbe *probe = palloc0(sizeof(TreeProbe));

	Assert(list_length(shape) == list_length(columns) &&
		   llast_int(shape) == TREE_KEY_ID);
	tree_require_storage(rel);
	probe->tree = tree;
	probe->shape = shape;
	probe->columns = columns;
	probe->rel = rel;
	return probe;
}

TreeProbe *
tree_probe_open(Relation rel, Tree *tree, List *shape, List *columns, int extra)
{
	TreeProbe *probe = new_probe(rel, tree, shape, columns);
	List *indexes = RelationGetIndexList(rel);
	ListCell *cell;

	/* Try the id's index first, since it is nearly always the one. */
	if (list_member_oid(indexes, tree->id_index.oid))
		indexes = lcons_oid(tree->id_index.oid, indexes);
	foreach(cell, indexes)
	{
		probe->scan.index = index_open(lfirst_oid(cell), AccessShareLock);
		if (probe->scan.index->rd_index->indisunique &&
			match_index(probe, probe->scan.index) &&
			tree_index_is_unique(probe->scan.index, probe->index.nkeys + extra))
		{
			probe->slot = table_slot_create(rel, NULL);
			return probe;
		}
		index_close(probe->scan.index, AccessShareLock);
	}
	return NULL;
}

/* Of several indexes, take the one that has the most of the columns. */
TreeProbe *
tree_probe_open_many(Relation rel, Tree *tree, List *shape, List *columns)
{
	TreeProbe *probe = new_probe(rel, tree, shape, columns);
	TreeIndex best = {0};
	ListCell *cell;

	foreach(cell, RelationGetIndexList(rel))
	{
		Relation index = index_open(lfirst_oid(cell), AccessShareLock);

		if (match_index(probe, index) && probe->index.nkeys > best.nkeys &&
			(!tree_index_is_too_new(index) ||
			 lfirst_oid(cell) == tree->children_index.oid))
			best = probe->index;
		index_close(index, NoLock);
	}
	if (best.nkeys == 0)
		return NULL;
	probe->index = best;
	probe->scan.index = index_open(best.oid, NoLock);
	probe->slot = table_slot_create(rel, NULL);
	return probe;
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

void
tree_probe_close(TreeProbe *probe)
{
	ExecDropSingleTupleTableSlot(probe->slot);
	if (BufferIsValid(probe->buffer))
		ReleaseBuffer(probe->buffer);
	tree_index_end(&probe->scan);
}

/*
 * Set what is sought, and the snapshot with which to fetch.
 *
 * Above READ COMMITTED a writer fetches every version that is not yet removable, and
 * tests each afterwards.  So one pass serves both snapshots.  It also takes no
 * predicate locks, which would make all writers under one root conflict with each
 * other.
 */
static void
aim(TreeProbe *probe, const Datum *key, const TreeView *view)
{
	probe->key = key;
	probe->view = view;
	probe->snapshot = view->latest == NULL ? view->snapshot : &probe->non_vacuumable;
	if (view->latest != NULL)
		InitNonVacuumableSnapshot(probe->non_vacuumable, GlobalVisTestFor(probe->rel));
	ItemPointerSetInvalid(&probe->version);
}

/* Start a scan for a key, and for one more condition unless "bound" is NULL. */
static void
start_scan(TreeProbe *probe, const Datum *key, const TreeView *view,
		   const ScanKeyData *bound)
{
	const TreeIndex *index = &probe->index;
	ScanKeyData conditions[TREE_MAX_LINK_KEYS + 1];

	for (int i = 0; i < index->nkeys; i++)
		tree_index_bind(&conditions[i], &index->equal[i], key[index->keys[i]], false);
	if (bound != NULL)
		conditions[index->nkeys] = *bound;
	aim(probe, key, view);
	probe->chains_left = PG_INT64_MAX;
	tree_index_start(&probe->scan, probe->rel, index->oid, probe->slot, probe->snapshot,
					 conditions, index->nkeys + (bound != NULL));
}

void
tree_probe_start(TreeProbe *probe, const Datum *key, const TreeView *view)
{
	start_scan(probe, key, view, NULL);
}

bool
tree_probe_ends_in(const TreeProbe *probe, AttrNumber column)
{
	Relation index = probe->scan.index;
	int last = probe->index.nkeys;

	return last < IndexRelationGetNumberOfKeyAttributes(index) &&
		   index->rd_index->indkey.values[last] == column &&
		   index->rd_opfamily[last] == INTEGER_BTREE_FAM_OID &&
		   index->rd_opcintype[last] == INT8OID;
}

void
tree_probe_start_beside(TreeProbe *probe, const Datum *key, const TreeView *view,
						bool below, int64 bound)
{
	ScanKeyData condition;

	ScanKeyInit(&condition, (AttrNumber) (probe->index.nkeys + 1),
				below ? BTLessStrategyNumber : BTGreaterEqualStrategyNumber,
				below ? F_INT8LT : F_INT8GE, Int64GetDatum(bound));
	start_scan(probe, key, view, &condition);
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
	/* An MVCC snapshot sees at most one version of a chain. */
	if (!found || IsMVCCSnapshot(probe->snapshot))
		ItemPointerSetInvalid(&probe->version);
	return found;
}

/* Fetch the first version of a chain.  The page's room is estimated without a lock. */
static bool
enter_chain(TreeProbe *probe, ItemPointer chain, bool *all_dead)
{
	Page page;

	CHECK_FOR_INTERRUPTS();
	/* A page cannot be pruned while the slot pins it too. */
	ExecClearTuple(probe->slot);
	probe->chain = probe->version = *chain;
	probe->buffer = ReleaseAndReadBuffer(probe->buffer, probe->rel,
										 ItemPointerGetBlockNumber(chain));
	page = BufferGetPage(probe->buffer);
	if (!probe->prunes_late || PageIsFull(page) ||
		PageGetExactFreeSpace(page) < ROOM_FOR_A_VERSION)
		heap_page_prune_opt(probe->rel, probe->buffer);
	return read_version(probe, true, all_dead);
}

static bool
continue_chain(TreeProbe *probe)
{
	return ItemPointerIsValid(&probe->version) && read_version(probe, false, NULL);
}

/* Like index_getnext_slot, but count the chains. */
static bool
next_version(TreeProbe *probe)
{
	IndexScanDesc scan = probe->scan.scan;
	bool found = continue_chain(probe);

	while (!found && probe->chains_left > 0 &&
		   index_getnext_tid(scan, ForwardScanDirection) != NULL)
	{
		bool all_dead;

		found = enter_chain(probe, &scan->xs_heaptid, &all_dead);
		/* A chain that is all dead is free, since no later scan will visit it. */
		if (found || !all_dead)
			probe->chains_left--;
		else
			scan->kill_prior_tuple = !scan->xactStartedInRecovery;
	}
	return found;
}

/* Does the version in the slot have the key that is sought? */
static bool
has_key(TreeProbe *probe)
{
	Datum key[TREE_MAX_LINK_KEYS];

	return tree_keys_read(probe->slot, probe->columns, key) &&
		   tree_keys_compare(probe->tree->keys, probe->shape, key, probe->key) == 0;
}

int
tree_probe_next(TreeProbe *probe)
{
	/* The scan's memory must last as long as the slot; see tree_index_next. */
	MemoryContext caller = MemoryContextSwitchTo(probe->slot->tts_mcxt);
	bool index_suffices = probe->index.nkeys == list_length(probe->columns);
	int seen = 0;

	while (seen == 0 && next_version(probe))
		if (index_suffices || has_key(probe))
			seen = tree_view_sees(probe->view, probe->rel, probe->slot);
	MemoryContextSwitchTo(caller);
	return seen;
}

bool
tree_probe_fetch_chain(TreeProbe *probe, ItemPointer chain, const Datum *key,
					   const TreeView *view)
{
	aim(probe, key, view);
	for (bool found = enter_chain(probe, chain, NULL); found;
		 found = continue_chain(probe))
		if (tree_view_sees(view, probe->rel, probe->slot) == SEEN_BOTH)
			return has_key(probe);
	return false;
}
