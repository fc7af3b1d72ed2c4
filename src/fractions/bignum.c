/*
 * bignum.c
 *	  Whole numbers of any size: an int64 while they fit, else a numeric.
 *
 * Small numbers stay clear of the server's numeric: adding two small fractions takes
 * 0.2 microseconds this way, and 2.4 through numeric.
 *
 * The server does the long arithmetic.  What it lacks is a way to and from
 * binary, which goes through decimal text, nine digits at a time.
 */
#include "postgres.h"

#include "common/int.h"
#include "miscadmin.h"
#include "port/pg_bitutils.h"
#include "utils/builtins.h"

#include "fractions/bignum.h"

#define CHUNK_DIGITS 9
#define CHUNK_BASE 1000000000

/* Every number of this many digits is small. */
#define SMALL_DIGITS 18

static int
compare_numerics(Numeric a, Numeric b)
{
	return DatumGetInt32(
		DirectFunctionCall2(numeric_cmp, NumericGetDatum(a), NumericGetDatum(b)));
}

Bignum
bignum_from_numeric(Numeric value)
{
	if (compare_numerics(value, int64_to_numeric(PG_INT64_MAX)) > 0 ||
		compare_numerics(value, int64_to_numeric(-PG_INT64_MAX)) < 0)
		return (Bignum){0, value};
	return (Bignum){
		DatumGetInt64(DirectFunctionCall1(numeric_int8, NumericGetDatum(value))), NULL};
}

/* Apply one of the server's functions on two numerics. */
static Bignum
call_numeric(PGFunction function, Bignum a, Bignum b)
{
	return bignum_from_numeric(DatumGetNumeric(
		DirectFunctionCall2(function, NumericGetDatum(bignum_to_numeric(a)),
							NumericGetDatum(bignum_to_numeric(b)))));
}

Bignum
bignum_from_int64(int64 value)
{
	if (unlikely(value == PG_INT64_MIN))
		return (Bignum){0, int64_to_numeric(value)};
	return (Bignum){value, NULL};
}

Bignum
bignum_from_digits(const char *digits, int exponent)
{
	int64 value = 0;

	if (strlen(digits) + exponent > SMALL_DIGITS)
		return bignum_from_numeric(DatumGetNumeric(DirectFunctionCall3(
			numeric_in, CStringGetDatum(psprintf("%se%d", digits, exponent)),
			ObjectIdGetDatum(InvalidOid), Int32GetDatum(-1))));

	for (; *digits != '\0'; digits++)
		value = value * 10 + (*digits - '0');
	for (; exponent > 0; exponent--)
		value *= 10;
	return bignum_from_int64(value);
}

/* Divide in place by CHUNK_BASE, and return the remainder. */
static uint32
take_chunk(Bits *bits)
{
	uint64 rest = 0;

	for (int i = bits->nwords - 1; i >= 0; i--)
	{
		rest = rest << 32 | bits->words[i];
		bits->words[i] = (uint32) (rest / CHUNK_BASE);
		rest %= CHUNK_BASE;
	}
	while (bits->nwords > 0 && bits->words[bits->nwords - 1] == 0)
		bits->nwords--;
	return (uint32) rest;
}

Bignum
bignum_from_bits(Bits bits)
{
	int length = bits_length(bits);
	Bits rest = bits_allocate(Max(length, 64));
	int size = length / 3 + CHUNK_DIGITS + 1;
	char *digits;

	memcpy(rest.words, bits.words, Min(bits.nwords, rest.nwords) * sizeof(uint32));
	if (length < 64)
		return bignum_from_int64((int64) rest.words[1] << 32 | rest.words[0]);

	digits = (char *) palloc0(size + 1) + size;
	while (rest.nwords > 0)
	{
		uint32 chunk = take_chunk(&rest);

		CHECK_FOR_INTERRUPTS();
		for (int i = 0; i < CHUNK_DIGITS; i++, chunk /= 10)
			*--digits = (char) ('0' + chunk % 10);
	}
	return bignum_from_digits(digits, 0);
}

Bignum
bignum_power_of_two(int exponent)
{
	Bits bits = bits_allocate(exponent + 1);

	bits_set(bits, exponent);
	return bignum_from_bits(bits);
}

bool
bignum_to_int64(Bignum a, int64 *value)
{
	*value = a.big ? PG_INT64_MIN : a.small;
	return bignum_compare(a, bignum_from_int64(*value)) == 0;
}

Numeric
bignum_to_numeric(Bignum a)
{
	return a.big ? a.big : int64_to_numeric(a.small);
}

char *
bignum_to_cstring(Bignum a)
{
	char *text;

	if (a.big)
		return DatumGetCString(
			DirectFunctionCall1(numeric_out, NumericGetDatum(a.big)));

	text = palloc(MAXINT8LEN + 1);
	pg_lltoa(a.small, text);
	return text;
}

