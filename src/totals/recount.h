/*
 * recount.h
 *	  Computing totals and inherited columns afresh, to check them or to mend them.
 */
#ifndef NT_TOTALS_RECOUNT_H
#define NT_TOTALS_RECOUNT_H

#include "catalog/tree.h"

/* A callback for each row that has a wrong value.  "shape" describes its key. */
typedef void (*TreeWrongValue)(void *context, List *shape, const Datum *key,
							   const char *problem, const char *detail);

/*
 * Correct the side table for the rows of these leaves, and for the totals with these
 * names.  For either list, NIL means all.  Returns the number of rows whose totals
 * changed.
 *
 * This locks writers out of what it counts.  No write of the tree may be under way in
 * this transaction.  The totals' expressions run as the current user.
 */
extern int64 tree_totals_mend(Oid root, int number, List *leaves, List *names);
/*
 * Does this transaction have changes to a tree's totals that are not stored yet?  If
 * so, tree_totals_mend counts everything, and discards them.
 */
extern bool tree_totals_are_pending(const Tree *tree);

/*
 * Report the wrong totals among those named, for the rows at or below one level of a
 * partitioned table.  This reads with the active snapshot.
 */
extern void tree_totals_verify(Oid root, int number, Oid level, List *names,
							   TreeWrongValue report, void *context);
/* The same for the inherited columns of one leaf. */
extern void tree_inherited_verify(Relation rel, Tree *tree, TreeWrongValue report,
								  void *context);

#endif
