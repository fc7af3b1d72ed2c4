/*
 * node_sort.c
 *	  Sorts the nodes of many rows in memory.
 *
 * This is the server's quicksort, with each node's first bytes as an abbreviated key.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "port/pg_bswap.h"

#include "node/node_sort.h"

/* Compare two words as the strings of bytes that they hold. */
static inline int
compare_words(uint64 a, uint64 b)
{
	return (pg_ntoh64(a) > pg_ntoh64(b)) - (pg_ntoh64(a) < pg_ntoh64(b));
}

static inline int
compare_entries(const NiEntry *a, const NiEntry *b)
{
	if (a->first_word != b->first_word)
		return compare_words(a->first_word, b->first_word);
	if (ni_entry_is_short(a) && ni_entry_is_short(b))
		return compare_words(a->words[1], b->words[1]);
	return ni_path_compare(ni_entry_path(a), ni_entry_path(b));
}

#define ST_SORT ni_sort_entries
#define ST_ELEMENT_TYPE NiEntry
#define ST_COMPARE(a, b) compare_entries(a, b)
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE
#define ST_DEFINE
#include "lib/sort_template.h"
