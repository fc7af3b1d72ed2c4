/*
 * bisect.h
 *	  Searching a sorted family by halves.
 *
 * The index of children is in the order of one tree column, the order column.  In a
 * table attached with order_by, that is also the order of the sort keys.  So a sort
 * key can be found there by halving the range of the column's values.
 */
#ifndef NT_ENCODING_BISECT_H
#define NT_ENCODING_BISECT_H

#include "encoding/encoding.h"

/*
 * Read the first sibling whose order column is greater than *value.  If there is
 * one, and it sorts before what is sought, put its value there and return true.
 * Values are nodes, or int64 datums; they must stay valid to the end of the search.
 */
typedef bool (*TreeBisectStep)(Datum *value, void *arg);

/*
 * All siblings up to "low" sort before what is sought, and none past "high" does.
 * The last step returns false, and has read the first sibling that does not sort
 * before it, if there is one.  The sibling before that has been read too, unless it
 * is at or before "low".
 */
extern void tree_bisect(const TreeEncoding *encoding, Datum low, Datum high,
						TreeBisectStep step, void *arg);

#endif
