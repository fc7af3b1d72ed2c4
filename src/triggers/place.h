/*
 * place.h
 *	  Giving a row its position before it is stored, so that it is written only once.
 */
#ifndef NT_TRIGGERS_PLACE_H
#define NT_TRIGGERS_PLACE_H

#include "journal/log.h"

/* The values that a row is to be stored with. */
typedef struct TreePlacement
{
	TreePosition position;
	NullableDatum *inherited; /* NULL if the tree has no inherited columns */
} TreePlacement;

/*
 * From a BEFORE row trigger: pin the parent of the row in "slot", claim a position
 * under it, and compute the row's inherited values.  Returns false if the row must be
 * placed at the end of the statement instead.  This runs the rules' expressions.
 */
extern bool tree_place_row(Relation rel, Tree *tree, TreeLog *log, TupleTableSlot *slot,
						   TreePlacement *placement);

/* From the AFTER INSERT row trigger: log the row, unless its position is final. */
extern void tree_place_log_insert(Relation rel, Tree *tree, TreeLog *log,
								  TupleTableSlot *slot, bool has_position);

#endif
