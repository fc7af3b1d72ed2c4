/*
 * collect.h
 *	  Entering in the ledger each row version that comes or goes.
 *
 * These functions run the totals' expressions, as the current user.
 */
#ifndef NT_TOTALS_COLLECT_H
#define NT_TOTALS_COLLECT_H

#include "commands/trigger.h"

#include "totals/values.h"

/*
 * Enter a write of one row of a tree that has totals.  "before" is NULL for an insert,
 * and "after" for a delete.
 */
extern void tree_totals_collect(Relation rel, Tree *tree, TupleTableSlot *before,
								TupleTableSlot *after);
/* The same for the write that an AFTER row trigger on the tree fires for. */
extern void tree_totals_collect_event(const TriggerData *event, Tree *tree);
/* The same for an AFTER row trigger on one of the tree's sources. */
extern void tree_totals_collect_source(const TriggerData *event, Tree *tree);

/* At a statement's end: free the prepared expressions, unless one is running. */
extern void tree_collect_release(void);
/* For the callbacks: the same, once this subtransaction and all later ones are over. */
extern void tree_collect_rollback(SubTransactionId subxact);

#endif
