/*
 * path.c
 *	  The number code, and operations on paths written in it.
 *
 * A path is its numbers' codes, one after another.  The first half-byte of a
 * code gives its length, so no code is a prefix of another:
 *
 *	  0			padding, at the end only
 *	  1			n <= 0: the code of 1 - n follows, each half-byte h as 16 - h
 *	  2..8		1..7
 *	  9..B d	8..52
 *	  C dd		53..277
 *	  D ddd		278..3652
 *	  E k d...	k + 3 digits; each length starts where the one before ends
 *	  F			a mark: the next number refines this position
 *
 * Digits are base 15, stored as 1..F.  Hence 0 never occurs inside a path, each
 * number has one code, and codes sort as their numbers do.  The mark sorts
 * above every code, which puts a node's descendants before its refinements.
 *
 * A tag is a mark and a number at the very start, where there is no position to
 * refine.  So it is to the top what a refinement is to a node: each forest is one
 * range after all untagged nodes, and lies in no other's subtree.
 *
 * These bytes are on users' disks: they must never change.
 */
#include "core/path.h"

#include <string.h>

#define NONPOSITIVE 0x1
#define ONE_DIGIT 0x9
#define TWO_DIGITS 0xC
#define THREE_DIGITS 0xD
#define MANY_DIGITS 0xE

#define BASE 15
#define FIRST_OF_ONE_DIGIT 8
#define FIRST_OF_TWO_DIGITS 53
/* The length half-byte counts the digits beyond this many. */
#define LENGTH_BIAS 3

/* Write the code of n >= 1, a half-byte to an element, and return its length. */
static int
encode_positive(uint64_t n, uint8_t *code)
{
	uint64_t count = BASE * BASE;
	int digits = 2;
	int head = 1;

	if (n < FIRST_OF_ONE_DIGIT)
	{
		code[0] = n + 1;
		return 1;
	}
	if (n < FIRST_OF_TWO_DIGITS)
	{
		code[0] = ONE_DIGIT + (n - FIRST_OF_ONE_DIGIT) / BASE;
		code[1] = 1 + (n - FIRST_OF_ONE_DIGIT) % BASE;
		return 2;
	}

	for (n -= FIRST_OF_TWO_DIGITS; n >= count; digits++)
	{
		n -= count;
		count = count > UINT64_MAX / BASE ? UINT64_MAX : count * BASE;
	}
	if (digits <= LENGTH_BIAS)
		code[0] = digits == 2 ? TWO_DIGITS : THREE_DIGITS;
	else
	{
		code[0] = MANY_DIGITS;
		code[head++] = digits - LENGTH_BIAS;
	}
	for (int i = digits - 1; i >= 0; i--, n /= BASE)
		code[head + i] = 1 + n % BASE;
	return head + digits;
}

/* A half-byte of a positive code, which is "mirrored" after NONPOSITIVE. */
static inline int
code_nibble(NiPath path, int offset, bool mirrored)
{
	int nibble = ni_path_nibble(path, offset);

	return mirrored ? 16 - nibble : nibble;
}

/* Return the length, in half-bytes, of the positive code at offset. */
static inline int
positive_length(NiPath path, int offset, bool mirrored)
{
	int first = code_nibble(path, offset, mirrored);

	if (first < ONE_DIGIT)
		return 1;
	if (first < TWO_DIGITS)
		return 2;
	if (first < MANY_DIGITS)
		return first == TWO_DIGITS ? 3 : 4;
	return 2 + LENGTH_BIAS + code_nibble(path, offset + 1, mirrored);
}

/* Return the number of the positive code at offset, whose length is known. */
static inline uint64_t
decode_positive(NiPath path, int offset, int length, bool mirrored)
{
	int first = code_nibble(path, offset, mirrored);
	int head = first == MANY_DIGITS ? 2 : 1;
	uint64_t start = FIRST_OF_TWO_DIGITS;
	uint64_t count = BASE * BASE;
	uint64_t n = 0;

	if (length == 1)
		return first - 1;
	for (int i = head; i < length; i++)
		n = n * BASE + code_nibble(path, offset + i, mirrored) - 1;
	if (length == 2)
		return FIRST_OF_ONE_DIGIT + (first - ONE_DIGIT) * BASE + n;
	for (int digits = 2; digits < length - head; digits++, count *= BASE)
		start += count;
	return start + n;
}

