/*
 * total_truncate.h
 *	  Counting totals afresh after TRUNCATE.
 *
 * These do nothing for a tree without totals.
 */
#ifndef NT_TRIGGERS_TOTAL_TRUNCATE_H
#define NT_TRIGGERS_TOTAL_TRUNCATE_H

#include "catalog/tree.h"

/* A plain table or a partition has been truncated. */
extern void tree_totals_recount_leaf(Relation leaf, const Tree *tree);
/* A source of this tree has been truncated, or its side table. */
extern void tree_totals_recount_for(Relation root, const Tree *tree, Oid truncated);

/* For the callback: the transaction has ended. */
extern void tree_truncations_forget(void);

#endif
