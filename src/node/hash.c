/*
 * hash.c
 *	  Hashing of nodes.
 *
 * A node has one stored form, so its bytes can stand for it.  Hash indexes and
 * hash partitions keep these results on disk: they must never change.
 */
#include "postgres.h"

#include "utils/fmgrprotos.h"

PG_FUNCTION_INFO_V1(ni_hash);
PG_FUNCTION_INFO_V1(ni_hash_extended);

Datum
ni_hash(PG_FUNCTION_ARGS)
{
	return hashvarlena(fcinfo);
}

Datum
ni_hash_extended(PG_FUNCTION_ARGS)
{
	return hashvarlenaextended(fcinfo);
}
