/*
 * tighten.h
 *	  Making the extremes that a writer has left as mere bounds exact again.
 */
#ifndef NT_TOTALS_TIGHTEN_H
#define NT_TOTALS_TIGHTEN_H

#include "totals/sums.h"

/*
 * Call this when these changes have climbed the tree and have been stored.  It waits
 * for no writer, and leaves alone what one is in the way of.
 */
extern void tree_tighten(TreeSideTable *side, TreeSums *changes);

#endif
