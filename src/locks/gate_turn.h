/*
 * gate_turn.h
 *	  The turn among a parent's children, where moves take it at the gate.
 */
#ifndef NT_LOCKS_GATE_TURN_H
#define NT_LOCKS_GATE_TURN_H

#include "locks/advisory.h"
#include "rows/reader.h"

/*
 * Take the turn among the children of the version in the reader's slot, until commit.
 * A turn that is taken "to_move" a stored row there can be given up while it is unused.
 * The result and the ticket are as for tree_pin.
 */
extern bool tree_take_family_turn(TreeReader *reader, TreeTicket *ticket, bool to_move);

#endif
