/*
 * rational_io.c
 *	  The text and binary forms of ni_rational.
 *
 * Input is a decimal number, or two whole numbers around a slash.  The size
 * limit applies to the parts as they are written, before they are reduced, so
 * that nothing slow is started for a value that will be refused.
 */
#include "postgres.h"

#include "common/string.h"
#include "lib/stringinfo.h"
#include "libpq/pqformat.h"
#include "mb/pg_wchar.h"
#include "parser/scansup.h"
#include "utils/builtins.h"

#include "compat.h"
#include "fractions/rational.h"

#define BINARY_VERSION 1
#define DIGITS "0123456789"

/* How many bytes of a value a message shows. */
#define MAX_SHOWN 60

/* Larger exponents act alike, since no input has enough digits to offset them. */
#define MAX_EXPONENT INT64CONST(10000000000)

/* digits * 10^exponent; the digits have no zero at either end, and 0 has none. */
typedef struct Decimal
{
	bool negative;
	bool whole; /* written with neither point nor exponent */
	char *digits;
	int64 exponent;
} Decimal;

/* Return a copy of the text for a message, cut to MAX_SHOWN bytes. */
static char *
shorten(const char *text)
{
	int length = strnlen(text, MAX_SHOWN + 1);
	int shown = pg_mbcliplen(text, length, MAX_SHOWN);

	return psprintf("%.*s%s", shown, text, shown < length ? "..." : "");
}

static const char *
skip_spaces(const char *at)
{
	while (scanner_isspace(*at))
		at++;
	return at;
}

/* Step past a sign, if there is one, and return whether it was a minus. */
static bool
scan_minus(const char **at)
{
	return (**at == '+' || **at == '-') && *(*at)++ == '-';
}

/* Append the digits at *at, step past them, and return their count. */
static int
scan_digits(const char **at, StringInfo digits)
{
	int count = strspn(*at, DIGITS);

	appendBinaryStringInfo(digits, *at, count);
	*at += count;
	return count;
}

/*
 * Step past a signed exponent and add it to *exponent.  Return false if it has no
 * digit.
 */
static bool
scan_exponent(const char **at, int64 *exponent)
{
	bool negative = scan_minus(at);
	int count = strspn(*at, DIGITS);
	int64 value = 0;

	for (int i = 0; i < count; i++, (*at)++)
		value = Min(value * 10 + (**at - '0'), MAX_EXPONENT);
	*exponent += negative ? -value : value;
	return count > 0;
}

/* Step past a number and the spaces around it, or stop where a digit is missing. */
static bool
scan_decimal(const char **at, Decimal *number)
{
	StringInfoData digits;

	initStringInfo(&digits);
	*at = skip_spaces(*at);
	number->negative = scan_minus(at);
	number->exponent = 0;
	scan_digits(at, &digits);
	number->whole = **at != '.' && **at != 'e' && **at != 'E';

	if (**at == '.')
	{
		(*at)++;
		number->exponent = -scan_digits(at, &digits);
	}
	if (digits.len == 0)
		return false;
	if (**at == 'e' || **at == 'E')
	{
		(*at)++;
		if (!scan_exponent(at, &number->exponent))
			return false;
	}
	*at = skip_spaces(*at);

	for (; digits.len > 0 && digits.data[digits.len - 1] == '0'; number->exponent++)
		digits.data[--digits.len] = '\0';
	number->digits = digits.data + strspn(digits.data, "0");
	if (digits.len == 0)
		number->exponent = 0;
	return true;
}

/* Split the input into its parts.  Returns NULL, or what is wrong with it. */
static const char *
scan_fraction(const char *input, Decimal *numer, Decimal *denom)
{
	const char *at = input;
	bool scanned = scan_decimal(&at, numer);

	*denom = (Decimal){false, true, "1", 0};
	if (scanned && *at == '/')
	{
		at++;
		scanned = scan_decimal(&at, denom);
		if (scanned && !(numer->whole && denom->whole))
			return "The parts of a fraction must be whole numbers in plain digits.";
	}

	/* All that was scanned is ASCII, so bytes are characters. */
	if (!scanned)
		return psprintf("Expected a digit at character %d.", (int) (at - input) + 1);
	if (*at != '\0')
		return psprintf("Unexpected text at character %d.", (int) (at - input) + 1);
	return NULL;
}

