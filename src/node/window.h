/*
 * window.h
 *	  What the window functions share that see a whole partition before they answer.
 */
#ifndef NT_NODE_WINDOW_H
#define NT_NODE_WINDOW_H

#include "fmgr.h"
#include "storage/shmem.h"
#include "utils/sortsupport.h"
#include "windowapi.h"

#include "node/node_sort.h"

/* Compute the answers for all the rows of a partition, in memory that ends with it. */
typedef void *(*NiPartitionWork)(FunctionCallInfo fcinfo, int rows, const void *how);

/* Return what "work" gave for the current partition.  Its first row runs the work. */
extern void *ni_partition_answers(FunctionCallInfo fcinfo, NiPartitionWork work,
								  const void *how);

/* Allocate an array of zeros that may be larger than a gigabyte. */
static inline void *
ni_partition_array(int count, size_t size)
{
	return palloc_extended(mul_size(count, size), MCXT_ALLOC_HUGE | MCXT_ALLOC_ZERO);
}

/* One pass through a partition's rows. */
typedef struct NiRowReader
{
	FunctionCallInfo fcinfo;
	int rows;
	int row;
	uint32 constants;	   /* a bit for each argument that is the same in all rows */
	MemoryContext scratch; /* in which arguments are evaluated */
} NiRowReader;

extern NiRowReader ni_rows_begin(FunctionCallInfo fcinfo, int rows);
/* Step to the next row, or end the pass and return false. */
extern bool ni_rows_next(NiRowReader *reader);
/* Evaluate an argument for that row.  The value lasts until the next is asked for. */
extern Datum ni_rows_argument(NiRowReader *reader, int argument, bool *isnull);

/* The rows of a partition that have a node, in depth-first order. */
typedef struct NiNesting
{
	int count;
	NiEntry *entries;

	/*
	 * For each entry, the nearest earlier one that contains it, or -1.  The first entry
	 * with a node stands for it: its repeats and its children all point there.
	 */
	int32 *above;
} NiNesting;

/* Receives a row's value, which is not NULL, and must copy it to keep it. */
typedef void (*NiValueTaker)(int row, Datum value, void *state);

/*
 * Read a function's first argument, a node.  If there is a taker, it gets the second
 * argument of each row that has a node.
 */
extern NiNesting ni_nesting_read(FunctionCallInfo fcinfo, int rows, NiValueTaker take,
								 void *state);
extern void ni_nesting_free(NiNesting *nesting);

/* Does an earlier entry have this one's node? */
static inline bool
ni_nesting_repeats(const NiNesting *nesting, int entry)
{
	int above = nesting->above[entry];

	return above >= 0 &&
		   nesting->entries[above].nibbles == nesting->entries[entry].nibbles;
}

/* The type of a polymorphic argument, and its order. */
typedef struct NiValueOrder
{
	int16 length;
	bool by_value;
	SortSupportData sort;
} NiValueOrder;

/*
 * Return the order of the second argument's type, or raise 42883.  It is kept in
 * fn_extra for the whole query.
 */
extern NiValueOrder *ni_value_order(FunctionCallInfo fcinfo, Oid collation,
									bool descending);

#endif
