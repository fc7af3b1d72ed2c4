/*
 * path_text.c
 *	  Reading and writing the text of a path.
 */
#include "core/path_text.h"

/* Not isspace() and isdigit(): input must not depend on the locale. */
static inline bool
is_space(char c)
{
	return c == ' ' || (c >= '\t' && c <= '\r');
}

static inline bool
is_digit(char c)
{
	return c >= '0' && c <= '9';
}

/* Append the number at *at, and step past it.  On failure *at is the fault. */
static inline NiTextResult
parse_number(const char *text, size_t *at, size_t end, NiPathBuf *buf, bool refines)
{
	bool negative = *at < end && text[*at] == '-';
	uint64_t limit = (uint64_t) INT64_MAX + negative;
	uint64_t n = 0;
	size_t i = *at + negative;

	if (i == end || !is_digit(text[i]))
	{
		*at = i;
		return NI_TEXT_EXPECTED_NUMBER;
	}
	for (; i < end && is_digit(text[i]); i++)
	{
		if (n > INT64_MAX / 10)
			return NI_TEXT_OUT_OF_RANGE;
		n = n * 10 + (text[i] - '0');
	}
	if (n > limit)
		return NI_TEXT_OUT_OF_RANGE;
	if (!ni_path_append_number(buf, (int64_t) (negative ? 0 - n : n), refines))
		return NI_TEXT_TOO_LONG;
	*at = i;
	return NI_TEXT_OK;
}

/* Does a tag start here?  A tilde anywhere else is a fault among the levels. */
static inline bool
starts_with_tag(const char *text, size_t at, size_t end)
{
	at += at < end && text[at] == '-';
	while (at < end && is_digit(text[at]))
		at++;
	return at < end && text[at] == '~';
}

/*
 * The two spellings differ in their separators, and in that hierarchyid text
 * must close its last level.
 */
NiTextResult
ni_path_parse(const char *text, size_t length, NiPathBuf *buf, size_t *where)
{
	size_t at = 0;
	size_t end = length;
	bool slashes;
	char level_separator;
	char refinement_separator;
	bool refines = false;

	while (at < end && is_space(text[at]))
		at++;
	while (at < end && is_space(text[end - 1]))
		end--;
	if (starts_with_tag(text, at, end))
	{
		NiTextResult result = parse_number(text, &at, end, buf, true);

		*where = at++;
		if (result != NI_TEXT_OK)
			return result;
	}
	if (at == end || (at + 1 == end && text[at] == '/'))
		return NI_TEXT_OK;

	slashes = text[at] == '/';
	level_separator = slashes ? '/' : '.';
	refinement_separator = slashes ? '.' : ':';
	if (text[at] == level_separator)
		at++;

	for (;;)
	{
		NiTextResult result = parse_number(text, &at, end, buf, refines);

		*where = at;
		if (result != NI_TEXT_OK)
			return result;
		if (at == end)
			return slashes ? NI_TEXT_EXPECTED_SLASH : NI_TEXT_OK;

		refines = text[at] == refinement_separator;
		if (!refines && text[at] != level_separator)
		{
			if (slashes)
				return NI_TEXT_EXPECTED_SLASH;
			return text[at] == '/' ? NI_TEXT_STRAY_SLASH : NI_TEXT_EXPECTED_SEPARATOR;
		}
		if (++at == end && !refines)
			return NI_TEXT_OK;
	}
}

/* ASCII is the same in every server encoding, so the text needs no conversion. */
NiTextResult
ni_path_parse_binary(const char *data, size_t length, NiPathBuf *buf, size_t *where)
{
	*where = 0;
	if (length == 0 || data[0] != NI_BINARY_VERSION)
		return NI_TEXT_WRONG_VERSION;
	for (; *where < length - 1; ++*where)
		if (data[*where + 1] == '\0' || (data[*where + 1] & 0x80) != 0)
			return NI_TEXT_WRONG_BYTE;
	return ni_path_parse(data + 1, length - 1, buf, where);
}

static inline char *
format_number(char *out, int64_t number)
{
	char reversed[20];
	int digits = 0;
	uint64_t n = number < 0 ? 0 - (uint64_t) number : (uint64_t) number;

	if (number < 0)
		*out++ = '-';
	do
	{
		reversed[digits++] = '0' + n % 10;
		n /= 10;
	} while (n > 0);
	while (digits > 0)
		*out++ = reversed[--digits];
	return out;
}

size_t
ni_path_format_levels(NiPath path, char *text)
{
	char *out = text;
	int offset = ni_path_top(path).nibbles;
	int64_t number;
	bool refines;

	while (ni_path_next(path, &offset, &number, &refines))
	{
		if (out > text)
			*out++ = refines ? ':' : '.';
		out = format_number(out, number);
	}
	if (offset < path.nibbles)
		*out++ = ':';
	*out = '\0';
	return out - text;
}

size_t
ni_path_format(NiPath path, char *text)
{
	char *out = text;
	int64_t tag;

	if (ni_path_tag(path, &tag))
	{
		out = format_number(out, tag);
		*out++ = '~';
	}
	return out - text + ni_path_format_levels(path, out);
}
