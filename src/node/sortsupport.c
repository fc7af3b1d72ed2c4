/*
 * sortsupport.c
 *	  Fast sorting of nodes, for ORDER BY and for building either kind of index.
 *
 * The abbreviated key is a node's first bytes as one unsigned integer.  Padding
 * a short node with zeros keeps the order, since no node holds a zero byte.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "lib/hyperloglog.h"
#include "port/pg_bswap.h"
#include "utils/sortsupport.h"

#include "node/node.h"

/* Abbreviation pays while no more than this many rows share a key, on average. */
#define MAX_ROWS_PER_KEY 2000
/* Abbreviation is not judged on fewer rows than this. */
#define MIN_ROWS_TO_JUDGE 10000
/* With this many distinct keys it is kept for good, and counting stops. */
#define ENOUGH_KEYS 10000

typedef struct KeyCount
{
	bool keys_suffice;
	int64 rows;
	hyperLogLogState keys;
} KeyCount;

PG_FUNCTION_INFO_V1(ni_sortsupport);

static int
compare_nodes(Datum x, Datum y, SortSupport ssup)
{
	return ni_node_compare(x, y);
}

/* Return a node's abbreviated key, and count it for abbreviation_is_useless(). */
static Datum
abbreviate(Datum datum, SortSupport ssup)
{
	KeyCount *counted = ssup->ssup_extra;
	struct varlena *node = PG_DETOAST_DATUM_PACKED(datum);
	Datum key = 0;

	memcpy(&key, VARDATA_ANY(node), Min(VARSIZE_ANY_EXHDR(node), sizeof(key)));
	/* A sort never resets its memory, so detoasted copies must not pile up. */
	if (node != (struct varlena *) DatumGetPointer(datum))
		pfree(node);

	if (!counted->keys_suffice)
	{
		counted->rows++;
		addHyperLogLog(&counted->keys,
					   hash_bytes((const unsigned char *) &key, sizeof(key)));
	}
	return DatumBigEndianToNative(key);
}

/* Give up when nearly all nodes start alike, as under one deep folder. */
static bool
abbreviation_is_useless(int tuples, SortSupport ssup)
{
	KeyCount *counted = ssup->ssup_extra;
	double keys;

	if (counted->keys_suffice || counted->rows < MIN_ROWS_TO_JUDGE)
		return false;
	keys = estimateHyperLogLog(&counted->keys);
	counted->keys_suffice = keys >= ENOUGH_KEYS;
	return !counted->keys_suffice && keys * MAX_ROWS_PER_KEY < counted->rows;
}

Datum
ni_sortsupport(PG_FUNCTION_ARGS)
{
	SortSupport ssup = (SortSupport) PG_GETARG_POINTER(0);

	ssup->comparator = compare_nodes;
	if (ssup->abbreviate)
	{
		MemoryContext caller = MemoryContextSwitchTo(ssup->ssup_cxt);
		KeyCount *counted = palloc0(sizeof(KeyCount));

		initHyperLogLog(&counted->keys, 10);
		MemoryContextSwitchTo(caller);

		ssup->ssup_extra = counted;
		ssup->comparator = ssup_datum_unsigned_cmp;
		ssup->abbrev_converter = abbreviate;
		ssup->abbrev_abort = abbreviation_is_useless;
		ssup->abbrev_full_comparator = compare_nodes;
	}
	PG_RETURN_VOID();
}
