/*
 * hash.c
 *	  Hashes that are wide enough to stand for a value, as in the name of a lock.
 *
 * With 32 bits, two of some 80,000 scopes are likely to share a hash, and their
 * writers would wait for each other for good.
 */
#include "postgres.h"

#include "catalog/pg_type_d.h"
#include "common/hashfn.h"
#include "locks/hash.h"
#include "utils/datum.h"
#include "utils/typcache.h"

uint64
tree_hash_image(uint64 seed, Datum value, bool by_value, int length)
{
	struct varlena *plain;
	uint64 hash;

	/* Only the low bytes of a short datum count. */
	if (by_value)
	{
		uint64 bits = length == sizeof(uint64)
						  ? (uint64) value
						  : value & ((UINT64CONST(1) << (length * BITS_PER_BYTE)) - 1);

		return hash_bytes_extended((unsigned char *) &bits, sizeof(bits), seed);
	}
	if (length != -1)
		return hash_bytes_extended((unsigned char *) DatumGetPointer(value),
								   (int) datumGetSize(value, false, length), seed);

	plain = PG_DETOAST_DATUM_PACKED(value);
	hash = hash_bytes_extended((unsigned char *) VARDATA_ANY(plain),
							   VARSIZE_ANY_EXHDR(plain), seed);
	if (PointerGetDatum(plain) != value)
		pfree(plain);
	return hash;
}

/* Values that cannot be hashed all hash alike: such scopes share their locks. */
static uint64
hash_key(uint64 seed, const TreeKey *key, Datum value)
{
	Oid collation = key->sort.ssup_collation;
	FmgrInfo *wide;

	if (key->hash == NULL)
		return seed;
	/* The server's hash functions fold these to 32 bits first. */
	if (key->type == INT8OID || key->type == TIMESTAMPOID ||
		key->type == TIMESTAMPTZOID || key->type == TIMEOID)
		return tree_hash_image(seed, value, key->by_value, key->length);

	wide = &lookup_type_cache(key->type, TYPECACHE_HASH_EXTENDED_PROC_FINFO)
				->hash_extended_proc_finfo;
	if (OidIsValid(wide->fn_oid))
		return DatumGetUInt64(
			FunctionCall2Coll(wide, collation, value, UInt64GetDatum(seed)));
	return hash_bytes_uint32_extended(
		DatumGetUInt32(FunctionCall1Coll(key->hash, collation, value)), seed);
}

uint64
tree_hash_scope(uint64 seed, const Tree *tree, const TreeRow *row)
{
	for (int key = TREE_KEY_SCOPE; key < TREE_KEY_SCOPE + tree->options.nscope; key++)
		if (!tree_row_is_null(row, key))
			seed = hash_key(seed, &tree->keys[key], tree_row_keys(tree, row)[key]);
	return seed;
}
