/*
 * rational.h
 *	  ni_rational: exact fractions, in memory and as datums.
 */
#ifndef NT_FRACTIONS_RATIONAL_H
#define NT_FRACTIONS_RATIONAL_H

#include "fmgr.h"

#include "fractions/bignum.h"

/* The most that a stored numerator or denominator takes. */
#define RATIONAL_MAX_BITS 65536
#define RATIONAL_MAX_DIGITS 19729

#define errdetail_rational_limit()                                                     \
	errdetail("A numerator or denominator can have at most %d bits.", RATIONAL_MAX_BITS)

/* In lowest terms, with a positive denominator.  Only datums have a size limit. */
typedef struct Rational
{
	Bignum numer;
	Bignum denom;
} Rational;

/* rational.c */
extern bool rational_part_fits(Bignum part);
extern Rational DatumGetRational(Datum datum);
/* Raises 22003 if a part does not fit. */
extern Datum RationalGetDatum(Rational r);

#define PG_GETARG_RATIONAL(n) DatumGetRational(PG_GETARG_DATUM(n))
#define PG_RETURN_RATIONAL(r) return RationalGetDatum(r)

/* Reduce any pair.  This and division raise 22012 for a zero divisor. */
extern Rational rational_make(Bignum numer, Bignum denom);
extern Rational rational_negate(Rational a);
extern Rational rational_add(Rational a, Rational b);
extern Rational rational_multiply(Rational a, Rational b);
extern Rational rational_divide(Rational a, Rational b);
/* Leaves nothing allocated, as sorts and index builds require. */
extern int rational_compare_datums(Datum a, Datum b);

/* rational_io.c */
extern Rational rational_from_numeric(Numeric value);
/* The text of a value, cut short if it is too long for a message. */
extern char *rational_describe(Rational r);

#endif
