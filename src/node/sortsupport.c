/*
 * sortsupport.c
 *	  Fast sorting of nodes, for ORDER BY and for building either kind of index.
 *
 * The abbreviated key is a node's first bytes as one unsigned integer.  Padding
 * a short node with zeros keeps the order, since no node holds a zero byte.
 *
 * A hashed tag would fill that key, and all nodes of a forest would tie.  So the key
 * of a node with a large tag holds only the tag's highest bits, its "bucket".  The
 * first tag that a sort meets in a bucket owns it, and the keys of that forest go on
 * with their levels.  Any other tag in the bucket sorts below or above the owner, and
 * its keys go on with more of the tag.  From the highest bit down, a tagged key has:
 *
 *	  4 bits	the mark, so that it follows all untagged keys
 *	  2 bits	is the tag large and negative, small, or large and positive?
 *	  58 bits	for a small tag, what follows the mark; for a large one:
 *		13 bits   the bucket
 *		2 bits	  is the tag below the owner, the owner, or above it?
 *		43 bits   the levels, or more of the tag
 */
#include "postgres.h"

#include "access/reloptions.h"
#include "common/hashfn.h"
#include "lib/hyperloglog.h"
#include "port/pg_bswap.h"
#include "utils/hsearch.h"
#include "utils/sortsupport.h"

#include "node/node.h"

/* Abbreviation pays while no more than this many rows share a key, on average. */
#define MAX_ROWS_PER_KEY 2000
/* Abbreviation is not judged on fewer rows than this. */
#define MIN_ROWS_TO_JUDGE 10000
/* With this many distinct keys it is kept for good, and counting stops. */
#define ENOUGH_KEYS 10000

#define CLASS_SHIFT 58
#define BUCKET_BITS 13
#define BUCKET_SHIFT (CLASS_SHIFT - BUCKET_BITS)
#define REST_BITS (BUCKET_SHIFT - 2)

typedef struct Bucket
{
	uint32 number;
	int64 owner;
} Bucket;

typedef struct Abbreviator
{
	HTAB *buckets; /* made for the first large tag */
	bool keys_suffice;
	int64 rows;
	hyperLogLogState keys;
} Abbreviator;

PG_FUNCTION_INFO_V1(ni_sortsupport);
PG_FUNCTION_INFO_V1(ni_btree_options);

static int
compare_nodes(Datum x, Datum y, SortSupport ssup)
{
	return ni_node_compare(x, y);
}

/* The half-bytes from this offset on, as many as fit, at the high end of a word. */
static inline uint64
word_at(NiPath path, int offset)
{
	uint64 word = 0;

	memcpy(&word, path.data + offset / 2,
		   Min(ni_path_bytes(path) - offset / 2, (int) sizeof(word)));
	return pg_ntoh64(word) << (offset % 2 * 4);
}

/* Return the tag that owns a bucket, which is this one if it is the first there. */
static int64
owner_of(SortSupport ssup, uint32 number, int64 tag)
{
	Abbreviator *counted = ssup->ssup_extra;
	Bucket *bucket;
	bool found;

	if (counted->buckets == NULL)
	{
		HASHCTL control = {.keysize = sizeof(uint32),
						   .entrysize = sizeof(Bucket),
						   .hcxt = ssup->ssup_cxt};

		counted->buckets = hash_create("ni_node tags", 16, &control,
									   HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	}
	bucket = hash_search(counted->buckets, &number, HASH_ENTER, &found);
	if (!found)
		bucket->owner = tag;
	return bucket->owner;
}

/* Make the key of a tagged node, as the top of this file lays it out. */
static uint64
abbreviate_tagged(NiPath node, int64 tag, SortSupport ssup)
{
	uint64 class = 1 + (tag > PG_INT32_MAX) - (tag < PG_INT32_MIN);
	uint64 key = ((uint64) NI_PATH_MARK << 2 | class) << CLASS_SHIFT;
	uint64 bits = (uint64) tag << 1; /* without the sign, which the class tells */
	uint64 bucket = bits >> (64 - BUCKET_BITS);
	uint64 side;
	int64 owner;

	if (class == 1)
		return key | word_at(node, 1) >> (64 - CLASS_SHIFT);
	owner = owner_of(ssup, (uint32) (class << BUCKET_BITS | bucket), tag);
	side = 1 + (tag > owner) - (tag < owner);
	bits = tag == owner ? word_at(node, ni_path_tag_end(node)) : bits << BUCKET_BITS;
	return key | bucket << BUCKET_SHIFT | side << REST_BITS | bits >> (64 - REST_BITS);
}

/* Return a node's abbreviated key, and count it for abbreviation_is_useless(). */
static Datum
abbreviate(Datum datum, SortSupport ssup)
{
	Abbreviator *counted = ssup->ssup_extra;
	struct varlena *node = PG_DETOAST_DATUM_PACKED(datum);
	NiPath path = DatumGetNiPath(PointerGetDatum(node));
	int64_t tag;
	uint64 word = ni_path_is_tagged(path) && ni_path_tag(path, &tag)
					  ? abbreviate_tagged(path, tag, ssup)
					  : word_at(path, 0);
	Datum key = (Datum) (word >> (64 - 8 * sizeof(Datum)));

	/* A sort never resets its memory, so detoasted copies must not pile up. */
	if (node != (struct varlena *) DatumGetPointer(datum))
		pfree(node);

	if (!counted->keys_suffice)
	{
		counted->rows++;
		addHyperLogLog(&counted->keys,
					   hash_bytes((const unsigned char *) &key, sizeof(key)));
	}
	return key;
}

/* Give up when nearly all nodes start alike, as under one deep folder. */
static bool
abbreviation_is_useless(int tuples, SortSupport ssup)
{
	Abbreviator *counted = ssup->ssup_extra;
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
		Abbreviator *counted = palloc0(sizeof(Abbreviator));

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

/*
 * A B-tree of nodes has no options.  But the server asks for them when a session first
 * opens the index, as it does to plan any query on the table.  That loads the library,
 * so its hooks are in place before the query runs.
 */
Datum
ni_btree_options(PG_FUNCTION_ARGS)
{
	init_local_reloptions((local_relopts *) PG_GETARG_POINTER(0), VARHDRSZ);
	PG_RETURN_VOID();
}
