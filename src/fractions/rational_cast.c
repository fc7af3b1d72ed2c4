/*
 * rational_cast.c
 *	  Between ni_rational and the server's number types.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "utils/builtins.h"

#include "fractions/rational.h"

/* The most decimal places that a numeric holds. */
#define MAX_SCALE 16383

/* The fewest significant digits of a decimal that has to be rounded. */
#define SIGNIFICANT_DIGITS 20

/* Scaling by 2^MAX_SHIFT leaves two bits below those of the smallest double. */
#define MAX_SHIFT (DBL_MANT_DIG - DBL_MIN_EXP + 2)

static Datum
from_whole(int64 value)
{
	return RationalGetDatum((Rational){bignum_from_int64(value), bignum_from_int64(1)});
}

PG_FUNCTION_INFO_V1(ni_rational_from_int2);
Datum
ni_rational_from_int2(PG_FUNCTION_ARGS)
{
	return from_whole(PG_GETARG_INT16(0));
}

PG_FUNCTION_INFO_V1(ni_rational_from_int4);
Datum
ni_rational_from_int4(PG_FUNCTION_ARGS)
{
	return from_whole(PG_GETARG_INT32(0));
}

PG_FUNCTION_INFO_V1(ni_rational_from_int8);
Datum
ni_rational_from_int8(PG_FUNCTION_ARGS)
{
	return from_whole(PG_GETARG_INT64(0));
}

PG_FUNCTION_INFO_V1(ni_rational_from_numeric);
Datum
ni_rational_from_numeric(PG_FUNCTION_ARGS)
{
	PG_RETURN_RATIONAL(rational_from_numeric(PG_GETARG_NUMERIC(0)));
}

PG_FUNCTION_INFO_V1(ni_rational_from_parts);
Datum
ni_rational_from_parts(PG_FUNCTION_ARGS)
{
	PG_RETURN_RATIONAL(rational_divide(rational_from_numeric(PG_GETARG_NUMERIC(0)),
									   rational_from_numeric(PG_GETARG_NUMERIC(1))));
}

PG_FUNCTION_INFO_V1(ni_numer);
Datum
ni_numer(PG_FUNCTION_ARGS)
{
	PG_RETURN_NUMERIC(bignum_to_numeric(PG_GETARG_RATIONAL(0).numer));
}

PG_FUNCTION_INFO_V1(ni_denom);
Datum
ni_denom(PG_FUNCTION_ARGS)
{
	PG_RETURN_NUMERIC(bignum_to_numeric(PG_GETARG_RATIONAL(0).denom));
}

static void
report_out_of_range(Rational r, const char *type)
{
	ereport(ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
			errmsg("value %s is out of range for type %s", rational_describe(r), type),
			errdetail("It is too %s zero.",
					  bignum_compare(bignum_abs(r.numer), r.denom) < 0 ? "close to"
																	   : "far from"),
			errhint("ni_numer() and ni_denom() return its exact parts."));
}

/* Return value / 10^scale as a numeric, rounded as typmod says. */
static Datum
make_decimal(Bignum value, int scale, int32 typmod)
{
	char *text = psprintf("%se%d", bignum_to_cstring(value), -scale);

	return DirectFunctionCall3(numeric_in, CStringGetDatum(text),
							   ObjectIdGetDatum(InvalidOid), Int32GetDatum(typmod));
}

/*
 * Return r * 10^scale as a whole number.  Halves round away from zero, as in numeric.
 */
static Bignum
round_to_scale(Rational r, int scale)
{
	Bignum twice = bignum_multiply(r.numer, bignum_from_digits("2", scale));
	Bignum half = bignum_sign(r.numer) < 0 ? bignum_negate(r.denom) : r.denom;

	return bignum_divide(bignum_add(twice, half), bignum_add(r.denom, r.denom));
}

/* The cast to numeric(p, s), which gets all its s places. */
static Datum
to_declared_numeric(Rational r, int32 typmod)
{
	Datum zero = make_decimal(bignum_from_int64(0), 0, typmod);
	int scale = DatumGetInt32(DirectFunctionCall1(numeric_scale, zero)) + 1;
	Bignum scaled = bignum_multiply(r.numer, bignum_from_digits("1", scale));

	/* Truncating one place further on cannot change how the value rounds. */
	return make_decimal(bignum_divide(scaled, r.denom), scale, typmod);
}

/* The exact decimal if a numeric can hold it, else a rounded one. */
static Datum
to_plain_numeric(Rational r)
{
	/* A decimal that ends has fewer places than its denominator has bits. */
	int scale = Min(bits_length(bignum_to_bits(r.denom)), MAX_SCALE);
	Bignum value;

	if (bignum_divide_exactly(bignum_from_digits("1", scale), r.denom, &value))
		return DirectFunctionCall1(
			numeric_trim_scale,
			make_decimal(bignum_multiply(r.numer, value), scale, -1));

	scale = SIGNIFICANT_DIGITS + bignum_digits(r.denom) - bignum_digits(r.numer);
	scale = Max(0, Min(scale, MAX_SCALE));
	value = round_to_scale(r, scale);
	if (bignum_sign(value) == 0)
		report_out_of_range(r, "numeric");
	return make_decimal(value, scale, -1);
}

PG_FUNCTION_INFO_V1(ni_rational_to_numeric);
Datum
ni_rational_to_numeric(PG_FUNCTION_ARGS)
{
	Rational r = PG_GETARG_RATIONAL(0);
	int32 typmod = PG_GETARG_INT32(1);

	return typmod < 0 ? to_plain_numeric(r) : to_declared_numeric(r, typmod);
}

/*
 * The double nearest to numer / denom, both positive.  The quotient is taken to
 * a few bits more than a double holds, and its last bit is set if anything
 * remains, so that it rounds as the exact value does.
 */
static double
nearest_double(Bignum numer, Bignum denom)
{
	int shift =
		62 - bits_length(bignum_to_bits(numer)) + bits_length(bignum_to_bits(denom));
	Bignum quotient;

	shift = Min(shift, MAX_SHIFT);
	if (shift >= 0)
		numer = bignum_multiply(numer, bignum_power_of_two(shift));
	else
		denom = bignum_multiply(denom, bignum_power_of_two(-shift));

	if (!bignum_divide_exactly(numer, denom, &quotient))
		quotient.small |= 1;
	return ldexp((double) quotient.small, -shift);
}

static bool
is_exact_double(Bignum a)
{
	int64 limit = INT64CONST(1) << DBL_MANT_DIG;

	return !a.big && a.small >= -limit && a.small <= limit;
}

PG_FUNCTION_INFO_V1(ni_rational_to_float8);
Datum
ni_rational_to_float8(PG_FUNCTION_ARGS)
{
	Rational r = PG_GETARG_RATIONAL(0);
	double magnitude;

	if (is_exact_double(r.numer) && is_exact_double(r.denom))
		PG_RETURN_FLOAT8((double) r.numer.small / (double) r.denom.small);

	magnitude = nearest_double(bignum_abs(r.numer), r.denom);
	if (magnitude == 0 || isinf(magnitude))
		report_out_of_range(r, "double precision");
	PG_RETURN_FLOAT8(bignum_sign(r.numer) * magnitude);
}
