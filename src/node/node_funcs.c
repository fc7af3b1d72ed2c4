/*
 * node_funcs.c
 *	  The SQL functions that go from a node to its relatives.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/array.h"

#include "node/node.h"

PG_FUNCTION_INFO_V1(ni_tag);
PG_FUNCTION_INFO_V1(ni_with_tag);
PG_FUNCTION_INFO_V1(ni_depth);
PG_FUNCTION_INFO_V1(ni_parent);
PG_FUNCTION_INFO_V1(ni_ancestor);
PG_FUNCTION_INFO_V1(ni_prefix);
PG_FUNCTION_INFO_V1(ni_lineage);
PG_FUNCTION_INFO_V1(ni_child);
PG_FUNCTION_INFO_V1(ni_sibling_number);
PG_FUNCTION_INFO_V1(ni_next_sibling);
PG_FUNCTION_INFO_V1(ni_between);
PG_FUNCTION_INFO_V1(ni_distance);
PG_FUNCTION_INFO_V1(ni_common_ancestor);
PG_FUNCTION_INFO_V1(ni_common_ancestor_step);
PG_FUNCTION_INFO_V1(ni_common_ancestor_combine);
PG_FUNCTION_INFO_V1(ni_common_ancestor_final);
PG_FUNCTION_INFO_V1(ni_reroot);

/* The second argument, which counts levels. */
static int32
get_level_count(FunctionCallInfo fcinfo, const char *name)
{
	int32 count = PG_GETARG_INT32(1);

	if (count < 0)
		ereport(
			ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("%s must not be negative", name),
			errdetail("The value given is %d.", count),
			errhint("ni_ancestor counts levels up from a node, and ni_prefix counts "
					"them down from the top."));
	return count;
}

/* Split a node at its last level; false for the top. */
static bool
split_last_level(NiPath node, NiPath *parent, int64_t *sibling_number)
{
	int offset;
	bool refines;

	*parent = ni_path_parent(node);
	offset = parent->nibbles;
	return ni_path_next(node, &offset, sibling_number, &refines);
}

Datum
ni_tag(PG_FUNCTION_ARGS)
{
	int64_t tag;

	if (!ni_path_tag(PG_GETARG_NI_PATH(0), &tag))
		PG_RETURN_NULL();
	PG_RETURN_INT64(tag);
}

Datum
ni_with_tag(PG_FUNCTION_ARGS)
{
	int64_t tag = PG_ARGISNULL(1) ? 0 : PG_GETARG_INT64(1);

	if (PG_ARGISNULL(0))
		PG_RETURN_NULL();
	return ni_node_with_tag(PG_GETARG_NI_PATH(0), PG_ARGISNULL(1) ? NULL : &tag);
}

Datum
ni_depth(PG_FUNCTION_ARGS)
{
	PG_RETURN_INT32(ni_path_depth(PG_GETARG_NI_PATH(0)));
}

Datum
ni_parent(PG_FUNCTION_ARGS)
{
	NiPath node = PG_GETARG_NI_PATH(0);

	if (ni_path_is_top(node))
		PG_RETURN_NULL();
	return ni_node_from_path(ni_path_parent(node));
}

Datum
ni_ancestor(PG_FUNCTION_ARGS)
{
	NiPath node = PG_GETARG_NI_PATH(0);
	int depth = ni_path_depth(node) - get_level_count(fcinfo, "levels");

	if (depth < 0)
		PG_RETURN_NULL();
	return ni_node_from_path(ni_path_prefix(node, depth));
}

Datum
ni_prefix(PG_FUNCTION_ARGS)
{
	NiPath node = PG_GETARG_NI_PATH(0);
	int32 depth = get_level_count(fcinfo, "depth");
	NiPath prefix = ni_path_prefix(node, depth);

	if (prefix.nibbles == node.nibbles && ni_path_depth(node) < depth)
		PG_RETURN_NULL();
	return ni_node_from_path(prefix);
}

Datum
ni_lineage(PG_FUNCTION_ARGS)
{
	NiPath node = PG_GETARG_NI_PATH(0);
	NiPath ancestor = ni_path_top(node);
	int depth = ni_path_depth(node);
	Datum *ancestors = palloc(depth * sizeof(Datum));

	for (int i = 0; i < depth; i++)
	{
		CHECK_FOR_INTERRUPTS();
		ancestor.nibbles = ni_path_level_end(node, ancestor.nibbles);
		ancestors[i] = ni_node_from_path(ancestor);
	}
	PG_RETURN_ARRAYTYPE_P(construct_array(ancestors, depth,
										  ni_result_element_type(fcinfo->flinfo), -1,
										  false, TYPALIGN_INT));
}

Datum
ni_child(PG_FUNCTION_ARGS)
{
	return ni_node_child(PG_GETARG_NI_PATH(0), PG_GETARG_INT64(1));
}

Datum
ni_sibling_number(PG_FUNCTION_ARGS)
{
	NiPath parent;
	int64_t number;

	if (!split_last_level(PG_GETARG_NI_PATH(0), &parent, &number))
		PG_RETURN_NULL();
	PG_RETURN_INT64(number);
}

