/*
 * totals.h
 *	  Keeping totals right as a tree and its sources are written.  See README.
 *
 * Writes are first collected (collect.h), and then settled by the functions here.
 */
#ifndef NT_TOTALS_TOTALS_H
#define NT_TOTALS_TOTALS_H

#include "totals/collect.h"

/*
 * Apply the pending entries of the table with this root, if it has any.  Every write of
 * the table must have been collected and its trees settled, so that their locks are
 * held.  What sources add to a missing row waits for that row, or for the commit.
 */
extern void tree_totals_settle(Oid root);
/* The roots of the tables that may have pending or parked entries. */
extern List *tree_totals_pending(void);
/* Make all parked entries pending, since others may have supplied the missing rows. */
extern void tree_totals_look_again(void);
/* Apply all that is left, as the transaction is about to commit. */
extern void tree_totals_settle_at_commit(void);

#endif