/* Multiply in place by CHUNK_BASE, and add chunk.  There is room for a carry. */
static void
put_chunk(Bits *bits, uint32 chunk)
{
	uint64 carry = chunk;

	for (int i = 0; i < bits->nwords; i++)
	{
		carry += (uint64) bits->words[i] * CHUNK_BASE;
		bits->words[i] = (uint32) carry;
		carry >>= 32;
	}
	if (carry > 0)
		bits->words[bits->nwords++] = (uint32) carry;
}

Bits
bignum_to_bits(Bignum a)
{
	const char *digits = bignum_to_cstring(bignum_abs(a));
	int left = strlen(digits);
	Bits bits = bits_allocate(left * 4);
	uint32 chunk = 0;

	bits.nwords = 0;
	while (left-- > 0)
	{
		chunk = chunk * 10 + (*digits++ - '0');
		if (left % CHUNK_DIGITS == 0)
		{
			CHECK_FOR_INTERRUPTS();
			put_chunk(&bits, chunk);
			chunk = 0;
		}
	}
	return bits;
}

int
bignum_digits(Bignum a)
{
	return strlen(bignum_to_cstring(bignum_abs(a)));
}

int
bignum_compare(Bignum a, Bignum b)
{
	int order;

	if (!a.big && !b.big)
		return (a.small > b.small) - (a.small < b.small);

	order = compare_numerics(bignum_to_numeric(a), bignum_to_numeric(b));
	return (order > 0) - (order < 0);
}

int
bignum_sign(Bignum a)
{
	return bignum_compare(a, bignum_from_int64(0));
}

Bignum
bignum_negate(Bignum a)
{
	Assert(a.small != PG_INT64_MIN);
	if (!a.big)
		return (Bignum){-a.small, NULL};
	return (Bignum){0, DatumGetNumeric(DirectFunctionCall1(numeric_uminus,
														   NumericGetDatum(a.big)))};
}

Bignum
bignum_abs(Bignum a)
{
	return bignum_sign(a) < 0 ? bignum_negate(a) : a;
}

Bignum
bignum_add(Bignum a, Bignum b)
{
	int64 sum;

	if (!a.big && !b.big && !pg_add_s64_overflow(a.small, b.small, &sum))
		return bignum_from_int64(sum);
	return call_numeric(numeric_add, a, b);
}

Bignum
bignum_multiply(Bignum a, Bignum b)
{
	int64 product;

	if (!a.big && !b.big && !pg_mul_s64_overflow(a.small, b.small, &product))
		return bignum_from_int64(product);
	return call_numeric(numeric_mul, a, b);
}

Bignum
bignum_divide(Bignum a, Bignum b)
{
	Assert(b.big != NULL || b.small != 0);
	if (!b.big && b.small == 1)
		return a;
	if (!a.big && !b.big)
		return (Bignum){a.small / b.small, NULL};
	return call_numeric(numeric_div_trunc, a, b);
}

bool
bignum_divide_exactly(Bignum a, Bignum b, Bignum *quotient)
{
	*quotient = bignum_divide(a, b);
	return bignum_compare(bignum_multiply(*quotient, b), a) == 0;
}

Bignum
bignum_gcd(Bignum a, Bignum b)
{
	if (!a.big && !b.big)
	{
		while (b.small != 0)
		{
			int64 rest = a.small % b.small;

			a.small = b.small;
			b.small = rest;
		}
		return bignum_abs(a);
	}

	/*
	 * Take a shortcut if either number is a power of two, as the denominators of nodes
	 * are.  Euclid's algorithm needs a long division for every two bits or so.
	 */
	if (a.big && b.big)
	{
		Bits a_bits = bignum_to_bits(a);
		Bits b_bits = bignum_to_bits(b);

		if (bits_is_power_of_two(a_bits) || bits_is_power_of_two(b_bits))
			return bignum_power_of_two(
				Min(bits_trailing_zeros(a_bits), bits_trailing_zeros(b_bits)));
	}

	/* The server's gcd checks for interrupts at every step. */
	return call_numeric(numeric_gcd, a, b);
}

Bits
bits_allocate(int length)
{
	int nwords = (length + 31) / 32;

	return (Bits){palloc0(nwords * sizeof(uint32)), nwords};
}

int
bits_length(Bits bits)
{
	for (int word = bits.nwords - 1; word >= 0; word--)
		if (bits.words[word] != 0)
			return word * 32 + pg_leftmost_one_pos32(bits.words[word]) + 1;
	return 0;
}

int
bits_trailing_zeros(Bits bits)
{
	int word = 0;

	Assert(bits_length(bits) > 0);
	while (bits.words[word] == 0)
		word++;
	return word * 32 + pg_rightmost_one_pos32(bits.words[word]);
}

bool
bits_is_power_of_two(Bits bits)
{
	return pg_popcount((const char *) bits.words, bits.nwords * sizeof(uint32)) == 1;
}
