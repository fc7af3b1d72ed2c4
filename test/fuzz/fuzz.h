/*
 * fuzz.h
 *	  What every fuzz target asks of a path that its parser accepts.
 *
 * Each buffer has the exact size that the interfaces promise to be enough, so
 * the sanitizer sees the first byte too many.
 */
#ifndef NT_FUZZ_H
#define NT_FUZZ_H

#undef NDEBUG
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "core/path_text.h"

extern int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static inline NiPathBuf
new_buffer(size_t bytes)
{
	int capacity = bytes < NI_PATH_MAX_BYTES ? bytes : NI_PATH_MAX_BYTES;
	NiPathBuf buf = {malloc(capacity), 0, capacity};

	return buf;
}

/* "Too long" is right only when the longest value has no room for a number. */
static inline void
check_too_long(const NiPathBuf *buf)
{
	assert(buf->nibbles > 2 * NI_PATH_MAX_BYTES - NI_PATH_MAX_NUMBER_NIBBLES);
}

/* The path's text must give the same bytes back. */
static inline void
check_round_trip(NiPath path)
{
	char *text = malloc(ni_path_text_size(path));
	size_t length = ni_path_format(path, text);
	NiPathBuf again = new_buffer(ni_path_bytes(path));
	size_t where;

	assert(ni_path_parse(text, length, &again, &where) == NI_TEXT_OK);
	assert(ni_path_view(again.data, again.capacity).nibbles == path.nibbles);
	assert(memcmp(again.data, path.data, again.capacity) == 0);
	free(again.data);
	free(text);
}

/* A new sibling must fall on the side that was asked for. */
static inline void
check_sibling(NiPath path, bool later)
{
	NiPath parent = ni_path_parent(path);
	NiPathBuf buf = new_buffer(ni_path_bytes(path) + NI_PATH_MAX_NUMBER_NIBBLES);

	if (ni_path_between(&buf, parent, later ? &path : NULL, later ? NULL : &path))
	{
		NiPath sibling = ni_path_built(&buf);
		int order = ni_path_compare(sibling, path);

		assert(later ? order > 0 : order < 0);
		assert(ni_path_is_child(sibling, parent));
		assert(ni_path_common_ancestor(sibling, path).nibbles == parent.nibbles);
	}
	free(buf.data);
}

/* The same levels under another tag have the same depth, and are of another forest. */
static inline void
check_other_tag(NiPath path)
{
	NiPathBuf buf = new_buffer(ni_path_bytes(path) + NI_PATH_MAX_NUMBER_NIBBLES / 2);
	int64_t tag = 0;
	int64_t read;

	assert(ni_path_tag(path, &tag) == (ni_path_top(path).nibbles > 0));
	assert(ni_path_append_tag(&buf, ~tag));
	if (ni_path_append(&buf, path, ni_path_top(path).nibbles))
	{
		NiPath other = ni_path_built(&buf);

		assert(ni_path_tag(other, &read) && read == ~tag);
		assert(ni_path_depth(other) == ni_path_depth(path));
		assert(!ni_path_same_forest(path, other) && !ni_path_same_forest(other, path));
		assert(ni_path_same_forest(path, ni_path_parent(path)));
		check_round_trip(other);
	}
	free(buf.data);
}

static inline void
check_path(const NiPathBuf *buf)
{
	NiPathBuf exact = new_buffer(ni_path_bytes(ni_path_built(buf)));
	NiPath path;

	assert(ni_path_append(&exact, ni_path_built(buf), 0));
	path = ni_path_built(&exact);
	check_round_trip(path);
	check_other_tag(path);
	if (!ni_path_is_top(path))
	{
		assert(ni_path_is_child(path, ni_path_prefix(path, ni_path_depth(path) - 1)));
		check_sibling(path, false);
		check_sibling(path, true);
	}
	free(exact.data);
}

/* Run the parser of the text or of the binary form. */
static inline void
check_parser(NiTextResult (*parse)(const char *, size_t, NiPathBuf *, size_t *),
			 const uint8_t *data, size_t size, size_t capacity)
{
	NiPathBuf buf = new_buffer(capacity);
	size_t where;
	NiTextResult result = parse((const char *) data, size, &buf, &where);

	if (result == NI_TEXT_OK)
		check_path(&buf);
	else if (result == NI_TEXT_TOO_LONG)
		check_too_long(&buf);
	else
		assert(where <= size);
	free(buf.data);
}

#endif
