/*
 * inherited.h
 *	  The values of a row's inherited columns, in the order of tree->rules.inherited.
 */
#ifndef NT_ROWS_INHERITED_H
#define NT_ROWS_INHERITED_H

#include "executor/tuptable.h"

#include "catalog/tree.h"

/*
 * Read them into an array in the current memory context.  They may point into the slot.
 */
extern NullableDatum *tree_inherited_read(const Tree *tree, TupleTableSlot *slot);
/* Copy such an array and its values into one chunk. */
extern NullableDatum *tree_inherited_copy(const Tree *tree, Relation rel,
										  const NullableDatum *values,
										  MemoryContext context);

/* Does the row hold this value in that column, bit for bit? */
extern bool tree_column_holds(TupleTableSlot *slot, AttrNumber attnum,
							  NullableDatum value);
/* The same for the inherited column that has this index. */
extern bool tree_inherited_holds(const Tree *tree, TupleTableSlot *slot, int column,
								 NullableDatum value);
/* Does it hold these values in all its inherited columns? */
extern bool tree_inherited_match(const Tree *tree, TupleTableSlot *slot,
								 const NullableDatum *values);

/* Do two versions of a row differ in an inherited column? */
extern bool tree_inherited_changed(const Tree *tree, TupleTableSlot *before,
								   TupleTableSlot *after);
/* Do they differ in a column from which an inherited one is computed? */
extern bool tree_inherited_inputs_changed(const Tree *tree, TupleTableSlot *before,
										  TupleTableSlot *after);

/* Do the two versions of a row have the same value in this column, bit for bit? */
extern bool tree_versions_agree(TupleTableSlot *slot, HeapTuple other, int attnum);

#endif
