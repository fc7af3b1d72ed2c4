/*
 * probe.c
 *	  Finding rows by the key of a tree's totals, in its table or in its side table.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "catalog/pg_opfamily_d.h"
#include "miscadmin.h"
#include "totals/probe.h"
#include "utils/fmgroids.h"

/* Match an index to the probe's columns.  Is it one that tree_probe_open accepts? */
static bool
match_index(TreeProbe *probe, Relation index, int extra)
{
	int nkeys = list_length(probe->shape);
	uint32 id = 1U << (nkeys - 1);
	TreeKey keys[TREE_MAX_LINK_KEYS];

	if (!index->rd_index->indisunique || !tree_index_is_usable(index))
		return false;
	for (int i = 0; i < nkeys; i++)
	{
		keys[i] = probe->tree->keys[list_nth_int(probe->shape, i)];
		keys[i].attnum = (AttrNumber) list_nth_int(probe->columns, i);
	}
	return (tree_index_match(&probe->index, index, keys, 2 * id - 1) & id) &&
		   tree_index_is_unique(index, probe->index.nkeys + extra);
}

TreeProbe *
tree_probe_open(Relation rel, Tree *tree, List *shape, List *columns, int extra)
{
	TreeProbe *probe = palloc0(sizeof(TreeProbe));
	List *indexes = RelationGetIndexList(rel);
	ListCell *cell;

	Assert(list_length(shape) == list_length(columns) &&
		   llast_int(shape) == TREE_KEY_ID);
	tree_require_storage(rel);
	probe->tree = tree;
	probe->shape = shape;
	probe->columns = columns;
	probe->rel = rel;

	/* Try the id's index first, since it is nearly always the one. */
	if (list_member_oid(indexes, tree->id_index.oid))
		indexes = lcons_oid(tree->id_index.oid, indexes);
	foreach(cell, indexes)
	{
		probe->scan.index = index_open(lfirst_oid(cell), AccessShareLock);
		if (match_index(probe, probe->scan.index, extra))
		{
			probe->slot = table_slot_create(rel, NULL);
			return probe;
		}
		index_close(probe->scan.index, AccessShareLock);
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

void
tree_probe_close(TreeProbe *probe)
{
	ExecDropSingleTupleTableSlot(probe->slot);
	if (probe->fetch != NULL)
		table_index_fetch_end(probe->fetch);
	tree_index_end(&probe->scan);
}

/*
 * Set what is sought, and return the snapshot with which to fetch.
 *
 * Above READ COMMITTED a writer fetches every version that is not yet removable, and
 * tests each afterwards.  So one pass serves both snapshots.  It also takes no
 * predicate locks, which would make all writers under one root conflict with each
 * other.
 */
static Snapshot
aim(TreeProbe *probe, const Datum *key, const TreeView *view)
{
	/* A page cannot be pruned while the slot pins it. */
	ExecClearTuple(probe->slot);
	probe->key = key;
	probe->view = view;
	if (view->latest == NULL)
		return view->snapshot;
	InitNonVacuumableSnapshot(probe->non_vacuumable, GlobalVisTestFor(probe->rel));
	return &probe->non_vacuumable;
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
	probe->chains_left = PG_INT64_MAX;
	tree_index_start(&probe->scan, probe->rel, index->oid, probe->slot,
					 aim(probe, key, view), conditions, index->nkeys + (bound != NULL));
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

/*
 * Like index_getnext_slot, but note where each HOT chain starts, and count the chains.
 */
static bool
next_version(TreeProbe *probe)
{
	IndexScanDesc scan = probe->scan.scan;
	bool found = scan->xs_heap_continue && index_fetch_heap(scan, probe->slot);

	while (!found && probe->chains_left > 0 &&
		   index_getnext_tid(scan, ForwardScanDirection) != NULL)
	{
		CHECK_FOR_INTERRUPTS();
		probe->chain = scan->xs_heaptid;
		found = index_fetch_heap(scan, probe->slot);
		/* A chain that is all dead is free, since no later scan will visit it. */
		if (!scan->kill_prior_tuple)
			probe->chains_left--;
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
tree_probe_fetch_version(TreeProbe *probe, ItemPointer version, const Datum *key,
						 const TreeView *view)
{
	return table_tuple_fetch_row_version(probe->rel, version, aim(probe, key, view),
										 probe->slot) &&
		   tree_view_sees(view, probe->rel, probe->slot) == SEEN_BOTH && has_key(probe);
}

bool
tree_probe_fetch_chain(TreeProbe *probe, ItemPointerData chain, const Datum *key,
					   const TreeView *view)
{
	Snapshot snapshot = aim(probe, key, view);
	bool more = false;

	CHECK_FOR_INTERRUPTS();
	if (probe->fetch == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(probe->slot->tts_mcxt);

		probe->fetch = table_index_fetch_begin(probe->rel);
		MemoryContextSwitchTo(caller);
	}
	while (table_index_fetch_tuple(probe->fetch, &chain, snapshot, probe->slot, &more,
								   NULL))
	{
		if (tree_view_sees(view, probe->rel, probe->slot) == SEEN_BOTH)
			return has_key(probe);
		Assert(more);
	}
	return false;
}
