/*
 * probe.c
 *	  Measures a subtree in a B-tree, for the planner.
 *
 * A histogram cannot tell one row from a thousand in a table of millions, and
 * nearly all subtrees are that small.  The index can.  We descend to both ends
 * of the subtree's range, count what lies between them on each level, and take
 * the pages in between to be as full as the two that we read.  That is at most
 * two pages a level, and the table is not read: rows that are dead but still in
 * the index count too.
 *
 * The server has no routine for this.  test/bench/RESULTS.md shows what it
 * gains, under "Row estimates".
 *
 * One page is locked at a time, and a concurrent split is not followed.  At
 * worst that makes one estimate poor.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/nbtree.h"
#include "catalog/pg_am.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "utils/lsyscache.h"

#include "node/node.h"
#include "planner/catalog.h"
#include "planner/probe.h"
#include "planner/row.h"

/*
 * A posting list has a key and at least two rows.  Most items are shorter, and
 * are counted without bringing their tuples into the processor's cache.
 */
#define MIN_POSTING_SIZE                                                               \
	(MAXALIGN(sizeof(IndexTupleData) + 1) + 2 * sizeof(ItemPointerData))

/* The node column of an index, and the conditions that fix the columns before it. */
typedef struct ProbedColumn
{
	IndexOptInfo *index;
	int column;
	NiEquality leading[INDEX_MAX_KEYS];
} ProbedColumn;

/* Where one end of the range falls on a page. */
typedef struct PagePosition
{
	double before; /* child pages, or on a leaf rows, that lie wholly before it */
	double total;
	bool rightmost;
	BlockNumber child;
} PagePosition;

/* The state of one search for both ends of a subtree. */
typedef struct Descent
{
	Relation index;
	BTScanInsertData key;
	NiPath subtree;
	bool descending;
	int64 last_child;
} Descent;

/* Choose the B-tree that reaches the node through the most fixed columns. */
static bool
choose_index(PlannerInfo *root, VariableStatData *node, ProbedColumn *best)
{
	ListCell *cell;

	best->column = -1;
	foreach(cell, node->rel->indexlist)
	{
		IndexOptInfo *index = lfirst_node(IndexOptInfo, cell);
		ProbedColumn target;

		if (index->relam != BTREE_AM_OID || index->hypothetical ||
			index->indpred != NIL)
			continue;
		target.index = index;
		for (target.column = 0; target.column < index->nkeycolumns; target.column++)
		{
			int column = target.column;

			if (index->opfamily[column] == ni_catalog.btree_family &&
				match_index_to_operand(node->var, column, index))
			{
				if (column > best->column)
					*best = target;
				break;
			}
			if (!ni_find_equality(root, index, column, &target.leading[column]))
				break;
		}
	}
	return best->column >= 0;
}

/*
 * Set one column of the search key.  The column's operator family must have a
 * comparison for the value's type.
 */
static void
set_key_column(Descent *descent, int column, Oid type, Datum value)
{
	Relation index = descent->index;
	ScanKey key = &descent->key.scankeys[column];
	int flags = index->rd_indoption[column] << SK_BT_INDOPTION_SHIFT;

	if (type == index->rd_opcintype[column])
		ScanKeyEntryInitializeWithInfo(
			key, flags, column + 1, InvalidStrategy, type,
			index->rd_indcollation[column],
			index_getprocinfo(index, column + 1, BTORDER_PROC), value);
	else
		ScanKeyEntryInitialize(key, flags, column + 1, InvalidStrategy, type,
							   index->rd_indcollation[column],
							   get_opfamily_proc(index->rd_opfamily[column],
												 index->rd_opcintype[column], type,
												 BTORDER_PROC),
							   value);
}

/*
 * Return the offset of the page's first item that lies past the bound.  A subtree
 * includes its root and no node equals its end, so an equal item is past the bound
 * unless the column descends.
 */
