/*
 * key.c
 *	  The key that names a row to its totals, and finding rows by it in any table.
 */
#include "postgres.h"

#include "access/relscan.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/pg_am_d.h"
#include "catalog/pg_type_d.h"
#include "miscadmin.h"
#include "parser/parse_coerce.h"
#include "table/catalog/options.h"
#include "table/derived/key.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"
#include "utils/typcache.h"

List *
tree_key_columns(const Tree *tree, List *shape, bool of_parent)
{
	List *columns = NIL;
	ListCell *cell;

	foreach(cell, shape)
		columns = lappend_int(columns, tree->keys[lfirst_int(cell)].attnum);
	if (of_parent)
		llast_int(columns) = tree->options.parent;
	return columns;
}

/* All integers are int8 in a key. */
static Datum
widen(Datum value, Form_pg_attribute column)
{
	if (!column->attbyval || column->attlen > (int) sizeof(int32) ||
		!(tree_is_integer(column->atttypid) ||
		  tree_is_integer(getBaseType(column->atttypid))))
		return value;
	return Int64GetDatum(column->attlen == sizeof(int32) ? DatumGetInt32(value)
														 : DatumGetInt16(value));
}

bool
tree_key_read(TupleTableSlot *slot, List *columns, Datum *key)
{
	for (int i = 0; i < list_length(columns); i++)
	{
		int attnum = list_nth_int(columns, i);
		bool isnull;
		Datum value = slot_getattr(slot, attnum, &isnull);

		if (isnull)
			return false;
		key[i] = widen(value, TupleDescAttr(slot->tts_tupleDescriptor, attnum - 1));
	}
	return true;
}

void
tree_key_copy(const Tree *tree, List *shape, const Datum *from, Datum *to)
{
	for (int i = 0; i < list_length(shape); i++)
	{
		const TreeKey *part = &tree->keys[list_nth_int(shape, i)];

		to[i] = part->length == -1 ? PointerGetDatum(PG_DETOAST_DATUM_COPY(from[i]))
								   : datumCopy(from[i], part->by_value, part->length);
	}
}

int
tree_key_compare(Tree *tree, List *shape, const Datum *a, const Datum *b)
{
	int order = 0;

	for (int i = 0; i < list_length(shape) && order == 0; i++)
		order = ApplySortComparator(a[i], false, b[i], false,
									&tree->keys[list_nth_int(shape, i)].sort);
	return order;
}

bool
tree_key_accepts(const TreeKey *part, Oid column_type)
{
	Oid type = getBaseType(column_type);

	return part->type == INT8OID ? tree_is_integer(type)
								 : IsBinaryCoercible(type, part->type);
}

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
		RelationGetIndexPredicate(index) != NIL)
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

	probe->tree = tree;
	probe->shape = shape;
	probe->columns = columns;
	probe->rel = rel;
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
void
tree_probe_start(TreeProbe *probe, const Datum *key, const TreeView *view)
{
	MemoryContext caller = MemoryContextSwitchTo(probe->slot->tts_mcxt);
	Snapshot snapshot = view->snapshot;

	CHECK_FOR_INTERRUPTS();
	if (view->latest != NULL)
	{
		InitNonVacuumableSnapshot(probe->unvacuumed, GlobalVisTestFor(probe->rel));
		snapshot = &probe->unvacuumed;
	}
	if (probe->scan == NULL)
		probe->scan = index_beginscan(probe->rel, probe->index, snapshot,
#if PG_VERSION_NUM >= 180000
									  NULL,
#endif
									  probe->nconditions, 0);
	probe->scan->xs_snapshot = snapshot;
	probe->key = key;
	probe->view = view;
	for (int i = 0; i < probe->nconditions; i++)
		probe->conditions[i].sk_argument = key[probe->parts[i]];
	index_rescan(probe->scan, probe->conditions, probe->nconditions, NULL, 0);
	MemoryContextSwitchTo(caller);
}

/* The index may have been on less than the whole key. */
static bool
has_key(TreeProbe *probe)
{
	Datum key[TREE_MAX_KEY];

	return probe->nconditions == list_length(probe->columns) ||
		   (tree_key_read(probe->slot, probe->columns, key) &&
			tree_key_compare(probe->tree, probe->shape, key, probe->key) == 0);
}

int
tree_probe_next(TreeProbe *probe)
{
	/* A B-tree scan allocates as it goes, and keeps what it allocates. */
	MemoryContext caller = MemoryContextSwitchTo(probe->slot->tts_mcxt);
	int seen = 0;

	while (seen == 0 &&
		   index_getnext_slot(probe->scan, ForwardScanDirection, probe->slot))
	{
		CHECK_FOR_INTERRUPTS();
		seen = tree_view_sees(probe->view, probe->rel, probe->slot);
		if (seen != 0 && !has_key(probe))
			seen = 0;
	}
	MemoryContextSwitchTo(caller);
	return seen;
}

void
tree_probe_close(TreeProbe *probe)
{
	ExecDropSingleTupleTableSlot(probe->slot);
	if (probe->scan != NULL)
		index_endscan(probe->scan);
	index_close(probe->index, NoLock);
}
