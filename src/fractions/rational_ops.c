/*
 * rational_ops.c
 *	  The operators of ni_rational, and what its B-trees and aggregates call.
 */
#include "postgres.h"

#include "utils/datum.h"

#include "fractions/rational.h"

PG_FUNCTION_INFO_V1(ni_rational_add);
Datum
ni_rational_add(PG_FUNCTION_ARGS)
{
	PG_RETURN_RATIONAL(rational_add(PG_GETARG_RATIONAL(0), PG_GETARG_RATIONAL(1)));
}

PG_FUNCTION_INFO_V1(ni_rational_sub);
Datum
ni_rational_sub(PG_FUNCTION_ARGS)
{
	PG_RETURN_RATIONAL(
		rational_add(PG_GETARG_RATIONAL(0), rational_negate(PG_GETARG_RATIONAL(1))));
}

PG_FUNCTION_INFO_V1(ni_rational_mul);
Datum
ni_rational_mul(PG_FUNCTION_ARGS)
{
	PG_RETURN_RATIONAL(rational_multiply(PG_GETARG_RATIONAL(0), PG_GETARG_RATIONAL(1)));
}

PG_FUNCTION_INFO_V1(ni_rational_div);
Datum
ni_rational_div(PG_FUNCTION_ARGS)
{
	PG_RETURN_RATIONAL(rational_divide(PG_GETARG_RATIONAL(0), PG_GETARG_RATIONAL(1)));
}

PG_FUNCTION_INFO_V1(ni_rational_neg);
Datum
ni_rational_neg(PG_FUNCTION_ARGS)
{
	PG_RETURN_RATIONAL(rational_negate(PG_GETARG_RATIONAL(0)));
}

PG_FUNCTION_INFO_V1(ni_rational_abs);
Datum
ni_rational_abs(PG_FUNCTION_ARGS)
{
	Rational r = PG_GETARG_RATIONAL(0);

	r.numer = bignum_abs(r.numer);
	PG_RETURN_RATIONAL(r);
}

static int
compare_arguments(FunctionCallInfo fcinfo)
{
	return rational_compare_datums(PG_GETARG_DATUM(0), PG_GETARG_DATUM(1));
}

static bool
arguments_are_equal(FunctionCallInfo fcinfo)
{
	return datum_image_eq(PG_GETARG_DATUM(0), PG_GETARG_DATUM(1), false, -1);
}

PG_FUNCTION_INFO_V1(ni_rational_eq);
Datum
ni_rational_eq(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(arguments_are_equal(fcinfo));
}

PG_FUNCTION_INFO_V1(ni_rational_ne);
Datum
ni_rational_ne(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(!arguments_are_equal(fcinfo));
}

PG_FUNCTION_INFO_V1(ni_rational_lt);
Datum
ni_rational_lt(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(compare_arguments(fcinfo) < 0);
}

PG_FUNCTION_INFO_V1(ni_rational_le);
Datum
ni_rational_le(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(compare_arguments(fcinfo) <= 0);
}

PG_FUNCTION_INFO_V1(ni_rational_gt);
Datum
ni_rational_gt(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(compare_arguments(fcinfo) > 0);
}

PG_FUNCTION_INFO_V1(ni_rational_ge);
Datum
ni_rational_ge(PG_FUNCTION_ARGS)
{
	PG_RETURN_BOOL(compare_arguments(fcinfo) >= 0);
}

PG_FUNCTION_INFO_V1(ni_rational_cmp);
Datum
ni_rational_cmp(PG_FUNCTION_ARGS)
{
	PG_RETURN_INT32(compare_arguments(fcinfo));
}

PG_FUNCTION_INFO_V1(ni_rational_smaller);
Datum
ni_rational_smaller(PG_FUNCTION_ARGS)
{
	PG_RETURN_DATUM(PG_GETARG_DATUM(compare_arguments(fcinfo) <= 0 ? 0 : 1));
}

PG_FUNCTION_INFO_V1(ni_rational_larger);
Datum
ni_rational_larger(PG_FUNCTION_ARGS)
{
	PG_RETURN_DATUM(PG_GETARG_DATUM(compare_arguments(fcinfo) >= 0 ? 0 : 1));
}
