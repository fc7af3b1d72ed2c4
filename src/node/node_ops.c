/*
 * node_ops.c
 *	  The comparison and containment operators of ni_node.
 *
 * These are declared LEAKPROOF, so none may raise an error that depends on a
 * value.  Indexes and sorts call them many times in one memory context, so none
 * may leave a detoasted copy behind.
 */
#include "postgres.h"

#include "node/node.h"

/* A value without its header. */
typedef struct Bytes
{
	const uint8 *data;
	ptrdiff_t size;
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
PG_FUNCTION_INFO_V1(ni_is_below);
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
	int order = memcmp(a.data, b.data, Min(a.size, b.size));

	return order != 0 ? order : (int) (a.size - b.size);
}

static pg_attribute_always_inline int
contains(Bytes a, Bytes b)
{
	return ni_path_contains(view(a), view(b));
}

static pg_attribute_always_inline int
is_below(Bytes a, Bytes b)
{
	return contains(b, a) && compare(a, b) != 0;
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

/*
 * Return a value's bytes, or a negative size if it must be detoasted first.  A pointer
 * to an external value needs no test of its own: its short header has a length of zero,
 * which gives a size of -1.
 */
static pg_attribute_always_inline Bytes
unpack(Datum datum)
{
	const struct varlena *value = (struct varlena *) DatumGetPointer(datum);

	if (likely(VARATT_IS_SHORT(value)))
		return (Bytes){(const uint8 *) VARDATA_SHORT(value),
					   (ptrdiff_t) VARSIZE_SHORT(value) - (ptrdiff_t) VARHDRSZ_SHORT};
	if (unlikely(VARATT_IS_COMPRESSED(value)))
		return (Bytes){(const uint8 *) value, -1};
	return (Bytes){(const uint8 *) VARDATA(value),
				   (ptrdiff_t) VARSIZE(value) - VARHDRSZ};
}

/* Run a test on values that must be detoasted, and free the copies. */
static pg_noinline int
apply_to_toasted(NodeTest test, struct varlena *a, struct varlena *b)
{
	struct varlena *plain_a = pg_detoast_datum_packed(a);
	struct varlena *plain_b = pg_detoast_datum_packed(b);
	int result =
		test(unpack(PointerGetDatum(plain_a)), unpack(PointerGetDatum(plain_b)));

	if (plain_a != a)
		pfree(plain_a);
	if (plain_b != b)
		pfree(plain_b);
	return result;
}

/*
 * Run a test on two nodes.  This is inlined with a constant test, so that the operators
 * make no call through a pointer.
 */
static pg_attribute_always_inline int
apply(NodeTest test, Datum first, Datum second)
{
	Bytes a = unpack(first);
	Bytes b = unpack(second);

	if (likely(a.size >= 0 && b.size >= 0))
		return test(a, b);
	return apply_to_toasted(test, (struct varlena *) DatumGetPointer(first),
							(struct varlena *) DatumGetPointer(second));
}

int
ni_node_compare(Datum a, Datum b)
{
	int order = apply(compare, a, b);

	return (order > 0) - (order < 0);
}

static pg_attribute_always_inline int
compare_arguments(FunctionCallInfo fcinfo)
{
	return apply(compare, PG_GETARG_DATUM(0), PG_GETARG_DATUM(1));
}

Datum
ni_cmp(PG_FUNCTION_ARGS)
{
	PG_RETURN_INT32(ni_node_compare(PG_GETARG_DATUM(0), PG_GETARG_DATUM(1)));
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
	return PG_GETARG_DATUM(
		ni_node_compare(PG_GETARG_DATUM(0), PG_GETARG_DATUM(1)) <= 0 ? 0 : 1);
}

Datum
ni_larger(PG_FUNCTION_ARGS)
{
	return PG_GETARG_DATUM(
		ni_node_compare(PG_GETARG_DATUM(0), PG_GETARG_DATUM(1)) >= 0 ? 0 : 1);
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
ni_is_below(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(apply(is_below, PG_GETARG_DATUM(0), PG_GETARG_DATUM(1)));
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
