/*
 * node_casts.c
 *	  ni_node to and from arrays of numbers, and from hierarchyid.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/array.h"

#include "core/hierarchyid.h"
#include "node/node.h"

PG_FUNCTION_INFO_V1(ni_node_from_array);
PG_FUNCTION_INFO_V1(ni_node_to_array);
PG_FUNCTION_INFO_V1(ni_from_hierarchyid);

/* Takes integer[] as well as bigint[], because ARRAY[1, 2] is the former. */
Datum
ni_node_from_array(PG_FUNCTION_ARGS)
{
	ArrayType *array = PG_GETARG_ARRAYTYPE_P(0);
	int count = ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array));
	NiPathBuf buf;
	ArrayIterator iterator;
	Datum element;
	bool isnull;

	if (ARR_NDIM(array) > 1)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("cannot make a node of an array with %d dimensions",
					   ARR_NDIM(array)),
				errhint("Use one dimension, with one number for each level."));
	if (array_contains_nulls(array))
		ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
				errmsg("cannot make a node of an array that contains nulls"),
				errhint("Give a number for each level."));

	buf = ni_node_begin(Min(count, 2 * NI_PATH_MAX_BYTES) * NI_PATH_MAX_NUMBER_NIBBLES);
	iterator = array_create_iterator(array, 0, NULL);
	while (array_iterate(iterator, &element, &isnull))
	{
		int64 number = ARR_ELEMTYPE(array) == INT8OID ? DatumGetInt64(element)
													  : DatumGetInt32(element);

		if (!ni_path_append_number(&buf, number, false))
			ni_node_too_long(NULL);
	}
	array_free_iterator(iterator);
	return ni_node_finish(&buf);
}

Datum
ni_node_to_array(PG_FUNCTION_ARGS)
{
	NiPath node = PG_GETARG_NI_PATH(0);
	Datum *numbers = palloc(node.nibbles * sizeof(Datum));
	int count = 0;
	int offset = ni_path_top(node).nibbles;
	int64_t number;
	bool refines;

	while (ni_path_next(node, &offset, &number, &refines))
	{
		if (refines)
			ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					errmsg("node \"%s\" has no array form", ni_node_describe(node)),
					errdetail("Its position at depth %d is refined.", count),
					errhint("Use the node's text, or its ancestors from ni_lineage."));
		numbers[count++] = Int64GetDatum(number);
	}
	PG_RETURN_ARRAYTYPE_P(construct_array(numbers, count, INT8OID, sizeof(int64),
										  FLOAT8PASSBYVAL, TYPALIGN_DOUBLE));
}

static int
hierarchyid_detail(NiHierarchyidResult result, int bit)
{
	if (result == NI_HIERARCHYID_NO_RANGE)
		return errdetail("No number starts as the one at bit %d does.", bit);
	if (result == NI_HIERARCHYID_FILLER)
		return errdetail("Bit %d is a fixed bit, and has the wrong value.", bit);
	return errdetail("The value ends in the middle of a level.");
}

Datum
ni_from_hierarchyid(PG_FUNCTION_ARGS)
{
	bytea *value = PG_GETARG_BYTEA_PP(0);
	size_t bytes = VARSIZE_ANY_EXHDR(value);
	NiPathBuf buf =
		ni_node_begin(Min(bytes, NI_PATH_MAX_BYTES) * NI_HIERARCHYID_GROWTH);
	size_t where;
	NiHierarchyidResult result = ni_hierarchyid_decode(
		(const uint8_t *) VARDATA_ANY(value), bytes, &buf, &where);

	if (result == NI_HIERARCHYID_TOO_LONG)
		ni_node_too_long(NULL);
	if (result != NI_HIERARCHYID_OK)
		ereport(
			ERROR, errcode(ERRCODE_INVALID_BINARY_REPRESENTATION),
			errmsg("invalid hierarchyid value"),
			hierarchyid_detail(result, (int) where + 1),
			errhint("Pass the value's bytes, as in decode('5AC0', 'hex').  Text such "
					"as '/1/1/' casts to ni_node directly."));
	return ni_node_finish(&buf);
}
