/*
 * carry.h
 *	  From entries of a ledger to the change of what lies below each key.
 */
#ifndef NT_TOTALS_CARRY_H
#define NT_TOTALS_CARRY_H

#include "totals/ledger.h"
#include "totals/sums.h"

/* What the entries are summed with.  Nothing here locks or writes. */
typedef struct TreeCarry
{
	TreeLedger *ledger;
	TreeSums *sums; /* empty at first; its memory context is the current one */
	TreeSideTable *side;
	TreeView view;
} TreeCarry;

/* Sum the pending entries from "first" to before "end", and carry them up the tree. */
extern void tree_carry(TreeCarry *carry, int64 first, int64 end);
/* What the side table has below a key.  It is read once, and is empty for a new key. */
extern const TreeAmount *tree_carry_stored(TreeCarry *carry, TreeSum *sum);

#endif
