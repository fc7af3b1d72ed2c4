/*
 * spot.h
 *	  Choosing and claiming the node of a row that is not stored yet.
 */
#ifndef NT_TRIGGERS_SPOT_H
#define NT_TRIGGERS_SPOT_H

#include "triggers/parent.h"

typedef struct TreeSpot
{
	TreeReader *reader;
	TreeLog *log;
	TreeParent *parent;
	TreeClaim *claim;	/* NULL if no other transaction can be adding children */
	const TreeRow *old; /* the row's stored version; NULL if it is new */
	TreeRow *row;		/* a new row's position is the one that it was given, or none */
	const TreeDirection *direction; /* the place that a tool asks for, or NULL */
	bool knows_order;				/* are the columns that sort the row computed? */
	bool is_alone;					/* is it the only row that is being written? */

	/* The result: */
	TreePosition position;
	bool is_exact; /* is that its place among its siblings, and not just a free one? */
} TreeSpot;

/* Returns false if the row does not fit, or must wait for the end of the statement. */
extern bool tree_claim_spot(TreeSpot *spot);

#endif
