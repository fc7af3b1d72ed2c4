/*
 * readable.h
 *	  Whether a reader's snapshot shows the subtotals that belong to its rows.
 */
#ifndef NT_TOTALS_READABLE_H
#define NT_TOTALS_READABLE_H

#include "totals/side_table.h"

/* What one call in a query has checked already, for one total and one snapshot. */
typedef struct TreeTotalChecks
{
	MemoryContext context; /* set by the caller; all else begins as zeros */

	Oid rule; /* the trigger that defines the total */
	TransactionId xmin;
	TransactionId xmax;
	uint32 running; /* the number of transactions that the snapshot sees running */

	bool is_complete; /* has the side table passed its checks? */
	bool is_replica;
	List *leaves; /* on a replica, those whose subscription has been checked */
} TreeTotalChecks;

/* Raise 40001 if the active snapshot is older than the total.  Call this first. */
extern void tree_total_require_visible(TreeTotalChecks *checks, const TreeRule *rule);
/*
 * Raise 40001 or 55000 unless the subtotals in the active snapshot give this total for
 * the rows of a leaf.  This may run the total's expression, as the current user.
 */
extern void tree_total_require_complete(TreeTotalChecks *checks,
										const TreeSideTable *side, const TreeRule *rule,
										Oid leaf);

#endif
