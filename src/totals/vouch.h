/*
 * vouch.h
 *	  Whether a reader's snapshot shows the slots that belong to its rows.
 */
#ifndef NT_TOTALS_VOUCH_H
#define NT_TOTALS_VOUCH_H

#include "totals/slots.h"

/* What one place in a query has found out, for one total and one snapshot. */
typedef struct TreeVouched
{
	MemoryContext context; /* set by the caller; all else begins as zeros */

	Oid rule; /* its trigger */
	TransactionId xmin;
	TransactionId xmax;
	uint32 running;

	bool has_slots;
	bool is_replica;
	List *leaves; /* of a replica */
} TreeVouched;

/* Raise 40001 if the active snapshot is older than the total.  This comes first. */
extern void tree_vouch_for_total(TreeVouched *vouched, const TreeRule *rule);
/*
 * Raise 40001 or 55000 unless the slots in the active snapshot give this total for the
 * rows of a leaf.  It may run the total's expression, as the current user.
 */
extern void tree_vouch_for_slots(TreeVouched *vouched, const TreeSlots *slots,
								 const TreeRule *rule, Oid leaf);

#endif
