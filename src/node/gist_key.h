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
#ifndef NT_NODE_GIST_KEY_H
#define NT_NODE_GIST_KEY_H

#include "node/node.h"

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

/* Is this an inner key?  A span starts with a zero byte, which no node does. */
static inline bool
ni_key_is_span(NiPath key)
{
	return key.nibbles > 0 && key.data[0] == 0;
}

/* The span of either kind of key.  It points into the key. */
extern NiSpan ni_key_span(NiPath key);
/* The same, but a leaf key's depths are left at 0, since they are slow to find. */
extern NiSpan ni_key_range(NiPath key);
/* Allocate the stored form of a span. */
extern Datum ni_span_to_key(const NiSpan *span);

/* Widen a span so that it covers another. */
extern void ni_span_extend(NiSpan *span, const NiSpan *other);

/* How many half-bytes a and b share at their start. */
extern int ni_shared_nibbles(NiPath a, NiPath b);

/*
 * Might the span hold the node itself, a descendant that is min_depth to max_depth
 * levels below it, or an ancestor?  False proves that it does not.
 */
extern bool ni_span_may_hold(const NiSpan *span, NiPath node);
extern bool ni_span_may_hold_descendant(const NiSpan *span, NiPath node, int min_depth,
										int max_depth);
extern bool ni_span_may_hold_ancestor(const NiSpan *span, NiPath node);

#endif
