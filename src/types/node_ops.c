/*
 * node_ops.c
 *	  The comparison and containment operators of ni_node.
 *
 * These are declared LEAKPROOF, so none may raise an error that depends on a
 * value.  Indexes and sorts call them many times in one memory context, so none
 * may leave a detoasted copy behind.
 */
#include "postgres.h"

#include "types/node.h"

/* A value without its header. */
typedef struct Bytes
{
	const uint8 *data;
	int size;
} Bytes;

typedef int (*NodeTest)(Bytes a, Bytes b);

PG_FUNCTION_INFO_V1(ni_cmp);
PG_FUNCTION_INFO_V1(ni_eq);
PG_FUNCTION_INFO_V1(ni_ne);
PG_FUNCTION_INFO_V1(ni_lt);
PG_FUNCTION_INFO_V1(ni_le);
PG_FUNCTION_INFO_V1(ni_gt);
PG_FUNCTION_INFO_V1(ni_ge);
PG_FUNCTION_INFO_V1(ni_contained);
PG_FUNCTION_INFO_V1(ni_contains);
PG_FUNCTION_INFO_V1(ni_is_child);
PG_FUNCTION_INFO_V1(ni_is_parent);
PG_FUNCTION_INFO_V1(ni_overlaps);
PG_FUNCTION_INFO_V1(ni_smaller);
PG_FUNCTION_INFO_V1(ni_larger);

static inline NiPath
view(Bytes value)
{
	return ni_path_view(value.data, value.size);
}

/* Stored values are zero-padded, so unlike views they compare as plain bytes. */
static pg_attribute_always_inline int
compare(Bytes a, Bytes b)
{
	int order = ni_bytes_compare(a.data, b.data, Min(a.size, b.size));

	return order != 0 ? order : a.size - b.size;
}

static pg_attribute_always_inline int
contains(Bytes a, Bytes b)
{
	return ni_path_contains(view(a), view(b));
}

static inline int
is_child(Bytes a, Bytes b)
{
	return ni_path_is_child(view(a), view(b));
}

static inline int
overlaps(Bytes a, Bytes b)
{
	return contains(a, b) || contains(b, a);
}

/* False if the value is toasted. */
static pg_attribute_always_inline bool
unpack(const struct varlena *value, Bytes *bytes)
{
	if (likely(VARATT_IS_SHORT(value)))
	{
		*bytes = (Bytes){(const uint8 *) VARDATA_SHORT(value),
						 VARSIZE_SHORT(value) - VARHDRSZ_SHORT};
		return likely(!VARATT_IS_EXTERNAL(value));
	}
	*bytes = (Bytes){(const uint8 *) VARDATA(value), VARSIZE(value) - VARHDRSZ};
	return likely(!VARATT_IS_COMPRESSED(value));
}

static pg_noinline int
apply_to_toasted(NodeTest test, struct varlena *a, struct varlena *b)
{
	struct varlena *plain_a = pg_detoast_datum_packed(a);
	struct varlena *plain_b = pg_detoast_datum_packed(b);
	Bytes a_bytes;
	Bytes b_bytes;
	int result;

	(void) unpack(plain_a, &a_bytes);
	(void) unpack(plain_b, &b_bytes);
	result = test(a_bytes, b_bytes);
	if (plain_a != a)
		pfree(plain_a);
	if (plain_b != b)
		pfree(plain_b);
	return result;
}

/* Inlined with a constant test, this leaves each operator without indirection. */
static pg_attribute_always_inline int
apply(NodeTest test, Datum first, Datum second)
{
	struct varlena *a = (struct varlena *) DatumGetPointer(first);
	struct varlena *b = (struct varlena *) DatumGetPointer(second);
	Bytes a_bytes;
	Bytes b_bytes;

	if (likely(unpack(a, &a_bytes) && unpack(b, &b_bytes)))
		return test(a_bytes, b_bytes);
	return apply_to_toasted(test, a, b);
}

int
ni_node_compare(Datum a, Datum b)
{
	return apply(compare, a, b);
}

static pg_attribute_always_inline int
compare_arguments(FunctionCallInfo fcinfo)
{
	return apply(compare, PG_GETARG_DATUM(0), PG_GETARG_DATUM(1));
}

Datum
ni_cmp(PG_FUNCTION_ARGS)
{
	int order = compare_arguments(fcinfo);

	PG_RETURN_INT32((order > 0) - (order < 0));
}

Datum
ni_eq(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(compare_arguments(fcinfo) == 0);
}

Datum
ni_ne(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(compare_arguments(fcinfo) != 0);
}

Datum
ni_lt(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(compare_arguments(fcinfo) < 0);
}

Datum
ni_le(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(compare_arguments(fcinfo) <= 0);
}

Datum
ni_gt(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(compare_arguments(fcinfo) > 0);
}

Datum
ni_ge(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(compare_arguments(fcinfo) >= 0);
}

Datum
ni_smaller(PG_FUNCTION_ARGS)
{
	return PG_GETARG_DATUM(compare_arguments(fcinfo) <= 0 ? 0 : 1);
}

Datum
ni_larger(PG_FUNCTION_ARGS)
{
	return PG_GETARG_DATUM(compare_arguments(fcinfo) >= 0 ? 0 : 1);
}

Datum
ni_contained(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(apply(contains, PG_GETARG_DATUM(1), PG_GETARG_DATUM(0)));
}

Datum
ni_contains(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(apply(contains, PG_GETARG_DATUM(0), PG_GETARG_DATUM(1)));
}

Datum
ni_is_child(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(apply(is_child, PG_GETARG_DATUM(0), PG_GETARG_DATUM(1)));
}

Datum
ni_is_parent(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(apply(is_child, PG_GETARG_DATUM(1), PG_GETARG_DATUM(0)));
}

Datum
ni_overlaps(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(apply(overlaps, PG_GETARG_DATUM(0), PG_GETARG_DATUM(1)));
}
