/*
 * writer.h
 *	  Writing: the one place that stores planned positions in existing rows.
 */
#ifndef NT_RENUMBER_WRITER_H
#define NT_RENUMBER_WRITER_H

#include "rows/row.h"

typedef struct TreeWriter TreeWriter;

/* Positions are stored in these dimensions. */
extern TreeWriter *tree_writer_open(Relation rel, Tree *tree, const TreeShape *shape,
									bool fire_user_triggers);

/*
 * Store the row's position, now or when the row that has it has left; the row must
 * last until the writer is closed.  "vacant" vouches that none has.  Nobody else
 * may be able to change the row.  Its inherited columns stay if "inherited" is NULL.
 * False if the row has to wait.
 */
extern bool tree_writer_put_inherited(TreeWriter *writer, TreeRow *row,
									  const NullableDatum *inherited, bool vacant);

static inline void
tree_writer_put(TreeWriter *writer, TreeRow *row, bool vacant)
{
	tree_writer_put_inherited(writer, row, NULL, vacant);
}

/*
 * Write what is left and fire the AFTER triggers.  Returns the number of rows
 * changed.
 */
extern uint64 tree_writer_close(TreeWriter *writer);

/* A position that no row has, for one that must step aside. */
extern void tree_spare_position(const Tree *tree, TreePosition *position);

#endif
