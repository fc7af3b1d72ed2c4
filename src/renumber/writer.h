/*
 * writer.h
 *	  Writing: the one place that stores planned positions in existing rows.
 */
#ifndef NT_RENUMBER_WRITER_H
#define NT_RENUMBER_WRITER_H

#include "rows/row.h"

typedef struct TreeWriter TreeWriter;

/* Open a writer that stores positions in the dimensions of this shape. */
extern TreeWriter *tree_writer_open(Relation rel, Tree *tree, const TreeShape *shape,
									bool fire_user_triggers);

/*
 * Store the row's position, and its inherited values unless "inherited" is NULL.  If
 * another row has the position, return false, and store it once that row has left.
 * With "vacant", the caller vouches that no other row has it.
 *
 * The row must be locked against other writers, and must last until the writer is
 * closed.
 */
extern bool tree_writer_put_inherited(TreeWriter *writer, TreeRow *row,
									  const NullableDatum *inherited, bool vacant);

static inline void
tree_writer_put(TreeWriter *writer, TreeRow *row, bool vacant)
{
	tree_writer_put_inherited(writer, row, NULL, vacant);
}

/* Write the delayed rows and fire AFTER triggers.  Returns how many rows changed. */
extern uint64 tree_writer_close(TreeWriter *writer);

/* Give a position outside the tree, for a row that must step aside. */
extern void tree_spare_position(const Tree *tree, TreePosition *position);

#endif
