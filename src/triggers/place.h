/*
 * place.h
 *	  Placing a row as it is inserted, so that it is written only once.
 */
#ifndef NT_TRIGGERS_PLACE_H
#define NT_TRIGGERS_PLACE_H

#include "journal/log.h"

/*
 * False if the row must wait for the end of the statement.  Else it has a position
 * and, if the table has such columns, inherited values.
 */
extern bool tree_place_early(Relation rel, Tree *tree, TreeLog *log,
							 TupleTableSlot *slot, TreePosition *position,
							 NullableDatum **inherited);

#endif
