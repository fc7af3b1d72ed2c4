/*
 * generated.h
 *	  Keeping our BEFORE UPDATE trigger from making an update's row lock stronger.
 */
#ifndef NT_ROWS_GENERATED_H
#define NT_ROWS_GENERATED_H

#include "nodes/execnodes.h"

/*
 * Have the executor count as updated only those generated columns that read an updated
 * one.  It does nothing unless the table is managed and no BEFORE UPDATE row trigger
 * but ours is on.
 */
extern void tree_narrow_generated(ResultRelInfo *target, EState *estate);

/* Does this generated column read any of these, which are offset as the executor's? */
extern bool tree_generated_reads(Relation rel, AttrNumber attnum,
								 const Bitmapset *columns);

#endif