/* The end of the code at offset. */
static inline int
skip_number(NiPath path, int offset)
{
	if (ni_path_nibble(path, offset) == NONPOSITIVE)
		return offset + 1 + positive_length(path, offset + 1, true);
	return offset + positive_length(path, offset, false);
}

/* The end of the level at offset, with all its refinements. */
static inline int
skip_level(NiPath path, int offset)
{
	if (ni_path_nibble(path, offset) != NI_PATH_MARK)
		offset = skip_number(path, offset);
	while (offset < path.nibbles && ni_path_nibble(path, offset) == NI_PATH_MARK)
	{
		/* The end of a subtree has a mark and no number. */
		if (++offset < path.nibbles)
			offset = skip_number(path, offset);
	}
	return offset;
}

bool
ni_path_tag(NiPath path, int64_t *tag)
{
	int offset = 0;
	bool refines;

	return ni_path_is_tagged(path) && ni_path_next(path, &offset, tag, &refines);
}

int
ni_path_tag_end(NiPath path)
{
	/* A mark alone is the end of the untagged top's subtree. */
	return path.nibbles > 1 ? skip_number(path, 1) : 0;
}

int
ni_path_level_end(NiPath path, int offset)
{
	return skip_level(path, offset);
}

bool
ni_path_next(NiPath path, int *offset, int64_t *number, bool *refines)
{
	int at = *offset;
	int length;
	bool mirrored;
	uint64_t n;

	if (at >= path.nibbles)
		return false;
	*refines = ni_path_nibble(path, at) == NI_PATH_MARK;
	if (*refines && ++at == path.nibbles)
		return false;

	mirrored = ni_path_nibble(path, at) == NONPOSITIVE;
	at += mirrored;
	length = positive_length(path, at, mirrored);
	n = decode_positive(path, at, length, mirrored);
	*number = (int64_t) (mirrored ? 1 - n : n);
	*offset = at + length;
	return true;
}

static inline bool
has_room(const NiPathBuf *buf, int nibbles)
{
	return buf->nibbles + nibbles <= 2 * buf->capacity;
}

/* Append a half-byte, and keep the padding zero.  The caller has checked for room. */
static inline void
put_nibble(NiPathBuf *buf, int nibble)
{
	if (buf->nibbles % 2 == 0)
		buf->data[buf->nibbles / 2] = nibble << 4;
	else
		buf->data[buf->nibbles / 2] |= nibble;
	buf->nibbles++;
}

bool
ni_path_append_number(NiPathBuf *buf, int64_t number, bool refines)
{
	uint8_t code[NI_PATH_MAX_NUMBER_NIBBLES];
	bool mirrored = number <= 0;
	int length =
		encode_positive(mirrored ? 1 - (uint64_t) number : (uint64_t) number, code);

	if (!has_room(buf, refines + mirrored + length))
		return false;
	if (refines)
		put_nibble(buf, NI_PATH_MARK);
	if (mirrored)
		put_nibble(buf, NONPOSITIVE);
	for (int i = 0; i < length; i++)
		put_nibble(buf, mirrored ? 16 - code[i] : code[i]);
	return true;
}

bool
ni_path_append(NiPathBuf *buf, NiPath path, int from)
{
	int bytes;

	if (!has_room(buf, path.nibbles - from))
		return false;
	if (from < path.nibbles && buf->nibbles % 2 == 1)
		put_nibble(buf, ni_path_nibble(path, from++));

	/* The output is now on a byte boundary; the input may be half a byte off. */
	bytes = (path.nibbles - from) / 2;
	if (bytes > 0)
	{
		uint8_t *out = buf->data + buf->nibbles / 2;
		const uint8_t *in = path.data + from / 2;

		if (from % 2 == 0)
			memcpy(out, in, bytes);
		else
			for (int i = 0; i < bytes; i++)
				out[i] = (uint8_t) (in[i] << 4 | in[i + 1] >> 4);
		buf->nibbles += 2 * bytes;
		from += 2 * bytes;
	}
	if (from < path.nibbles)
		put_nibble(buf, ni_path_nibble(path, from));
	return true;
}

