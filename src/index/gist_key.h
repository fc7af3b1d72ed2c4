/*
 * gist_key.h
 *	  The keys of the GiST operator class, and what they prove.
 *
 * A leaf key is the node itself.  An inner key is a span: every node below it
 * has a head between "low" and "high", and a depth between "min_depth" and
 * "max_depth".  A node's head is its first NI_HEAD_BYTES, which keeps inner
 * pages wide however deep the tree is.  Taking the head keeps the order, but
 * not strictly: a < b gives only head(a) <= head(b).
 *
 * A head may stop in the middle of a number, so it can be compared but not
 * decoded.
 */
#ifndef NT_INDEX_GIST_KEY_H
#define NT_INDEX_GIST_KEY_H

#include "types/node.h"

/* Two heads stay under the size from which the server compresses a key. */
#define NI_HEAD_BYTES 240

typedef struct NiSpan
{
	NiPath low;
	NiPath high;
	int min_depth;
	int max_depth;
} NiSpan;

static inline NiPath
ni_head(NiPath node)
{
	node.nibbles = Min(node.nibbles, 2 * NI_HEAD_BYTES);
	return node;
}

/* Takes DatumGetNiPath() of a key.  No node starts with a zero byte. */
static inline bool
ni_key_is_span(NiPath key)
{
	return key.nibbles > 0 && key.data[0] == 0;
}

/* The span of either kind of key.  It points into the key. */
extern NiSpan ni_key_span(NiPath key);
/* The same with the depths left out, which for a node are slow to find. */
extern NiSpan ni_key_range(NiPath key);
extern Datum ni_span_to_key(const NiSpan *span);

extern void ni_span_extend(NiSpan *span, const NiSpan *other);

/* How many half-bytes a and b share at their start. */
extern int ni_shared_nibbles(NiPath a, NiPath b);

/* Each is false only if the span has no such node. */
extern bool ni_span_may_hold(const NiSpan *span, NiPath node);
extern bool ni_span_may_hold_descendant(const NiSpan *span, NiPath node, int min_depth,
										int max_depth);
extern bool ni_span_may_hold_ancestor(const NiSpan *span, NiPath node);

#endif
