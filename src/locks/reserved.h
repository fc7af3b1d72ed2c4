/*
 * reserved.h
 *	  What a reserver remembers of its rows, so that the walk need not repeat its work.
 */
#ifndef NT_LOCKS_RESERVED_H
#define NT_LOCKS_RESERVED_H

#include "rows/reader.h"

/* Start to remember for this reader, in the current memory context. */
extern void tree_begin_reserved(TreeReader *reader);
/* The row has just been reserved, and its children have been listed since. */
extern void tree_note_reserved(TreeReader *reader, const TreeRow *row, bool is_leaf);

/* Have pins been kept off this row ever since it was reserved? */
extern bool tree_is_reserved(const TreeReader *reader, const TreeRow *row);
/* The same, for a row that had no children then, and so has none now. */
extern bool tree_is_reserved_leaf(const TreeReader *reader, const TreeRow *row);

#endif
