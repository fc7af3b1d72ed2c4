/*
 * parking.h
 *	  Amounts that wait for a missing row, out of the way of later statements.
 */
#ifndef NT_TOTALS_PARKING_H
#define NT_TOTALS_PARKING_H

#include "totals/ledger.h"

/* Set aside what sources add to a key that has no row: one amount for each total. */
extern void tree_park(TreeLedger *ledger, Tree *tree, const Datum *key,
					  const TreeAmount *amounts);
/*
 * Return to the ledger what was set aside for the keys of its pending entries, from the
 * one with this index on.
 */
extern void tree_unpark_mentioned(TreeLedger *ledger, int64 first);
/* Return to the ledger all that was set aside. */
extern void tree_unpark_all(TreeLedger *ledger);

#endif
