/*
 * bignum.h
 *	  Whole numbers of any size: an int64 while they fit, else a numeric.
 */
#ifndef NT_FRACTIONS_BIGNUM_H
#define NT_FRACTIONS_BIGNUM_H

#include "utils/numeric.h"

/*
 * "big" is NULL exactly when the magnitude is at most PG_INT64_MAX, so every
 * value has one form and a small one can always be negated.  A numeric here has
 * scale 0 and is never changed or freed, so copies may share it.
 */
typedef struct Bignum
{
	int64 small;
	Numeric big;
} Bignum;

/* A magnitude in binary, lowest word first. */
typedef struct Bits
{
	uint32 *words;
	int nwords;
} Bits;

extern Bignum bignum_from_int64(int64 value);
/* The numeric must have scale 0. */
extern Bignum bignum_from_numeric(Numeric value);
/* digits * 10^exponent, for a string of digits and an exponent of 0 or more */
extern Bignum bignum_from_digits(const char *digits, int exponent);
extern Bignum bignum_from_bits(Bits bits);
extern Bignum bignum_power_of_two(int exponent);

/* False if the value does not fit. */
extern bool bignum_to_int64(Bignum a, int64 *value);
extern Numeric bignum_to_numeric(Bignum a);
extern char *bignum_to_cstring(Bignum a);
extern Bits bignum_to_bits(Bignum a);
/* The number of decimal digits in the magnitude. */
extern int bignum_digits(Bignum a);

/* These two return -1, 0 or 1. */
extern int bignum_compare(Bignum a, Bignum b);
extern int bignum_sign(Bignum a);

extern Bignum bignum_negate(Bignum a);
extern Bignum bignum_abs(Bignum a);
extern Bignum bignum_add(Bignum a, Bignum b);
extern Bignum bignum_multiply(Bignum a, Bignum b);
/* Truncates toward zero; b is not zero. */
extern Bignum bignum_divide(Bignum a, Bignum b);
/* The same, and true if nothing remains. */
extern bool bignum_divide_exactly(Bignum a, Bignum b, Bignum *quotient);
/* Never negative. */
extern Bignum bignum_gcd(Bignum a, Bignum b);

/* Room for this many bits, all clear. */
extern Bits bits_allocate(int length);
/* The position above the highest set bit; 0 for zero. */
extern int bits_length(Bits bits);
/* The position of the lowest set bit; there must be one. */
extern int bits_trailing_zeros(Bits bits);
extern bool bits_is_power_of_two(Bits bits);

static inline void
bits_set(Bits bits, int position)
{
	Assert(position >= 0 && position / 32 < bits.nwords);
	bits.words[position / 32] |= (uint32) 1 << (position % 32);
}

static inline bool
bits_test(Bits bits, int position)
{
	return position / 32 < bits.nwords &&
		   (bits.words[position / 32] >> (position % 32) & 1) != 0;
}

#endif