static OffsetNumber
search_page(Descent *descent, Page page, Datum bound)
{
	OffsetNumber low = P_FIRSTDATAKEY(BTPageGetOpaque(page));
	OffsetNumber high = PageGetMaxOffsetNumber(page) + 1;

	descent->key.scankeys[descent->key.keysz - 1].sk_argument = bound;
	while (low < high)
	{
		OffsetNumber middle = low + (high - low) / 2;
		int order = _bt_compare(descent->index, &descent->key, page, middle);

		if (order > 0 || (order == 0 && descent->descending))
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/*
 * Count the rows of a leaf page's live items, from one offset up to but not including
 * another.
 */
static double
count_rows(Page page, OffsetNumber from, OffsetNumber to)
{
	int rows = 0;

	for (OffsetNumber offset = from; offset < to; offset++)
	{
		ItemId item = PageGetItemId(page, offset);
		IndexTuple tuple;

		if (ItemIdIsDead(item))
			continue;
		tuple = (IndexTuple) PageGetItem(page, item);
		if (ItemIdGetLength(item) >= MIN_POSTING_SIZE && BTreeTupleIsPosting(tuple))
			rows += BTreeTupleGetNPosting(tuple);
		else
			rows++;
	}
	return rows;
}

/*
 * If the item at this offset is in the subtree, note the number of the root's child
 * that it lies under.  The caller passes the subtree's last item.
 */
static void
note_last_child(Descent *descent, Page page, OffsetNumber offset)
{
	int at = descent->subtree.nibbles;
	bool isnull;
	bool refines;
	Datum node;

	if (offset < P_FIRSTDATAKEY(BTPageGetOpaque(page)) ||
		offset > PageGetMaxOffsetNumber(page))
		return;
	node = index_getattr((IndexTuple) PageGetItem(page, PageGetItemId(page, offset)),
						 descent->key.keysz, RelationGetDescr(descent->index), &isnull);
	if (!isnull && ni_path_contains(descent->subtree, DatumGetNiPath(node)))
		ni_path_next(DatumGetNiPath(node), &at, &descent->last_child, &refines);
}

/*
 * Read one page, and locate the ends "first" to "last" of the range on it.  The ends
 * are 0 and 1, in index order.  Return false if the page has been deleted or reused
 * meanwhile.
 */
static bool
locate_ends(Descent *descent, BlockNumber block, uint32 level, const Datum *bounds,
			int first, int last, PagePosition *ends)
{
	Buffer buffer = _bt_getbuf(descent->index, block, BT_READ);
	Page page = BufferGetPage(buffer);
	BTPageOpaque opaque = BTPageGetOpaque(page);
	bool usable = !P_IGNORE(opaque) && opaque->btpo_level == level;
	OffsetNumber start = P_FIRSTDATAKEY(opaque);
	OffsetNumber stop = PageGetMaxOffsetNumber(page) + 1;

	Assert(0 <= first && first <= last && last <= 1);
	for (int end = first; usable && end <= last; end++)
	{
		OffsetNumber past = search_page(descent, page, bounds[end]);
		PagePosition *position = &ends[end];

		position->rightmost = P_RIGHTMOST(opaque);
		if (level > 0)
		{
			/* The first item of an inner page is below every key. */
			Assert(past > start);
			position->before = past - 1 - start;
			position->total = stop - start;
			position->child = BTreeTupleGetDownLink(
				(IndexTuple) PageGetItem(page, PageGetItemId(page, past - 1)));
			continue;
		}

		if (end == (descent->descending ? 0 : 1))
			note_last_child(descent, page, descent->descending ? past : past - 1);
		/* If both ends are on this page, count only the rows between them. */
		if (first != last && end == first)
			start = past;
		position->before = count_rows(page, start, past);
		position->total =
			position->before + (first == last ? count_rows(page, past, stop) : 0);
	}
	_bt_relbuf(descent->index, buffer);
	return usable;
}

/* Estimate the rows between two bounds.  False if the index is empty or has changed. */
static bool
measure_range(Descent *descent, const Datum *bounds, double *rows)
{
	Buffer buffer = _bt_getbuf(descent->index, BTREE_METAPAGE, BT_READ);
	BTMetaPageData meta = *BTPageGetMeta(BufferGetPage(buffer));
	BlockNumber left = meta.btm_fastroot;
	BlockNumber right = left;
	double between = 0; /* pages of this level between left and right */

	_bt_relbuf(descent->index, buffer);
	descent->key.heapkeyspace = meta.btm_version > BTREE_NOVAC_VERSION;
	descent->key.allequalimage = meta.btm_allequalimage;
	if (left == P_NONE)
		return false;

	for (uint32 level = meta.btm_fastlevel;; level--)
	{
		PagePosition ends[2];
		double span;

		if (left == right)
		{
			if (!locate_ends(descent, left, level, bounds, 0, 1, ends))
				return false;
			span = ends[1].before - ends[0].before;
		}
		else
		{
			double fill;

			if (!locate_ends(descent, left, level, bounds, 0, 0, ends) ||
				!locate_ends(descent, right, level, bounds, 1, 1, ends))
				return false;
			/* The last page of a level may be nearly empty. */
			fill =
				ends[1].rightmost ? ends[0].total : (ends[0].total + ends[1].total) / 2;
			span = ends[0].total - ends[0].before + between * fill + ends[1].before;
		}

		if (level == 0)
		{
			*rows = span;
			return true;
		}
		between = Max(span - 1, 0);
		left = ends[0].child;
		right = ends[1].child;
	}
}

bool
ni_probe_subtree(PlannerInfo *root, VariableStatData *column, NiPath subtree,
				 NiProbe *result)
{
	RelOptInfo *rel = column->rel;
	ProbedColumn target;
	Descent descent;
	Datum bounds[2];
	bool measured;

	if (rel == NULL || rel->tuples < 1 || !choose_index(root, column, &target) ||
		!ni_may_read_rows(root, rel))
		return false;

	/* The planner has locked the index. */
	descent.index = index_open(target.index->indexoid, NoLock);
	descent.subtree = subtree;
	descent.descending = target.index->reverse_sort[target.column];
	descent.last_child = 0;
	memset(&descent.key, 0, offsetof(BTScanInsertData, scankeys));
	descent.key.keysz = target.column + 1;

	result->out_of = rel->tuples;
	for (int i = 0; i < target.column; i++)
	{
		NiEquality *equality = &target.leading[i];

		set_key_column(&descent, i, equality->value_type, equality->value->constvalue);
		result->out_of *=
			clause_selectivity(root, (Node *) equality->clause, 0, JOIN_INNER, NULL);
	}
	set_key_column(&descent, target.column, ni_catalog.node_type, (Datum) 0);
	bounds[descent.descending] = ni_node_from_path(subtree);
	bounds[!descent.descending] = ni_node_subtree_end(subtree);

	measured = measure_range(&descent, bounds, &result->rows);
	index_close(descent.index, NoLock);
	result->out_of = Max(result->out_of, 1);
	result->last_child = descent.last_child;
	return measured;
}
