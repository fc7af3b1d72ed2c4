/*
 * inherit.h
 *	  Computing a row's inherited columns from its parent's.
 */
#ifndef NT_RULES_INHERIT_H
#define NT_RULES_INHERIT_H

#include "executor/tuptable.h"

#include "catalog/tree.h"

typedef struct TreeInheritor TreeInheritor;

/*
 * Prepare all the inherited columns of a table.  The result lives in the current memory
 * context, and needs no closing.
 */
extern TreeInheritor *tree_inheritor_open(Relation rel, Tree *tree);

/*
 * Compute one value for each of tree->rules.inherited, given the parent's, or NULL for
 * a root.  They have the column's type and typmod, are detoasted, and are copies in
 * the current memory context.  The expressions run as the current user.  "values" may
 * be the same array as "parent".
 */
extern void tree_inherit(TreeInheritor *inheritor, TupleTableSlot *row,
						 const NullableDatum *parent, NullableDatum *values);

#endif
