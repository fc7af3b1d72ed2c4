/*
 * values.h
 *	  Running the expressions of totals over rows, as the current user.
 */
#ifndef NT_TOTALS_VALUES_H
#define NT_TOTALS_VALUES_H

#include "rules/expression.h"
#include "totals/amount.h"

/* The expressions that one job has prepared.  It needs no closing. */
typedef struct TreeEvaluator
{
	MemoryContext context; /* set by the caller; all else begins as zeros */
	List *prepared;
	ExprContext *row_context;
} TreeEvaluator;

/* A row of a tree's leaf, or of a source. */
typedef struct TreeCountedRow
{
	Relation rel;
	const Tree *tree; /* that has the rules for this table */
	TupleTableSlot *slot;
} TreeCountedRow;

/*
 * What a row adds to a total, whether or not it is skipped.  The result lasts until the
 * evaluator's next use.  Raises 22003 for a term of a sum that is not finite.
 */
extern TreeAmount tree_total_value(TreeEvaluator *evaluator, TreeRule *total,
								   TreeCountedRow row);
/* Does the total skip this row of the tree? */
extern bool tree_total_skips(TreeEvaluator *evaluator, TreeRule *total,
							 TreeCountedRow row);
/*
 * The columns in the side table of the totals that skip this row.  Unless "wanted" is
 * NULL, only the totals with those columns are asked.
 */
extern Bitmapset *tree_totals_skipping(TreeEvaluator *evaluator, TreeCountedRow row,
									   const Bitmapset *wanted);

/* Resolve a total's rule, and raise 55000 if this source does not fit it. */
extern void tree_total_bind_source(TreeRule *total, Relation source, const Tree *tree);
/*
 * Raise 42501 unless the tree's owner may read the whole source.  An owner can store a
 * rule that names any table as its source, and our scans ignore privileges.
 */
extern void tree_total_require_readable(const TreeRule *total);

/* Is one of these expressions running? */
extern bool tree_values_are_running(void);
/* Raise 27000 if so.  Whatever is about to change a ledger calls this. */
extern void tree_values_require_idle(void);
/* For the callbacks: this subtransaction and all later ones are over. */
extern void tree_values_rollback(SubTransactionId subxact);

#endif