bool
ni_path_append_mark(NiPathBuf *buf)
{
	if (!has_room(buf, 1))
		return false;
	put_nibble(buf, NI_PATH_MARK);
	return true;
}

bool
ni_path_is_child(NiPath node, NiPath parent)
{
	return node.nibbles > parent.nibbles && ni_path_contains(parent, node) &&
		   skip_level(node, parent.nibbles) == node.nibbles;
}

int
ni_path_depth(NiPath path)
{
	int depth = 0;

	for (int offset = ni_path_top(path).nibbles; offset < path.nibbles;
		 offset = skip_level(path, offset))
		depth++;
	return depth;
}

NiPath
ni_path_prefix(NiPath path, int depth)
{
	NiPath prefix = ni_path_top(path);

	while (depth-- > 0 && prefix.nibbles < path.nibbles)
		prefix.nibbles = skip_level(path, prefix.nibbles);
	return prefix;
}

NiPath
ni_path_parent(NiPath path)
{
	NiPath parent = ni_path_top(path);

	for (int offset = parent.nibbles; offset < path.nibbles;
		 offset = skip_level(path, offset))
		parent.nibbles = offset;
	return parent;
}

NiPath
ni_path_common_ancestor(NiPath a, NiPath b)
{
	NiPath common = ni_path_top(a);
	int shorter = a.nibbles < b.nibbles ? a.nibbles : b.nibbles;
	int same = 0;

	while (same < shorter && ni_path_nibble(a, same) == ni_path_nibble(b, same))
		same++;

	/* A level is shared if it lies in the equal part and b does not refine it. */
	while (common.nibbles < same)
	{
		int end = skip_level(a, common.nibbles);

		if (end > same || (end < b.nibbles && ni_path_nibble(b, end) == NI_PATH_MARK))
			break;
		common.nibbles = end;
	}
	return common;
}

/* Append numbers that sort above those of path from offset on. */
static bool
append_above(NiPathBuf *buf, NiPath path, int offset, bool refines)
{
	int64_t number;
	bool ignored;

	for (; ni_path_next(path, &offset, &number, &ignored); refines = true)
	{
		if (number < INT64_MAX)
			return ni_path_append_number(buf, number + 1, refines);
		if (!ni_path_append_number(buf, number, refines))
			return false;
	}
	return ni_path_append_number(buf, 1, refines);
}

/*
 * Append numbers that sort below those of path from offset on.  Nothing fits
 * directly before a position that ends in the lowest number, so such a position
 * is chosen only when no other is left.
 */
static bool
append_below(NiPathBuf *buf, NiPath path, int offset, bool refines)
{
	int start = buf->nibbles;
	int64_t number;
	bool ignored;

	for (; ni_path_next(path, &offset, &number, &ignored); refines = true)
	{
		if (number > INT64_MIN + 1)
			return ni_path_append_number(buf, number - 1, refines);
		if (number == INT64_MIN && offset == path.nibbles)
			break;
		if (!ni_path_append_number(buf, INT64_MIN, refines))
			return false;
		if (number > INT64_MIN)
			return ni_path_append_number(buf, 1, true);
	}
	return buf->nibbles > start;
}

bool
ni_path_between(NiPathBuf *buf, NiPath parent, const NiPath *after,
				const NiPath *before)
{
	int shared = parent.nibbles;

	if (!ni_path_append(buf, parent, 0))
		return false;
	if (before == NULL)
		return append_above(buf, after ? *after : parent, shared, false);
	if (after == NULL)
		return append_below(buf, *before, shared, false);

	for (;;)
	{
		int low_end = shared;
		int high_end = shared;
		int64_t low;
		int64_t high;
		bool refines;

		if (!ni_path_next(*after, &low_end, &low, &refines))
			return append_below(buf, *before, shared, true);
		if (!ni_path_next(*before, &high_end, &high, &refines))
			return false;

		/* "high" itself is free if "before" goes on to refine it. */
		if (low < high && (low + 1 < high || high_end < before->nibbles))
			return ni_path_append_number(buf, low + 1, refines);
		if (!ni_path_append_number(buf, low, refines))
			return false;
		if (low < high)
			return append_above(buf, *after, low_end, true);
		shared = low_end;
	}
}
