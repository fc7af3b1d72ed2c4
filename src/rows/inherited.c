/*
 * inherited.c
 *	  Reading, copying and comparing the values of a row's inherited columns.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "rows/inherited.h"
#include "utils/datum.h"

NullableDatum *
tree_inherited_read(const Tree *tree, TupleTableSlot *slot)
{
	NullableDatum *values = palloc(tree->rules.ninherited * sizeof(NullableDatum));

	for (int i = 0; i < tree->rules.ninherited; i++)
		values[i].value =
			slot_getattr(slot, tree->rules.inherited[i], &values[i].isnull);
	return values;
}

/* Return the size of what a value points to, or 0 if it is NULL or passed by value. */
static Size
referenced_size(const Tree *tree, Relation rel, const NullableDatum *values, int column)
{
	Form_pg_attribute attribute =
		TupleDescAttr(RelationGetDescr(rel), tree->rules.inherited[column] - 1);

	if (values[column].isnull || attribute->attbyval)
		return 0;
	return datumGetSize(values[column].value, false, attribute->attlen);
}

NullableDatum *
tree_inherited_copy(const Tree *tree, Relation rel, const NullableDatum *values,
					MemoryContext context)
{
	Size header = MAXALIGN(tree->rules.ninherited * sizeof(NullableDatum));
	Size total = header;
	NullableDatum *copy;
	char *next;

	for (int i = 0; i < tree->rules.ninherited; i++)
		total += MAXALIGN(referenced_size(tree, rel, values, i));
	copy = MemoryContextAllocHuge(context, total);
	next = (char *) copy + header;
	for (int i = 0; i < tree->rules.ninherited; i++)
	{
		Size size = referenced_size(tree, rel, values, i);

		copy[i] = values[i];
		if (size > 0)
			copy[i].value =
				PointerGetDatum(memcpy(next, DatumGetPointer(values[i].value), size));
		next += MAXALIGN(size);
	}
	return copy;
}

bool
tree_column_holds(TupleTableSlot *slot, AttrNumber attnum, NullableDatum value)
{
	Form_pg_attribute attribute = TupleDescAttr(slot->tts_tupleDescriptor, attnum - 1);
	bool isnull;
	Datum stored = slot_getattr(slot, attnum, &isnull);

	if (isnull || value.isnull)
		return isnull == value.isnull;
	return datum_image_eq(stored, value.value, attribute->attbyval, attribute->attlen);
}

bool
tree_inherited_holds(const Tree *tree, TupleTableSlot *slot, int column,
					 NullableDatum value)
{
	return tree_column_holds(slot, tree->rules.inherited[column], value);
}

bool
tree_inherited_match(const Tree *tree, TupleTableSlot *slot,
					 const NullableDatum *values)
{
	for (int i = 0; i < tree->rules.ninherited; i++)
		if (!tree_inherited_holds(tree, slot, i, values[i]))
			return false;
	return true;
}

bool
tree_inherited_changed(const Tree *tree, TupleTableSlot *before, TupleTableSlot *after)
{
	for (int i = 0; i < tree->rules.ninherited; i++)
		if (tree_column_changed(before, after, tree->rules.inherited[i]))
			return true;
	return false;
}

bool
tree_inherited_inputs_changed(const Tree *tree, TupleTableSlot *before,
							  TupleTableSlot *after)
{
	int attnum = -1;

	while ((attnum = bms_next_member(tree->rules.inherited_inputs, attnum)) >= 0)
		if (tree_column_changed(before, after, (AttrNumber) attnum))
			return true;
	return false;
}

bool
tree_versions_agree(TupleTableSlot *slot, HeapTuple other, int attnum)
{
	NullableDatum value;

	value.value = heap_getattr(other, attnum, slot->tts_tupleDescriptor, &value.isnull);
	return tree_column_holds(slot, (AttrNumber) attnum, value);
}
