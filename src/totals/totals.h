/*
 * totals.h
 *	  Keeping totals right as a tree and its sources are written.  See README.
 */
#ifndef NT_TOTALS_TOTALS_H
#define NT_TOTALS_TOTALS_H

#include "commands/trigger.h"

#include "rules/expression.h"
#include "totals/amount.h"

extern void tree_totals_init(void);

/*
 * Note a write of one row of a tree that has totals.  A version is NULL for an insert
 * or a delete.  This runs the totals' expressions, as the current user.
 */
extern void tree_totals_collect(Relation rel, Tree *tree, TupleTableSlot *before,
								TupleTableSlot *after);
/* The same for the write that an AFTER trigger fires for. */
extern void tree_totals_collect_event(const TriggerData *event, Tree *tree);
/* ... on one of the tree's sources. */
extern void tree_totals_collect_source(const TriggerData *event, Tree *tree);

/*
 * Apply what has been noted for the tree with this root, if anything.  Every write of
 * the tree must have been noted and settled, so that its locks are held.  What sources
 * add to a missing row waits for that row, or the commit.
 */
extern void tree_totals_settle(Oid root);
/* The roots of the trees for which something that was noted may not be applied. */
extern List *tree_totals_pending(void);
/* Have the next call look again for missing rows, which others may have supplied. */
extern void tree_totals_look_again(void);

/* What a row adds to a total, in the context's memory.  Raises 22003 unless finite. */
extern TreeAmount tree_total_value(const TreeFormula *formula, ExprContext *context,
								   TupleTableSlot *row);
/* Resolve a total's rule, and raise 55000 if this source does not fit it. */
extern void tree_total_bind_source(TreeRule *rule, Relation source, const Tree *tree);

#endif
