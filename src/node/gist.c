/*
 * gist.c
 *	  The GiST operator class.  gist_key.h defines its keys.
 *
 * Nodes have a total order in which a subtree is one range, so the aim is a tree
 * like a B-tree, whose spans do not overlap.  A leaf key is the node unchanged,
 * which gives index-only scans with no compress or fetch function, and lets the
 * sorted build use the B-tree's sort support.
 */
#include "postgres.h"

#include <math.h>

#include "access/gist.h"
#include "access/itup.h"
#include "access/stratnum.h"

#include "node/gist_key.h"

/* The strategies that stratnum.h has no fitting name for. */
#define CHILD_STRATEGY RTSubStrategyNumber
#define PARENT_STRATEGY RTSuperStrategyNumber

/* The room for entries on a page, less a margin for uneven splits. */
#define PAGE_ROOM (BLCKSZ * 0.9)
/* A split may move by this share of a page's entries, to find a wide gap. */
#define SPLIT_LEEWAY 0.05

typedef struct SplitEntry
{
	NiSpan span;
	OffsetNumber offset;
	int bytes; /* on a page, with no other column */
} SplitEntry;

PG_FUNCTION_INFO_V1(ni_gist_consistent);
PG_FUNCTION_INFO_V1(ni_gist_union);
PG_FUNCTION_INFO_V1(ni_gist_penalty);
PG_FUNCTION_INFO_V1(ni_gist_picksplit);
PG_FUNCTION_INFO_V1(ni_gist_same);

/* Test a leaf key against the query.  The answer is exact. */
static bool
node_matches(NiPath node, StrategyNumber strategy, NiPath query)
{
	switch (strategy)
	{
		case RTContainedByStrategyNumber:
			return ni_path_contains(query, node);
		case RTContainsStrategyNumber:
			return ni_path_contains(node, query);
		case RTOverlapStrategyNumber:
			return ni_path_contains(query, node) || ni_path_contains(node, query);
		case CHILD_STRATEGY:
			return ni_path_is_child(node, query);
		case PARENT_STRATEGY:
			return ni_path_is_child(query, node);
		case RTEqualStrategyNumber:
			return ni_path_compare(node, query) == 0;
		case RTLessStrategyNumber:
			return ni_path_compare(node, query) < 0;
		case RTLessEqualStrategyNumber:
			return ni_path_compare(node, query) <= 0;
		case RTGreaterStrategyNumber:
			return ni_path_compare(node, query) > 0;
		case RTGreaterEqualStrategyNumber:
			return ni_path_compare(node, query) >= 0;
	}
	elog(ERROR, "unrecognized strategy number: %d", strategy);
	pg_unreachable();
}

/* Test an inner key against the query.  False proves that no node below it matches. */
static bool
span_may_match(NiSpan span, StrategyNumber strategy, NiPath query)
{
	switch (strategy)
	{
		case RTContainedByStrategyNumber:
			return ni_span_may_hold_descendant(&span, query, 0, PG_UINT16_MAX);
		case RTContainsStrategyNumber:
			return ni_span_may_hold_ancestor(&span, query);
		case RTOverlapStrategyNumber:
			return ni_span_may_hold_descendant(&span, query, 0, PG_UINT16_MAX) ||
				   ni_span_may_hold_ancestor(&span, query);
		case CHILD_STRATEGY:
			return ni_span_may_hold_descendant(&span, query, 1, 1);
		case PARENT_STRATEGY:
			return !ni_path_is_top(query) &&
				   ni_span_may_hold(&span, ni_path_parent(query));
		case RTEqualStrategyNumber:
			return ni_span_may_hold(&span, query);
		case RTLessStrategyNumber:
		case RTLessEqualStrategyNumber:
			return ni_path_compare(span.low, ni_head(query)) <= 0;
		case RTGreaterStrategyNumber:
		case RTGreaterEqualStrategyNumber:
			return ni_path_compare(span.high, ni_head(query)) >= 0;
	}
	elog(ERROR, "unrecognized strategy number: %d", strategy);
	pg_unreachable();
}

