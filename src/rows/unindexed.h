/*
 * unindexed.h
 *	  Finding a row's children while an online attach has no index for that.
 */
#ifndef NT_ROWS_UNINDEXED_H
#define NT_ROWS_UNINDEXED_H

#include "rows/reader.h"

/*
 * These stand in for tree_read_children and tree_read_next_child.  The parent is a
 * former version in the table's log, whose id this transaction has given up.  The
 * snapshot must last as long as the reading.
 */
extern void tree_unindexed_begin(TreeReader *reader, const TreeRow *parent,
								 Snapshot snapshot);
extern bool tree_unindexed_next(TreeReader *reader, const TreeRow *parent);

#endif
