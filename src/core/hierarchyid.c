/*
 * hierarchyid.c
 *	  Reading the binary form of SQL Server's hierarchyid.
 *
 * A value is one group of bits for each number, highest bit first, and up to
 * seven zero bits of padding.  A group's prefix selects a range, its body holds
 * the distance from the range's start, and its last bit is 1 at the end of a
 * level.  A number that does not end its level is stored plus one.
 */
#include "core/hierarchyid.h"

typedef struct Range
{
	int64_t start;
	const char *prefix;
	const char *body; /* "x" is a bit of the distance; 0 and 1 are fixed */
} Range;

#define BODY_6 "xx0x1xxx"
#define BODY_10 "xxx0xxx0x1xxx"
#define BODY_12 "xx" BODY_10
#define BODY_32 "xxxxxxxxxxxxxxxxxxx0x" BODY_12
#define BODY_48 "xxxxxxxxxxxxxx0xx" BODY_32

/* The commonest come first. */
static const Range ranges[] = {
	{0, "01", "xx"},
	{4, "100", "xx"},
	{8, "101", "xxx"},
	{16, "110", BODY_6},
	{80, "1110", BODY_10},
	{1104, "11110", BODY_12},
	{5200, "111110", BODY_32},
	{INT64_C(4294972496), "111111", BODY_48},
	{-8, "00111", "xxx"},
	{-72, "0010", BODY_6},
	{-4168, "000110", BODY_12},
	{INT64_C(-4294971464), "000101", BODY_32},
	{INT64_C(-281479271682120), "000100", BODY_48},
};

typedef struct BitReader
{
	const uint8_t *data;
	size_t bits;
	size_t at;
} BitReader;

/* Step over the bits that fit pattern, and shift each "x" into *value. */
static NiHierarchyidResult
read_pattern(BitReader *reader, const char *pattern, int64_t *value)
{
	for (; *pattern != '\0'; pattern++, reader->at++)
	{
		int bit;

		if (reader->at == reader->bits)
			return NI_HIERARCHYID_TRUNCATED;
		bit = (reader->data[reader->at / 8] >> (7 - reader->at % 8)) & 1;
		if (*pattern == 'x')
			*value = *value * 2 + bit;
		else if (*pattern != '0' + bit)
			return NI_HIERARCHYID_FILLER;
	}
	return NI_HIERARCHYID_OK;
}

/*
 * Read one number, and whether it ends its level.  Each range's prefix is tried in
 * turn.
 */
static NiHierarchyidResult
read_group(BitReader *reader, int64_t *number, bool *ends_level)
{
	size_t start = reader->at;

	for (size_t i = 0; i < sizeof(ranges) / sizeof(ranges[0]); i++)
	{
		int64_t distance = 0;
		int64_t end_bit = 0;
		NiHierarchyidResult result = read_pattern(reader, ranges[i].prefix, &distance);

		if (result == NI_HIERARCHYID_FILLER)
		{
			reader->at = start;
			continue;
		}
		if (result == NI_HIERARCHYID_OK)
			result = read_pattern(reader, ranges[i].body, &distance);
		if (result == NI_HIERARCHYID_OK)
			result = read_pattern(reader, "x", &end_bit);
		*ends_level = end_bit == 1;
		*number = ranges[i].start + distance - !*ends_level;
		return result;
	}
	return NI_HIERARCHYID_NO_RANGE;
}

static bool
only_padding_is_left(const BitReader *reader)
{
	size_t left = reader->bits - reader->at;

	return left == 0 ||
		   (left < 8 && (reader->data[reader->at / 8] & ((1 << left) - 1)) == 0);
}

NiHierarchyidResult
ni_hierarchyid_decode(const uint8_t *data, size_t bytes, NiPathBuf *buf, size_t *where)
{
	/* The longest path is reached long before this limit, which bounds "bits". */
	size_t limit = 16 * NI_PATH_MAX_BYTES;
	BitReader reader = {data, 8 * (bytes < limit ? bytes : limit), 0};
	bool ends_level = true;

	while (!only_padding_is_left(&reader))
	{
		bool refines = !ends_level;
		int64_t number;
		NiHierarchyidResult result = read_group(&reader, &number, &ends_level);

		*where = reader.at;
		if (result != NI_HIERARCHYID_OK)
			return result;
		if (!ni_path_append_number(buf, number, refines))
			return NI_HIERARCHYID_TOO_LONG;
	}
	return ends_level ? NI_HIERARCHYID_OK : NI_HIERARCHYID_TRUNCATED;
}
