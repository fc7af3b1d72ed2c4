/*
 * rational.c
 *	  The stored form of ni_rational, and its arithmetic.
 *
 * A datum is a varlena: a byte for the form, then numerator and denominator,
 * unaligned.  They are two int64s if both are small, and otherwise two numerics
 * with their four-byte headers.  A value has exactly one stored form, so
 * equality and hashing read only the bytes.
 */
#include "postgres.h"

#include "common/int128.h"
#include "utils/memutils.h"

#include "compat.h"
#include "fractions/rational.h"

#define FORM_SMALL 0
#define FORM_BIG 1

bool
rational_part_fits(Bignum part)
{
	/* Count digits first, which takes linear time; counting bits takes quadratic. */
	int digits = part.big ? bignum_digits(part) : 0;

	if (digits != RATIONAL_MAX_DIGITS)
		return digits < RATIONAL_MAX_DIGITS;
	return bits_length(bignum_to_bits(part)) <= RATIONAL_MAX_BITS;
}

/* Allocate a datum of the given form from the bytes of its two parts. */
static Datum
store(char form, const void *numer, Size numer_size, const void *denom, Size denom_size)
{
	Size size = VARHDRSZ + 1 + numer_size + denom_size;
	struct varlena *datum = palloc(size);
	char *data = VARDATA(datum);

	SET_VARSIZE(datum, size);
	data[0] = form;
	memcpy(data + 1, numer, numer_size);
	memcpy(data + 1 + numer_size, denom, denom_size);
	return PointerGetDatum(datum);
}

Datum
RationalGetDatum(Rational r)
{
	Numeric numer;
	Numeric denom;

	Assert(r.denom.big != NULL || r.denom.small > 0);
	if (!r.numer.big && !r.denom.big)
		return store(FORM_SMALL, &r.numer.small, sizeof(int64), &r.denom.small,
					 sizeof(int64));

	if (!rational_part_fits(r.numer) || !rational_part_fits(r.denom))
		ereport(
			ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
			errmsg("result is out of range for type ni_rational"),
			errdetail_rational_limit(),
			errhint(
				"Cast to numeric or double precision if a rounded result will do."));

	numer = bignum_to_numeric(r.numer);
	denom = bignum_to_numeric(r.denom);
	return store(FORM_BIG, numer, VARSIZE(numer), denom, VARSIZE(denom));
}

/* Read a datum if it is small, and neither compressed nor out of line. */
static bool
read_small(const struct varlena *datum, Rational *r)
{
	const char *data;

	if (VARATT_IS_EXTERNAL(datum) || VARATT_IS_COMPRESSED(datum))
		return false;
	data = VARDATA_ANY(datum);
	if (data[0] != FORM_SMALL)
		return false;

	memcpy(&r->numer.small, data + 1, sizeof(int64));
	memcpy(&r->denom.small, data + 1 + sizeof(int64), sizeof(int64));
	r->numer.big = r->denom.big = NULL;
	return true;
}

/* Copy the numeric at *data to aligned memory, and step past it. */
static Bignum
read_numeric(const char **data)
{
	varattrib_4b header;
	Numeric value;

	memcpy(&header, *data, VARHDRSZ);
	value = palloc(VARSIZE(&header));
	memcpy(value, *data, VARSIZE(&header));
	*data += VARSIZE(&header);
	return bignum_from_numeric(value);
}

Rational
DatumGetRational(Datum datum)
{
	struct varlena *value = PG_DETOAST_DATUM_PACKED(datum);
	const char *data = VARDATA_ANY(value) + 1;
	Rational r;

	if (!read_small(value, &r))
	{
		Assert(data[-1] == FORM_BIG);
		r.numer = read_numeric(&data);
		r.denom = read_numeric(&data);
	}
	return r;
}

/*
 * Make a fraction of two parts without reducing them, and move the sign to the
 * numerator.  Raise an error if the denominator is zero.
 */
static Rational
from_coprime(Bignum numer, Bignum denom)
{
	int sign = bignum_sign(denom);

	if (sign == 0)
		ereport(ERROR, errcode(ERRCODE_DIVISION_BY_ZERO), errmsg("division by zero"));
	if (sign < 0)
		return (Rational){bignum_negate(numer), bignum_negate(denom)};
	return (Rational){numer, denom};
}

Rational
rational_make(Bignum numer, Bignum denom)
{
	Rational r = from_coprime(numer, denom);
	Bignum common = bignum_gcd(r.numer, r.denom);

	return (Rational){bignum_divide(r.numer, common), bignum_divide(r.denom, common)};
}

Rational
rational_negate(Rational a)
{
	return (Rational){bignum_negate(a.numer), a.denom};
}

/*
 * Add two fractions.  Only a factor that both denominators have can cancel from the
 * sum, so no other is looked for.  That keeps it cheap to add a short fraction to a
 * long one.
 */
Rational
rational_add(Rational a, Rational b)
{
	Bignum shared = bignum_gcd(a.denom, b.denom);
	Bignum a_only = bignum_divide(a.denom, shared);
	Bignum b_only = bignum_divide(b.denom, shared);
	Bignum numer =
		bignum_add(bignum_multiply(a.numer, b_only), bignum_multiply(b.numer, a_only));
	Rational r = rational_make(numer, shared);

	r.denom = bignum_multiply(r.denom, bignum_multiply(a_only, b_only));
	return r;
}

/*
 * Multiply two fractions.  Each numerator is first reduced against the other
 * denominator, which leaves the product in lowest terms.
 */
Rational
rational_multiply(Rational a, Rational b)
{
	Rational left = rational_make(a.numer, b.denom);
	Rational right = rational_make(b.numer, a.denom);

	return (Rational){bignum_multiply(left.numer, right.numer),
					  bignum_multiply(left.denom, right.denom)};
}

Rational
rational_divide(Rational a, Rational b)
{
	return rational_multiply(a, from_coprime(b.denom, b.numer));
}

/* Compare two fractions of int64s by their cross products, which fit 128 bits. */
static int
compare_small(Rational a, Rational b)
{
	INT128 left = int64_to_int128(0);
	INT128 right = int64_to_int128(0);

	int128_add_int64_mul_int64(&left, a.numer.small, b.denom.small);
	int128_add_int64_mul_int64(&right, b.numer.small, a.denom.small);
	return int128_compare(left, right);
}

static int
compare_big(Rational a, Rational b)
{
	if (bignum_sign(a.numer) != bignum_sign(b.numer) ||
		bignum_compare(a.denom, b.denom) == 0)
		return bignum_compare(a.numer, b.numer);
	return bignum_compare(bignum_multiply(a.numer, b.denom),
						  bignum_multiply(b.numer, a.denom));
}

int
rational_compare_datums(Datum a, Datum b)
{
	Rational small_a;
	Rational small_b;
	MemoryContext scratch;
	MemoryContext caller;
	int order;

	if (read_small((struct varlena *) DatumGetPointer(a), &small_a) &&
		read_small((struct varlena *) DatumGetPointer(b), &small_b))
		return compare_small(small_a, small_b);

	scratch = AllocSetContextCreate(CurrentMemoryContext, "ni_rational comparison",
									ALLOCSET_DEFAULT_SIZES);
	caller = MemoryContextSwitchTo(scratch);
	order = compare_big(DatumGetRational(a), DatumGetRational(b));
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(scratch);
	return order;
}
