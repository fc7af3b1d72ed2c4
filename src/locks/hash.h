/*
 * hash.h
 *	  Hashes that are wide enough to stand for a value, as in the name of a lock.
 *
 * Each is seeded with the hash of what came before, and is the same in every backend.
 */
#ifndef NT_LOCKS_HASH_H
#define NT_LOCKS_HASH_H

#include "rows/row.h"

/* Equal for values of the same bytes, however they are toasted. */
extern uint64 tree_hash_image(uint64 seed, Datum value, bool by_value, int length);
/* Equal for equal scopes. */
extern uint64 tree_hash_scope(uint64 seed, const Tree *tree, const TreeRow *row);

#endif
