/*
 * node_sort.c
 *	  Sorts the nodes of many rows in memory.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "port/pg_bswap.h"

#include "types/node_sort.h"

/* Fewer entries than this are sorted by comparing them. */
#define MIN_RADIX_ENTRIES 48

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

#define ST_SORT quicksort_entries
#define ST_ELEMENT_TYPE NiEntry
#define ST_COMPARE(a, b) compare_entries(a, b)
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

/* One of a node's first sizeof(words) bytes; zero past its end. */
static inline uint8
entry_byte(const NiEntry *entry, int offset)
{
	if (offset < (int) sizeof(entry->first_word) || ni_entry_is_short(entry))
		return ((const uint8 *) entry->words)[offset];
	return entry->whole[offset];
}

/*
 * Sort entries that agree in their first "offset" bytes: a radix sort, in place.
 * It calls itself once for each byte that an entry has room for, at most.
 */
static void
sort_entries(NiEntry *entries, int count, int offset)
{
	int next[PG_UINT8_MAX + 1] = {0};
	int end[PG_UINT8_MAX + 1];
	bool settled;

	if (count < MIN_RADIX_ENTRIES || offset == sizeof(entries->words))
	{
		quicksort_entries(entries, count);
		return;
	}

	for (int i = 0; i < count; i++)
		next[entry_byte(&entries[i], offset)]++;
	settled = next[entry_byte(entries, offset)] == count;
	for (int byte = 0, start = 0; byte <= PG_UINT8_MAX; start = end[byte++])
	{
		end[byte] = start + next[byte];
		next[byte] = start;
	}

	/*
	 * Each swap puts one entry in its bucket for good.  What comes back waits for
	 * the next sweep, so no swap depends on the one before, and cache misses overlap.
	 */
	while (!settled)
	{
		settled = true;
		for (int byte = 0; byte <= PG_UINT8_MAX; byte++)
		{
			CHECK_FOR_INTERRUPTS();
			for (int i = next[byte]; i < end[byte]; i++)
			{
				NiEntry entry = entries[i];
				int place = next[entry_byte(&entry, offset)]++;

				entries[i] = entries[place];
				entries[place] = entry;
			}
			settled &= next[byte] == end[byte];
		}
	}

	/* The nodes in bucket zero have ended, so they are equal. */
	for (int byte = 1; byte <= PG_UINT8_MAX; byte++)
		if (end[byte] - end[byte - 1] > 1)
			sort_entries(entries + end[byte - 1], end[byte] - end[byte - 1],
						 offset + 1);
}

void
ni_sort_entries(NiEntry *entries, int count)
{
	/* Rows that come from the index are in order; others show it at once. */
	for (int i = 1; i < count; i++)
		if (compare_entries(&entries[i - 1], &entries[i]) > 0)
		{
			sort_entries(entries, count, 0);
			return;
		}
}
