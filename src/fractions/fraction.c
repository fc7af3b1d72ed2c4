/*
 * fraction.c
 *	  A node as a nested interval of binary fractions, and back.
 *
 * Child k takes the part of its parent's interval that starts 1/2^k of the way
 * up and is 1/2^k of the width.  So the binary digits of the lower end y spell
 * the path: k - 1 zeros and a one for each number k.  Path 1.2 is y = 0.101.
 * If the numbers add up to S, the width is 1/2^S.
 */
#include "postgres.h"

#include "fractions/rational.h"
#include "node/node.h"

/* The largest S for which 2^S is a denominator. */
#define MAX_TOTAL (RATIONAL_MAX_BITS - 1)

#define NOT_BINARY "Its denominator is not a power of two."

/* The sum of the path's numbers.  Raises an error if the path has no fraction. */
static int
path_total(NiPath path)
{
	int offset = ni_path_top(path).nibbles;
	int64 number;
	bool refines;
	int64 total = 0;

	for (int level = 1; ni_path_next(path, &offset, &number, &refines); level++)
	{
		if (refines || number < 1)
			ereport(
				ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("node has no binary fraction"),
				errdetail("Its position on level %d is not a plain positive number.",
						  refines ? level - 1 : level),
				errhint(
					"Pass ni_outline_number(node) OVER (), which numbers siblings from 1 without gaps."));
		total += Min(number, MAX_TOTAL + 1);
	}

	if (total > MAX_TOTAL)
		ereport(ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
				errmsg("fraction of node is out of range for type ni_rational"),
				errdetail("The numbers of its path add up to more than %d.", MAX_TOTAL),
				errhint("Work with the ni_node itself, which has no such limit."));
	return (int) total;
}

/*
 * Return y, the lower end of a node's interval.  It needs no reducing: the denominator
 * is 2^S and the numerator is odd, except in the top's 0/1.
 */
static Rational
lower_end(NiPath path)
{
	int total = path_total(path);
	Bits numer = bits_allocate(total);
	int position = total;
	int offset = ni_path_top(path).nibbles;
	int64 number;
	bool refines;

	while (ni_path_next(path, &offset, &number, &refines))
	{
		position -= (int) number;
		bits_set(numer, position);
	}
	return (Rational){bignum_from_bits(numer), bignum_power_of_two(total)};
}

PG_FUNCTION_INFO_V1(ni_y);
Datum
ni_y(PG_FUNCTION_ARGS)
{
	PG_RETURN_RATIONAL(lower_end(PG_GETARG_NI_PATH(0)));
}

PG_FUNCTION_INFO_V1(ni_x);
Datum
ni_x(PG_FUNCTION_ARGS)
{
	Rational y = lower_end(PG_GETARG_NI_PATH(0));

	PG_RETURN_RATIONAL(
		rational_make(bignum_add(y.numer, bignum_from_int64(1)), y.denom));
}

PG_FUNCTION_INFO_V1(ni_sum);
Datum
ni_sum(PG_FUNCTION_ARGS)
{
	Rational r = lower_end(PG_GETARG_NI_PATH(0));

	/* The new numerator is odd, so the sum is in lowest terms. */
	r.numer = bignum_add(bignum_add(r.numer, r.numer), bignum_from_int64(1));
	PG_RETURN_RATIONAL(r);
}

static void
report_no_node(Rational sum, const char *reason)
{
	ereport(
		ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
		errmsg("%s is not the sum of any node", rational_describe(sum)),
		errdetail("%s", reason),
		errhint(
			"A node's sum is x + y of its interval, as ni_sum() returns it: 3/2 for node 1."));
}

/*
 * Return the node whose x + y is this sum, or raise an error.  The bits of a sum's
 * numerator are the binary digits of y, followed by a one.
 */
static Datum
node_with_sum(Rational sum)
{
	Bits numer = bignum_to_bits(sum.numer);
	Bits denom = bignum_to_bits(sum.denom);
	int total = bits_length(denom) - 1;
	uint8 data[NI_PATH_MAX_BYTES];
	NiPathBuf path = {data, 0, sizeof(data)};
	int64 number = 1;

	if (bignum_sign(sum.numer) <= 0 || bits_length(numer) > total + 1)
		report_no_node(sum, "It is not strictly between 0 and 2.");
	if (!bits_is_power_of_two(denom))
		report_no_node(sum, NOT_BINARY);
	if (total > 0 && !bits_test(numer, 1))
		report_no_node(sum, "Its numerator is not one less than a multiple of four.");

	for (int position = total; position > 0; position--, number++)
	{
		if (!bits_test(numer, position))
			continue;
		if (!ni_path_append_number(&path, number, false))
			ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
					errmsg("node with sum %s is too long", rational_describe(sum)),
					errdetail("A node can take at most %d bytes.", NI_PATH_MAX_BYTES));
		number = 0;
	}
	return ni_node_from_path(ni_path_built(&path));
}

PG_FUNCTION_INFO_V1(ni_from_sum);
Datum
ni_from_sum(PG_FUNCTION_ARGS)
{
	return node_with_sum(PG_GETARG_RATIONAL(0));
}

PG_FUNCTION_INFO_V1(ni_from_sum_parts);
Datum
ni_from_sum_parts(PG_FUNCTION_ARGS)
{
	Rational a = rational_from_numeric(PG_GETARG_NUMERIC(0));
	Rational b = rational_from_numeric(PG_GETARG_NUMERIC(1));
	Bignum numer = bignum_multiply(a.numer, b.denom);
	Bignum denom = bignum_multiply(a.denom, b.numer);
	Rational written = {numer, denom};

	if (bignum_sign(denom) == 0)
		report_no_node(written, "Its denominator is zero.");

	/* Divide by the denominator's odd part, which must cancel.  A gcd is far slower. */
	if (denom.big)
	{
		Bignum twos = bignum_power_of_two(bits_trailing_zeros(bignum_to_bits(denom)));

		if (!bignum_divide_exactly(numer, bignum_divide(denom, twos), &numer))
			report_no_node(written, NOT_BINARY);
		denom = twos;
	}
	return node_with_sum(rational_make(numer, denom));
}

/*
 * Return the numerator or the denominator of a result as a bigint.  Raise an error
 * unless both fit, since one is of no use without the other.
 */
static int64
pair_part(Rational r, bool numerator)
{
	int64 numer;
	int64 denom;

	if (!bignum_to_int64(r.numer, &numer) || !bignum_to_int64(r.denom, &denom))
		ereport(ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
				errmsg("fraction %s is out of range for a pair of type bigint",
					   rational_describe(r)),
				errdetail("A pair holds the paths whose numbers add up to at most 62."),
				errhint("Store positions as ni_node, which has no such limit."));
	return numerator ? numer : denom;
}

PG_FUNCTION_INFO_V1(ni_pair_numer);
Datum
ni_pair_numer(PG_FUNCTION_ARGS)
{
	PG_RETURN_INT64(pair_part(PG_GETARG_RATIONAL(0), true));
}

PG_FUNCTION_INFO_V1(ni_pair_denom);
Datum
ni_pair_denom(PG_FUNCTION_ARGS)
{
	PG_RETURN_INT64(pair_part(PG_GETARG_RATIONAL(0), false));
}