Datum
ni_next_sibling(PG_FUNCTION_ARGS)
{
	NiPath node = PG_GETARG_NI_PATH(0);
	NiPath parent;
	int64_t number;

	if (!split_last_level(node, &parent, &number))
		PG_RETURN_NULL();
	if (number == PG_INT64_MAX)
		ereport(
			ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
			errmsg("sibling number after node \"%s\" is out of range for type bigint",
				   ni_node_describe(node)),
			errhint("ni_between(parent, node, NULL) finds a later position."));
	return ni_node_child(parent, number + 1);
}

/* Read one end of a gap among parent's children into *end; NULL if it is open. */
static const NiPath *
get_gap_end(FunctionCallInfo fcinfo, int argno, NiPath parent, NiPath *end)
{
	if (PG_ARGISNULL(argno))
		return NULL;
	*end = PG_GETARG_NI_PATH(argno);
	if (!ni_path_is_child(*end, parent))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("node \"%s\" is not a child of node \"%s\"",
					   ni_node_describe(*end), ni_node_describe(parent)),
				errhint("Pass children of the parent, or NULL for an open end."));
	return end;
}

Datum
ni_between(PG_FUNCTION_ARGS)
{
	NiPath parent;
	NiPath ends[2];
	const NiPath *after;
	const NiPath *before;

	if (PG_ARGISNULL(0))
		PG_RETURN_NULL();
	parent = PG_GETARG_NI_PATH(0);
	after = get_gap_end(fcinfo, 1, parent, &ends[0]);
	before = get_gap_end(fcinfo, 2, parent, &ends[1]);

	if (after && before && ni_path_compare(*after, *before) >= 0)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("node \"%s\" does not come before node \"%s\"",
					   ni_node_describe(*after), ni_node_describe(*before)),
				errhint("Pass two different children, the earlier one first."));
	return ni_node_between(parent, after, before);
}

Datum
ni_distance(PG_FUNCTION_ARGS)
{
	NiPath node = PG_GETARG_NI_PATH(0);
	NiPath ancestor = PG_GETARG_NI_PATH(1);

	if (!ni_path_contains(ancestor, node))
		PG_RETURN_NULL();
	PG_RETURN_INT32(ni_path_depth(node) - ni_path_depth(ancestor));
}

Datum
ni_common_ancestor(PG_FUNCTION_ARGS)
{
	NiPath a = PG_GETARG_NI_PATH(0);
	NiPath b = PG_GETARG_NI_PATH(1);

	if (!ni_path_same_forest(a, b))
		PG_RETURN_NULL();
	return ni_node_from_path(ni_path_common_ancestor(a, b));
}

/*
 * The state of the aggregate ni_common_ancestor is an array.  It is empty before the
 * first node, and then holds the result so far, which is NULL once two forests have
 * met.  A state that is NULL itself could not say that: where workers' states are
 * combined, the server takes it for one that has seen no row.
 */
static NullableDatum
result_of_state(ArrayType *state)
{
	NullableDatum result;
	int first = 1;

	result.value = array_get_element(PointerGetDatum(state), 1, &first, -1, -1, false,
									 TYPALIGN_INT, &result.isnull);
	return result;
}

/* Return the state after one more result.  It seldom changes, and is then not copied.
 */
static ArrayType *
advance_state(ArrayType *state, NullableDatum next)
{
	int one = 1;

	if (ARR_NDIM(state) > 0 && !next.isnull)
	{
		NullableDatum result = result_of_state(state);
		NiPath node = DatumGetNiPath(next.value);
		NiPath common;

		if (result.isnull)
			return state;
		common = DatumGetNiPath(result.value);
		if (ni_path_contains(common, node))
			return state;
		next.isnull = !ni_path_same_forest(common, node);
		if (!next.isnull)
			next.value = ni_node_from_path(ni_path_common_ancestor(common, node));
	}
	return construct_md_array(&next.value, &next.isnull, 1, &one, &one,
							  ARR_ELEMTYPE(state), -1, false, TYPALIGN_INT);
}

Datum
ni_common_ancestor_step(PG_FUNCTION_ARGS)
{
	PG_RETURN_ARRAYTYPE_P(advance_state(PG_GETARG_ARRAYTYPE_P(0), fcinfo->args[1]));
}

Datum
ni_common_ancestor_combine(PG_FUNCTION_ARGS)
{
	ArrayType *state = PG_GETARG_ARRAYTYPE_P(0);
	ArrayType *other = PG_GETARG_ARRAYTYPE_P(1);

	if (ARR_NDIM(other) == 0)
		PG_RETURN_ARRAYTYPE_P(state);
	PG_RETURN_ARRAYTYPE_P(advance_state(state, result_of_state(other)));
}

Datum
ni_common_ancestor_final(PG_FUNCTION_ARGS)
{
	NullableDatum result = result_of_state(PG_GETARG_ARRAYTYPE_P(0));

	if (result.isnull)
		PG_RETURN_NULL();
	return ni_node_from_path(DatumGetNiPath(result.value));
}

Datum
ni_reroot(PG_FUNCTION_ARGS)
{
	NiPath node = PG_GETARG_NI_PATH(0);
	NiPath old_root = PG_GETARG_NI_PATH(1);

	if (!ni_path_contains(old_root, node))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("node \"%s\" is not in the subtree of node \"%s\"",
					   ni_node_describe(node), ni_node_describe(old_root)),
				errhint("Select the rows to move with \"node <@ old_root\"."));
	return ni_node_reroot(node, old_root, PG_GETARG_NI_PATH(2));
}
