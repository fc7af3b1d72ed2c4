/*
 * path.h
 *	  The stored form of a node: a path as a string of half-bytes.
 *
 * memcmp order of the bytes, shorter first on a tie, is depth-first order.
 * A path may begin with a tag, which names its forest and is no level.
 * Nothing here allocates, raises an error or includes a server header.
 */
#ifndef NT_CORE_PATH_H
#define NT_CORE_PATH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* The longest value, in bytes. */
#define NI_PATH_MAX_BYTES 10000

/* The most half-bytes that one number takes, with its refinement mark. */
#define NI_PATH_MAX_NUMBER_NIBBLES 22

/* The half-byte before a number that refines a position, or that is a tag. */
#define NI_PATH_MARK 0xF

/*
 * A view of the first "nibbles" half-bytes at "data".  An ancestor is a shorter
 * view of the same bytes, so the half-byte after the end may hold anything.
 */
typedef struct NiPath
{
	const uint8_t *data;
	int nibbles;
} NiPath;

/* A path under construction.  It stays zero-padded to a whole byte. */
typedef struct NiPathBuf
{
	uint8_t *data;
	int nibbles;
	int capacity; /* in bytes */
} NiPathBuf;

/* The view of a stored value, less its padding. */
static inline NiPath
ni_path_view(const uint8_t *data, size_t bytes)
{
	NiPath path = {data, (int) bytes * 2};

	if (bytes > 0 && (data[bytes - 1] & 0x0F) == 0)
		path.nibbles--;
	return path;
}

static inline NiPath
ni_path_built(const NiPathBuf *buf)
{
	NiPath path = {buf->data, buf->nibbles};

	return path;
}

static inline int
ni_path_bytes(NiPath path)
{
	return (path.nibbles + 1) / 2;
}

static inline int
ni_path_nibble(NiPath path, int offset)
{
	return (path.data[offset >> 1] >> (offset & 1 ? 0 : 4)) & 0x0F;
}

/* Where the level that starts at offset < path.nibbles ends. */
extern int ni_path_level_end(NiPath path, int offset);

static inline bool
ni_path_is_tagged(NiPath path)
{
	return path.nibbles > 0 && ni_path_nibble(path, 0) == NI_PATH_MARK;
}

/* Read the tag; false if there is none. */
extern bool ni_path_tag(NiPath path, int64_t *tag);
/* Where the tag of a tagged path ends. */
extern int ni_path_tag_end(NiPath path);

/* The top of the path's forest.  The first level starts where this ends. */
static inline NiPath
ni_path_top(NiPath path)
{
	NiPath top = {path.data, ni_path_is_tagged(path) ? ni_path_tag_end(path) : 0};

	return top;
}

static inline bool
ni_path_is_top(NiPath path)
{
	return ni_path_top(path).nibbles == path.nibbles;
}

/*
 * Read the number at half-byte *offset and step past it; false at the end.
 * *refines tells a number after ":" from the first number of a level.
 */
extern bool ni_path_next(NiPath path, int *offset, int64_t *number, bool *refines);

/* These return false, and change nothing, if the result would not fit. */
extern bool ni_path_append_number(NiPathBuf *buf, int64_t number, bool refines);
/* Begin the empty buf with a tag. */
static inline bool
ni_path_append_tag(NiPathBuf *buf, int64_t tag)
{
	return ni_path_append_number(buf, tag, true);
}
/* Append the half-bytes of path from offset "from" on. */
extern bool ni_path_append(NiPathBuf *buf, NiPath path, int from);
/*
 * Append a mark with no number, which gives the end of the path's subtree.  That
 * is no node, but every function here can read it.
 */
extern bool ni_path_append_mark(NiPathBuf *buf);

/* Compare the first "nibbles" half-bytes, which both paths have. */
static inline int
ni_path_compare_start(NiPath a, NiPath b, int nibbles)
{
	int order = memcmp(a.data, b.data, nibbles >> 1);

	if (order == 0 && (nibbles & 1))
		order = (a.data[nibbles >> 1] >> 4) - (b.data[nibbles >> 1] >> 4);
	return order;
}

static inline int
ni_path_compare(NiPath a, NiPath b)
{
	int order =
		ni_path_compare_start(a, b, a.nibbles < b.nibbles ? a.nibbles : b.nibbles);

	return order != 0 ? order : a.nibbles - b.nibbles;
}

/* Is node the ancestor itself, or a descendant of it? */
static inline bool
ni_path_contains(NiPath ancestor, NiPath node)
{
	if (node.nibbles < ancestor.nibbles ||
		ni_path_compare_start(ancestor, node, ancestor.nibbles) != 0)
		return false;
	return node.nibbles == ancestor.nibbles ||
		   ni_path_nibble(node, ancestor.nibbles) != NI_PATH_MARK;
}

static inline bool
ni_path_same_forest(NiPath a, NiPath b)
{
	return ni_path_contains(ni_path_top(a), b);
}

extern bool ni_path_is_child(NiPath node, NiPath parent);

extern int ni_path_depth(NiPath path);
/* The first "depth" levels, or all if there are fewer. */
extern NiPath ni_path_prefix(NiPath path, int depth);
/* All but the last level.  The top is its own parent here. */
extern NiPath ni_path_parent(NiPath path);
/* The two must be of one forest. */
extern NiPath ni_path_common_ancestor(NiPath a, NiPath b);

/*
 * Write to the empty buf a short child of parent strictly between two of its
 * children, which are in order; NULL is an open end.  False if there is no
 * room, in buf or among the numbers.
 */
extern bool ni_path_between(NiPathBuf *buf, NiPath parent, const NiPath *after,
							const NiPath *before);

#endif
