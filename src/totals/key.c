/*
 * key.c
 *	  The key that names a row to its totals.
 */
#include "postgres.h"

#include "catalog/options.h"
#include "catalog/pg_type_d.h"
#include "parser/parse_coerce.h"
#include "totals/key.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"

List *
tree_key_columns(const Tree *tree, List *shape, bool of_parent)
{
	List *columns = NIL;
	ListCell *cell;

	foreach(cell, shape)
		columns = lappend_int(columns, tree->keys[lfirst_int(cell)].attnum);
	if (of_parent)
		llast_int(columns) = tree->options.parent;
	return columns;
}

/* All integers are int8 in a key. */
static Datum
widen(Datum value, Form_pg_attribute column)
{
	if (!column->attbyval || column->attlen > (int) sizeof(int32) ||
		!(tree_is_integer(column->atttypid) ||
		  tree_is_integer(getBaseType(column->atttypid))))
		return value;
	return Int64GetDatum(column->attlen == sizeof(int32) ? DatumGetInt32(value)
														 : DatumGetInt16(value));
}

bool
tree_key_read(TupleTableSlot *slot, List *columns, Datum *key)
{
	for (int i = 0; i < list_length(columns); i++)
	{
		int attnum = list_nth_int(columns, i);
		bool isnull;
		Datum value = slot_getattr(slot, attnum, &isnull);

		if (isnull)
			return false;
		key[i] = widen(value, TupleDescAttr(slot->tts_tupleDescriptor, attnum - 1));
	}
	return true;
}

void
tree_key_copy(const Tree *tree, List *shape, const Datum *from, Datum *to)
{
	for (int i = 0; i < list_length(shape); i++)
	{
		const TreeKey *part = &tree->keys[list_nth_int(shape, i)];

		to[i] = part->length == -1 ? PointerGetDatum(PG_DETOAST_DATUM_COPY(from[i]))
								   : datumCopy(from[i], part->by_value, part->length);
	}
}

int
tree_key_compare(Tree *tree, List *shape, const Datum *a, const Datum *b)
{
	int order = 0;

	for (int i = 0; i < list_length(shape) && order == 0; i++)
		order = ApplySortComparator(a[i], false, b[i], false,
									&tree->keys[list_nth_int(shape, i)].sort);
	return order;
}

bool
tree_key_accepts(const TreeKey *part, Oid column_type)
{
	Oid type = getBaseType(column_type);

	return part->type == INT8OID ? tree_is_integer(type)
								 : IsBinaryCoercible(type, part->type);
}
