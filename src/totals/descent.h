/*
 * descent.h
 *	  Finding what lies below a key by asking its children.
 */
#ifndef NT_TOTALS_DESCENT_H
#define NT_TOTALS_DESCENT_H

#include "totals/sums.h"

/* Where and how to look.  The totals' expressions run as the current user. */
typedef struct TreeDescent
{
	TreeSideTable *side;
	Relation leaf; /* that has the key's row */
	const TreeView *view;
	TreeSums *pending; /* changes that the side table lacks; or NULL */
	bool is_stored;	   /* is the result to be stored, rather than shown? */
} TreeDescent;

/* What the side table and the pending changes have below a key, for one total. */
extern TreeAmount tree_descent_kept(const TreeDescent *descent, const TreeRule *total,
									const Datum *key);

/*
 * Make an extreme exact, given what is kept below the key.  This goes down only where
 * a child's is not exact either.  Returns false, and leaves the amount alone, if the
 * result is to be stored and would not be safe to store.
 */
extern bool tree_descend(const TreeDescent *descent, TreeRule *total, const Datum *key,
						 TreeAmount *amount);
/* Count any total below a key from the rows alone. */
extern TreeAmount tree_descend_all(const TreeDescent *descent, TreeRule *total,
								   const Datum *key);

/* Does a row of the total's source reference this key? */
extern bool tree_source_references(TreeRule *total, Tree *tree, const Datum *key,
								   const TreeView *view);

#endif
