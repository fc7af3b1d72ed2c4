/*
 * fill.h
 *	  Filling the tree columns of a table that is being attached.
 */
#ifndef NT_SCHEMA_FILL_H
#define NT_SCHEMA_FILL_H

#include "catalog/tree.h"

/*
 * Number the table, in the order of the tree's order columns if it has any, and
 * store the positions without firing the user's triggers.  The table is locked and
 * not open.  Returns the number of rows.
 */
extern int64 tree_fill(Tree *tree, bool rewrite);
/*
 * The same for a leaf that has all its parts, and for its inherited columns too.  It
 * writes only what is wrong, and leaves no trigger event pending.
 */
extern void tree_refill(Oid leaf, int number);

#endif
