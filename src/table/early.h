/*
 * early.h
 *	  Placing a row as it is inserted, so that it is written only once.
 */
#ifndef NT_TABLE_EARLY_H
#define NT_TABLE_EARLY_H

#include "table/log.h"

/* False if the row must wait for the end of the statement. */
extern bool tree_place_early(Relation rel, Tree *tree, TreeLog *log,
							 TupleTableSlot *slot, TreePosition *position);

#endif
