/*
 * parking.h
 *	  Amounts that wait for a missing row, out of the way of later statements.
 */
#ifndef NT_TOTALS_PARKING_H
#define NT_TOTALS_PARKING_H

#include "totals/ledger.h"

/* Set aside what sources add to a key that has no row, with an amount for each total.
 */
extern void tree_park(TreeLedger *ledger, Tree *tree, const Datum *key,
					  const TreeAmount *amounts);
/* Make pending again what was set aside for the keys of the pending entries. */
extern void tree_unpark_mentioned(TreeLedger *ledger);
/* The same for all keys. */
extern void tree_unpark_all(TreeLedger *ledger);
/* Undo all that was done since this subtransaction began.  Cannot fail. */
extern void tree_parking_rollback(TreeLedger *ledger, SubTransactionId subxact);

#endif
