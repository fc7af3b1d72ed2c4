/*
 * inherited_column.h
 *	  Adding and dropping inherited columns.
 */
#ifndef NT_COMMANDS_INHERITED_COLUMN_H
#define NT_COMMANDS_INHERITED_COLUMN_H

#include "utils/relcache.h"

/* Make a locked leaf that is not open ready to follow its root's rules. */
extern void tree_inherited_prepare(Oid leaf, Oid schema);
/* Would that drop a NOT NULL or a trigger, and so lock out the leaf's readers? */
extern bool tree_inherited_prepare_drops(Relation leaf);
/* Recompute a leaf's inherited columns, if any; returns the number of rows changed. */
extern uint64 tree_inherited_fill(Oid leaf);

#endif