/* The value of a number whose exponent is not negative; false if it is too large. */
static bool
evaluate(Decimal number, Bignum *value)
{
	if (strlen(number.digits) + number.exponent > RATIONAL_MAX_DIGITS)
		return false;

	*value = bignum_from_digits(number.digits, (int) number.exponent);
	if (number.negative)
		*value = bignum_negate(*value);
	return rational_part_fits(*value);
}

/* Parse a fraction or a decimal number.  Return false after a soft error. */
static bool
parse(const char *input, Rational *result, struct Node *escontext)
{
	Decimal numer;
	Decimal denom;
	const char *problem = scan_fraction(input, &numer, &denom);

	if (problem != NULL)
		ereturn(
			escontext, false,
			(errcode(ERRCODE_INVALID_TEXT_REPRESENTATION),
			 errmsg("invalid input syntax for type ni_rational: \"%s\"",
					shorten(input)),
			 errdetail("%s", problem),
			 errhint("Write a fraction such as -7/4, or a number such as 5 or 1.25.")));

	if (denom.digits[0] == '\0')
		ereturn(escontext, false,
				(errcode(ERRCODE_DIVISION_BY_ZERO), errmsg("division by zero"),
				 errdetail("The denominator of \"%s\" is zero.", shorten(input))));

	if (numer.exponent < 0)
	{
		denom.exponent = -numer.exponent;
		numer.exponent = 0;
	}
	if (!evaluate(numer, &result->numer) || !evaluate(denom, &result->denom))
		ereturn(escontext, false,
				(errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
				 errmsg("value \"%s\" is out of range for type ni_rational",
						shorten(input)),
				 errdetail_rational_limit(),
				 errhint("The limit applies before a fraction is reduced.")));

	*result = rational_make(result->numer, result->denom);
	return true;
}

Rational
rational_from_numeric(Numeric value)
{
	char *text =
		DatumGetCString(DirectFunctionCall1(numeric_out, NumericGetDatum(value)));
	Rational r;

	if (numeric_is_nan(value) || numeric_is_inf(value))
		ereport(ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
				errmsg("cannot convert %s to ni_rational", text),
				errdetail("Only finite numbers are fractions."));

	parse(text, &r, NULL);
	return r;
}

static char *
to_cstring(Rational r)
{
	return psprintf("%s/%s", bignum_to_cstring(r.numer), bignum_to_cstring(r.denom));
}

char *
rational_describe(Rational r)
{
	return psprintf("%s/%s", shorten(bignum_to_cstring(r.numer)),
					shorten(bignum_to_cstring(r.denom)));
}

PG_FUNCTION_INFO_V1(ni_rational_in);
Datum
ni_rational_in(PG_FUNCTION_ARGS)
{
	Rational r;

	if (!parse(PG_GETARG_CSTRING(0), &r, fcinfo->context))
		PG_RETURN_NULL();
	PG_RETURN_RATIONAL(r);
}

PG_FUNCTION_INFO_V1(ni_rational_out);
Datum
ni_rational_out(PG_FUNCTION_ARGS)
{
	PG_RETURN_CSTRING(to_cstring(PG_GETARG_RATIONAL(0)));
}

PG_FUNCTION_INFO_V1(ni_rational_recv);
Datum
ni_rational_recv(PG_FUNCTION_ARGS)
{
	StringInfo message = (StringInfo) PG_GETARG_POINTER(0);
	int size = message->len - message->cursor;
	char *bytes = pnstrdup(pq_getmsgbytes(message, size), size);
	Rational r;

	/* ASCII is the same in every encoding, and a zero byte would cut it short. */
	if (bytes[0] != BINARY_VERSION || (int) strlen(bytes) != size ||
		!pg_is_ascii(bytes))
		ereport(ERROR, errcode(ERRCODE_INVALID_BINARY_REPRESENTATION),
				errmsg("invalid binary value of type ni_rational"),
				errhint("Send the byte %d, then the fraction's text.", BINARY_VERSION));

	parse(bytes + 1, &r, NULL);
	PG_RETURN_RATIONAL(r);
}

PG_FUNCTION_INFO_V1(ni_rational_send);
Datum
ni_rational_send(PG_FUNCTION_ARGS)
{
	char *text = to_cstring(PG_GETARG_RATIONAL(0));
	StringInfoData message;

	pq_begintypsend(&message);
	pq_sendbyte(&message, BINARY_VERSION);
	pq_sendbytes(&message, text, strlen(text));
	PG_RETURN_BYTEA_P(pq_endtypsend(&message));
}
