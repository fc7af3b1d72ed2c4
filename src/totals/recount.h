/*
 * recount.h
 *	  Computing totals and inherited columns afresh, to check them or to mend them.
 */
#ifndef NT_TOTALS_RECOUNT_H
#define NT_TOTALS_RECOUNT_H

#include "catalog/tree.h"

/* Told of a row whose value is wrong.  Its key has the shape that is given. */
typedef void (*TreeWrongValue)(void *context, List *shape, const Datum *key,
							   const char *problem, const char *detail);

/*
 * Make the side table right for the rows of these leaves, and for the totals with these
 * names; NIL is all.  Writers are locked out of what is counted, and no write of the
 * tree may be under way in this transaction.  It runs the expressions as the current
 * user. Returns the number of rows whose totals changed.
 */
extern int64 tree_totals_mend(Oid root, int number, List *leaves, List *names);
/*
 * Has this transaction changes of a tree's totals that are not stored yet?  Then
 * tree_totals_mend counts everything, and makes them void.
 */
extern bool tree_totals_are_pending(const Tree *tree);

/* Report what is wrong in the active snapshot, among the totals in the list. */
extern void tree_totals_verify(Oid root, int number, Oid level, List *names,
							   TreeWrongValue report, void *context);
/* The same for the inherited columns of one leaf. */
extern void tree_inherited_verify(Relation rel, Tree *tree, TreeWrongValue report,
								  void *context);

#endif
