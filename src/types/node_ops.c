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

/* Its arguments are not toasted. */
typedef int (*NodeTest)(const struct varlena *a, const struct varlena *b);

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
view(const struct varlena *value)
{
	return ni_path_view((const uint8_t *) VARDATA_ANY(value), VARSIZE_ANY_EXHDR(value));
}

/* Stored values are zero-padded, so unlike views they compare as plain bytes. */
static pg_attribute_always_inline int
compare(const struct varlena *a, const struct varlena *b)
{
	const uint8 *a_data = (const uint8 *) VARDATA_ANY(a);
	const uint8 *b_data = (const uint8 *) VARDATA_ANY(b);
	int a_bytes = VARSIZE_ANY_EXHDR(a);
	int b_bytes = VARSIZE_ANY_EXHDR(b);
	int order = ni_bytes_compare(a_data, b_data, Min(a_bytes, b_bytes));

	return order != 0 ? order : a_bytes - b_bytes;
}

static inline int
contains(const struct varlena *a, const struct varlena *b)
{
	return ni_path_contains(view(a), view(b));
}

static inline int
is_child(const struct varlena *a, const struct varlena *b)
{
	return ni_path_is_child(view(a), view(b));
}

static inline int
overlaps(const struct varlena *a, const struct varlena *b)
{
	return contains(a, b) || contains(b, a);
}

static pg_noinline int
apply_to_toasted(NodeTest test, struct varlena *a, struct varlena *b)
{
	struct varlena *plain_a = pg_detoast_datum_packed(a);
	struct varlena *plain_b = pg_detoast_datum_packed(b);
	int result = test(plain_a, plain_b);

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

	/* Stored values have short headers and computed ones long; each gets its code. */
	if (VARATT_IS_SHORT(a) && !VARATT_IS_EXTERNAL(a) && VARATT_IS_4B_U(b))
		return test(a, b);
	if (unlikely(VARATT_IS_EXTERNAL(a) || VARATT_IS_COMPRESSED(a) ||
				 VARATT_IS_EXTERNAL(b) || VARATT_IS_COMPRESSED(b)))
		return apply_to_toasted(test, a, b);
	return test(a, b);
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
