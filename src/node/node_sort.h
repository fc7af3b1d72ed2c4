/*
 * node_sort.h
 *	  Sorts the nodes of many rows in memory.
 */
#ifndef NT_NODE_NODE_SORT_H
#define NT_NODE_NODE_SORT_H

#include "core/path.h"

/* A row's node.  Most nodes fit in the entry, so the sort follows no pointer. */
typedef struct NiEntry
{
	union
	{
		uint64 words[2]; /* a short node, padded with zeros */
		struct
		{
			uint64 first_word;
			const uint8 *whole;
		};
	};
	int32 nibbles;
	int32 row;
} NiEntry;

static inline bool
ni_entry_is_short(const NiEntry *entry)
{
	return entry->nibbles <= 2 * (int) sizeof(entry->words);
}

static inline NiPath
ni_entry_path(const NiEntry *entry)
{
	NiPath path = {ni_entry_is_short(entry) ? (const uint8 *) entry->words
											: entry->whole,
				   entry->nibbles};

	return path;
}

/* Make the entry for a row.  A node that does not fit in it is copied to context. */
static inline void
ni_entry_fill(NiEntry *entry, NiPath node, int row, MemoryContext context)
{
	size_t bytes = ni_path_bytes(node);

	*entry = (NiEntry){.nibbles = node.nibbles, .row = row};
	memcpy(entry->words, node.data, Min(bytes, sizeof(entry->words)));
	if (!ni_entry_is_short(entry))
		entry->whole = memcpy(MemoryContextAlloc(context, bytes), node.data, bytes);
}

/* Sort into depth-first order.  Equal nodes end up in no particular order. */
extern void ni_sort_entries(NiEntry *data, size_t n);

#endif
