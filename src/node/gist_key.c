/*
 * gist_key.c
 *	  The keys of the GiST operator class, and what they prove.
 *
 * A stored span is a header, then the bytes of low, then those of high.  Users'
 * indexes hold this form: it must never change.
 */
#include "postgres.h"

#include "node/gist_key.h"

typedef struct SpanHeader
{
	uint8 zero;
	uint8 low_bytes;
	uint16 min_depth;
	uint16 max_depth;
} SpanHeader;

StaticAssertDecl(NI_HEAD_BYTES <= PG_UINT8_MAX, "a head's length must fit a byte");
StaticAssertDecl(2 * NI_PATH_MAX_BYTES <= PG_UINT16_MAX, "a depth must fit two bytes");

NiSpan
ni_key_range(NiPath key)
{
	const uint8 *low = key.data + sizeof(SpanHeader);
	SpanHeader header;

	if (!ni_key_is_span(key))
		return (NiSpan){ni_head(key), ni_head(key), 0, 0};

	/* Copy the header, because a key with a short varlena header is not aligned. */
	memcpy(&header, key.data, sizeof(header));
	return (NiSpan){
		ni_path_view(low, header.low_bytes),
		ni_path_view(low + header.low_bytes,
					 ni_path_bytes(key) - sizeof(header) - header.low_bytes),
		header.min_depth, header.max_depth};
}

NiSpan
ni_key_span(NiPath key)
{
	NiSpan span = ni_key_range(key);

	if (!ni_key_is_span(key))
		span.min_depth = span.max_depth = ni_path_depth(key);
	return span;
}

Datum
ni_span_to_key(const NiSpan *span)
{
	SpanHeader header = {0, ni_path_bytes(span->low), span->min_depth, span->max_depth};
	int high_bytes = ni_path_bytes(span->high);
	Size size = VARHDRSZ + sizeof(header) + header.low_bytes + high_bytes;
	bytea *key = palloc(size);
	char *low = VARDATA(key) + sizeof(header);

	Assert(header.low_bytes <= NI_HEAD_BYTES && high_bytes <= NI_HEAD_BYTES);
	Assert(ni_path_compare(span->low, span->high) <= 0);
	Assert(span->min_depth <= span->max_depth);
	SET_VARSIZE(key, size);
	memcpy(VARDATA(key), &header, sizeof(header));
	memcpy(low, span->low.data, header.low_bytes);
	memcpy(low + header.low_bytes, span->high.data, high_bytes);
	return PointerGetDatum(key);
}

void
ni_span_extend(NiSpan *span, const NiSpan *other)
{
	if (ni_path_compare(other->low, span->low) < 0)
		span->low = other->low;
	if (ni_path_compare(other->high, span->high) > 0)
		span->high = other->high;
	span->min_depth = Min(span->min_depth, other->min_depth);
	span->max_depth = Max(span->max_depth, other->max_depth);
}

int
ni_shared_nibbles(NiPath a, NiPath b)
{
	int shorter = Min(a.nibbles, b.nibbles);
	int shared = 0;

	while (shared + 2 <= shorter && a.data[shared / 2] == b.data[shared / 2])
		shared += 2;
	if (shared < shorter && ni_path_nibble(a, shared) == ni_path_nibble(b, shared))
		shared++;
	return shared;
}

/* Do the span's depths overlap this range? */
static bool
has_depths(const NiSpan *span, int min_depth, int max_depth)
{
	return min_depth <= span->max_depth && max_depth >= span->min_depth;
}

bool
ni_span_may_hold(const NiSpan *span, NiPath node)
{
	int depth;

	if (ni_path_compare(span->low, ni_head(node)) > 0 ||
		ni_path_compare(span->high, ni_head(node)) < 0)
		return false;
	depth = ni_path_depth(node);
	return has_depths(span, depth, depth);
}

/*
 * The subtree is a range that starts at node.  It meets the span if the span
 * does not end before node, and starts at or before it or else inside the
 * subtree.  The depths count from node.
 */
bool
ni_span_may_hold_descendant(const NiSpan *span, NiPath node, int min_depth,
							int max_depth)
{
	NiPath head = ni_head(node);
	int depth;

	if (ni_path_compare(span->high, head) < 0 ||
		(ni_path_compare(span->low, head) > 0 && !ni_path_contains(head, span->low)))
		return false;
	depth = ni_path_depth(node);
	return has_depths(span, depth + min_depth, depth + max_depth);
}

/*
 * Ancestors sort by depth, so it is enough to try the deepest one that is not
 * beyond the span in order or in depth.  Whatever sorts between a prefix of node
 * and node itself starts with that prefix.  So if the span ends before node, an
 * ancestor within it lies in the part that "high" and node share.  If that part
 * ends within the tag, the span ends before the node's forest.
 */
bool
ni_span_may_hold_ancestor(const NiSpan *span, NiPath node)
{
	NiPath reach = node;
	NiPath ancestor = ni_path_top(node);
	int depth = 0;

	if (ni_path_compare(span->high, ni_head(node)) < 0)
		reach.nibbles = ni_shared_nibbles(span->high, node);
	if (reach.nibbles < ancestor.nibbles ||
		ni_path_compare(span->low, ni_head(reach)) > 0)
		return false;

	for (; depth < span->max_depth && ancestor.nibbles < reach.nibbles; depth++)
	{
		int end = ni_path_level_end(node, ancestor.nibbles);

		if (end > reach.nibbles)
			break;
		ancestor.nibbles = end;
	}
	return depth >= span->min_depth &&
		   ni_path_compare(span->low, ni_head(ancestor)) <= 0;
}