Datum
ni_gist_consistent(PG_FUNCTION_ARGS)
{
	NiPath key = DatumGetNiPath(((GISTENTRY *) PG_GETARG_POINTER(0))->key);
	NiPath query = PG_GETARG_NI_PATH(1);
	StrategyNumber strategy = PG_GETARG_UINT16(2);
	bool *recheck = (bool *) PG_GETARG_POINTER(4);

	*recheck = false;
	PG_RETURN_BOOL(ni_key_is_span(key)
					   ? span_may_match(ni_key_span(key), strategy, query)
					   : node_matches(key, strategy, query));
}

Datum
ni_gist_union(PG_FUNCTION_ARGS)
{
	GistEntryVector *entries = (GistEntryVector *) PG_GETARG_POINTER(0);
	int *size = (int *) PG_GETARG_POINTER(1);
	NiSpan all = ni_key_span(DatumGetNiPath(entries->vector[0].key));
	Datum key;

	for (int i = 1; i < entries->n; i++)
	{
		NiSpan span = ni_key_span(DatumGetNiPath(entries->vector[i].key));

		ni_span_extend(&all, &span);
	}
	key = ni_span_to_key(&all);
	*size = VARSIZE(DatumGetPointer(key));
	return key;
}

/*
 * A positive figure that grows with the distance from a span's end to a node
 * outside it, so that the next span in order is the one to be extended.
 *
 * The true difference would underflow a float within a few bytes.  So rank the
 * ends first by how much they share with the node, then by their own next
 * half-bytes.  The ranks are exact as the bits of a float, whose order they keep.
 */
static float
distance(NiPath end, NiPath node, bool node_is_above)
{
	const int tail_nibbles = 5;
	int shared = ni_shared_nibbles(end, node);
	uint32 tail = 0;
	uint32 rank;
	float result;

	for (int i = shared; i < shared + tail_nibbles; i++)
		tail = tail << 4 | (i < end.nibbles ? ni_path_nibble(end, i) : 0);
	if (node_is_above)
		tail ^= (1 << 4 * tail_nibbles) - 1;

	/* Counting up from the bits of 1.0 stays far below infinity. */
	rank = 0x3F800000 + ((2 * NI_HEAD_BYTES - shared) << 4 * tail_nibbles) + tail;
	memcpy(&result, &rank, sizeof(result));
	return result;
}

/*
 * Return the cost of adding a key to a span.  It is below 1 if the span covers the key
 * already, and else grows with the distance.
 */
Datum
ni_gist_penalty(PG_FUNCTION_ARGS)
{
	NiSpan span =
		ni_key_span(DatumGetNiPath(((GISTENTRY *) PG_GETARG_POINTER(0))->key));
	NiPath key = DatumGetNiPath(((GISTENTRY *) PG_GETARG_POINTER(1))->key);
	NiSpan added = ni_key_range(key);
	float *penalty = (float *) PG_GETARG_POINTER(2);

	if (ni_path_compare(added.high, span.high) > 0)
		*penalty = distance(span.high, added.high, true);
	else if (ni_path_compare(added.low, span.low) < 0)
		*penalty = distance(span.low, added.low, false);
	else if (added.low.nibbles < 2 * NI_HEAD_BYTES)
		*penalty = 0;
	else
	{
		/* Many spans may hold this head, so prefer the one whose depths fit best. */
		added = ni_key_span(key);
		*penalty = (Max(added.max_depth - span.max_depth, 0) +
					Max(span.min_depth - added.min_depth, 0)) /
				   (float) PG_UINT16_MAX;
	}
	PG_RETURN_POINTER(penalty);
}

/*
 * Order the entries of a split by their low ends, then by their high ends and depths.
 */
