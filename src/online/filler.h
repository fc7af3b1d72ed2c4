/*
 * filler.h
 *	  Placing the rows of a table that is in use, a batch at a time.
 */
#ifndef NT_ONLINE_FILLER_H
#define NT_ONLINE_FILLER_H

#include "online/step.h"

/*
 * Go through the table once, and place the unplaced rows that are met.  It is called
 * between steps, and takes many.  The table must keep these options, stage and all.
 * Returns the number of rows placed.
 */
extern int64 tree_online_fill(TreeOnline *online, Oid relid,
							  const TreeOptions *options);

#endif
