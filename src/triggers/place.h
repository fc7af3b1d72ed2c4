/*
 * place.h
 *	  Giving a row its position and its inherited values before it is stored.
 */
#ifndef NT_TRIGGERS_PLACE_H
#define NT_TRIGGERS_PLACE_H

#include "journal/log.h"

/* The values that a row is to be stored with. */
typedef struct TreePlacement
{
	bool has_position; /* if not, a new row has none, and another keeps its own */
	TreePosition position;
	NullableDatum *inherited; /* NULL if there are none, or the row keeps its own */
} TreePlacement;

/* Can this tree's rows get their positions before they are stored? */
static inline bool
tree_places_ahead(const Tree *tree)
{
	return tree->options.encoding->midpoint != NULL;
}

/*
 * From a BEFORE row trigger: find the values of the row in "slot", which replaces the
 * version in "before", or is new if that is NULL.  Returns false if the row needs none,
 * or must wait for the end of the statement.  This runs the rules' expressions.
 */
extern bool tree_place_row(Relation rel, Tree *tree, TreeLog *log,
						   TupleTableSlot *before, TupleTableSlot *slot,
						   TreePlacement *placement);

/* In place of that: void what was found for the row, or for an earlier version. */
extern void tree_leave_for_upkeep(Tree *tree, TreeLog *log, TupleTableSlot *before);

/* From the AFTER INSERT row trigger: log the row, unless its position is final. */
extern void tree_place_log_insert(Relation rel, Tree *tree, TreeLog *log,
								  TupleTableSlot *slot, bool has_position);

/* From the AFTER UPDATE row trigger: was the row's new position claimed for it? */
extern bool tree_place_was_ahead(Relation rel, Tree *tree, TupleTableSlot *before,
								 TupleTableSlot *after);

#endif