static int
compare_entries(const void *left, const void *right)
{
	const NiSpan *a = &((const SplitEntry *) left)->span;
	const NiSpan *b = &((const SplitEntry *) right)->span;
	int order = ni_path_compare(a->low, b->low);

	if (order == 0)
		order = ni_path_compare(a->high, b->high);
	return order != 0 ? order : a->min_depth - b->min_depth;
}

/*
 * How many of the sorted entries go left: at least one, and not all.
 *
 * The sorted build hands over several full pages at once, and splits each side
 * again until it fits.  Halving would often leave pages half empty, so give each
 * side a whole number of pages.  Near that point, part the neighbours that share
 * least, so that fewer subtrees straddle two pages.
 */
static int
choose_split(const SplitEntry *entries, int count)
{
	int bytes = 0;
	int pages;
	int share;
	int target = 1;
	int leeway;
	int best;
	int least_shared = PG_INT32_MAX;

	Assert(count >= 2);
	for (int i = 0; i < count; i++)
		bytes += entries[i].bytes;
	pages = Max((int) ceil(bytes / PAGE_ROOM), 2);
	share = bytes / pages * (pages / 2) - entries[0].bytes;
	while (target < count - 1 && share > entries[target].bytes / 2)
		share -= entries[target++].bytes;

	best = target;
	leeway = (int) (SPLIT_LEEWAY * count / pages);
	for (int i = Max(target - leeway, 1); i <= Min(target + leeway, count - 1); i++)
	{
		int shared = ni_shared_nibbles(entries[i - 1].span.high, entries[i].span.low);

		if (shared < least_shared || (shared == least_shared && i <= target))
		{
			best = i;
			least_shared = shared;
		}
	}
	return best;
}

/* List the entries of one side, and return its key. */
static Datum
fill_side(const SplitEntry *entries, int count, OffsetNumber *offsets)
{
	NiSpan all = entries[0].span;

	for (int i = 0; i < count; i++)
	{
		offsets[i] = entries[i].offset;
		ni_span_extend(&all, &entries[i].span);
	}
	return ni_span_to_key(&all);
}

Datum
ni_gist_picksplit(PG_FUNCTION_ARGS)
{
	GistEntryVector *vector = (GistEntryVector *) PG_GETARG_POINTER(0);
	GIST_SPLITVEC *split = (GIST_SPLITVEC *) PG_GETARG_POINTER(1);
	int count = vector->n - FirstOffsetNumber;
	SplitEntry *entries = palloc(count * sizeof(SplitEntry));

	for (int i = 0; i < count; i++)
	{
		Datum key = vector->vector[FirstOffsetNumber + i].key;

		entries[i].span = ni_key_span(DatumGetNiPath(key));
		entries[i].offset = FirstOffsetNumber + i;
		entries[i].bytes = sizeof(ItemIdData) + sizeof(IndexTupleData) +
						   MAXALIGN(VARSIZE_ANY(DatumGetPointer(key)));
	}
	qsort(entries, count, sizeof(SplitEntry), compare_entries);

	/* The server may add entries, those with NULL keys, to either side. */
	split->spl_left = palloc(vector->n * sizeof(OffsetNumber));
	split->spl_right = palloc(vector->n * sizeof(OffsetNumber));
	split->spl_nleft = choose_split(entries, count);
	split->spl_nright = count - split->spl_nleft;
	Assert(split->spl_nleft > 0 && split->spl_nright > 0);
	split->spl_ldatum = fill_side(entries, split->spl_nleft, split->spl_left);
	split->spl_rdatum =
		fill_side(entries + split->spl_nleft, split->spl_nright, split->spl_right);
	PG_RETURN_POINTER(split);
}

Datum
ni_gist_same(PG_FUNCTION_ARGS)
{
	NiPath a = PG_GETARG_NI_PATH(0);
	NiPath b = PG_GETARG_NI_PATH(1);
	bool *same = (bool *) PG_GETARG_POINTER(2);

	*same = ni_path_bytes(a) == ni_path_bytes(b) &&
			memcmp(a.data, b.data, ni_path_bytes(a)) == 0;
	PG_RETURN_POINTER(same);
}
