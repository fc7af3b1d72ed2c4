/*
 * hash.c
 *	  Hashing of nodes.
 *
 * A node has one stored form, so its bytes can stand for it.  Hash indexes and
 * hash partitions keep these results on disk: they must never change.
 */
#include "postgres.h"

#include "common/hashfn.h"

#include "node/node.h"

PG_FUNCTION_INFO_V1(ni_hash);
PG_FUNCTION_INFO_V1(ni_hash_extended);

Datum
ni_hash(PG_FUNCTION_ARGS)
{
	struct varlena *node = PG_GETARG_VARLENA_PP(0);
	Datum hash = hash_any((unsigned char *) VARDATA_ANY(node), VARSIZE_ANY_EXHDR(node));

	PG_FREE_IF_COPY(node, 0);
	return hash;
}

Datum
ni_hash_extended(PG_FUNCTION_ARGS)
{
	struct varlena *node = PG_GETARG_VARLENA_PP(0);
	Datum hash = hash_any_extended((unsigned char *) VARDATA_ANY(node),
								   VARSIZE_ANY_EXHDR(node), PG_GETARG_INT64(1));

	PG_FREE_IF_COPY(node, 0);
	return hash;
}
