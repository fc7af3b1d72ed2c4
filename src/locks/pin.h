/*
 * pin.h
 *	  Keeping a row from moving, without keeping out others who do the same.
 */
#ifndef NT_LOCKS_PIN_H
#define NT_LOCKS_PIN_H

#include "locks/advisory.h"
#include "locks/holders.h"
#include "rows/reader.h"

/*
 * Pin the version in the reader's slot until commit.  False if it needs a newer
 * snapshot.  The caller keeps the ticket from one try to the next, and then returns it.
 * With "turn", the turn at the row's gate is taken together with the pin.
 */
extern bool tree_pin(TreeReader *reader, TreeTicket *ticket, bool turn);

/*
 * If a mover or a reserver is among these holders of a row, wait for it with the row's
 * ticket.  Otherwise return the ticket, and false.
 */
extern bool tree_wait_for_mover(TreeReader *reader, ItemPointerData tid,
								const TreeHolders *holders, TreeGate *gate,
								TreeTicket *ticket);

/* Let those who have the row's ticket go first, unless they may be waiting for us. */
extern void tree_yield_to_tickets(TreeReader *reader, const TreeRow *row,
								  TreeGate *gate);

/* Would a child of the one version be right under the other? */
extern bool tree_serves_alike(const Tree *tree, TupleTableSlot *version,
							  TupleTableSlot *newer);

#endif
