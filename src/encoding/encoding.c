/*
 * encoding.c
 *	  The list of encodings, and advice on choosing one and its dimensions.
 */
#include "postgres.h"

#include "core/slot.h"
#include "encoding/builtin.h"

/* The most bytes that one level of a node takes, if siblings are numbered 1 to n. */
#define MAX_RANK_BYTES 6

static const TreeEncoding *const encodings[] = {
	&tree_interval_encoding, &tree_pmptt_encoding, &tree_nested_set_encoding};

const TreeEncoding *const tree_default_encoding = &tree_interval_encoding;

const TreeEncoding *
tree_encoding_by_name(const char *name)
{
	for (size_t i = 0; i < lengthof(encodings); i++)
		if (strcmp(encodings[i]->name, name) == 0)
			return encodings[i];
	return NULL;
}

const TreeEncoding *
tree_encoding_for_depth(int depth)
{
	return depth <= TREE_MAX_NODE_BYTES / MAX_RANK_BYTES ? &tree_interval_encoding
														 : &tree_nested_set_encoding;
}

bool
tree_shape_can_fit(const TreeShape *shape, int depth, int64 width)
{
	return shape->max_children == 0 || Max(width, 2) <= ni_slot_max_children(depth);
}

/*
 * If the bounds cannot hold both the present dimensions and the new row, the advice is
 * to enlarge one dimension at the cost of the other.
 */
const char *
tree_shape_advice(const TreeShape *shape, int depth, int64 width)
{
	int deepest = Max(depth, shape->max_depth);
	int64 widest = Max(width, shape->max_children);
	const char *other =
		psprintf("call tree_detach and attach the table with encoding => '%s'",
				 tree_encoding_for_depth(deepest)->name);

	if (shape->max_children == 0)
		return "raise max_depth with tree_resize";
	if (tree_shape_can_fit(shape, deepest, widest))
		return psprintf("call tree_resize with max_depth => %d, max_children => %d",
						deepest, (int) widest);
	if (!tree_shape_can_fit(shape, depth, width))
		return other;
	if (depth > shape->max_depth)
		widest = ni_slot_max_children(depth);
	else
		deepest = ni_slot_max_depth((int32) width);
	return psprintf("call tree_resize with max_depth => %d, max_children => %d if the "
					"rest of the tree fits those, or else %s",
					deepest, (int) widest, other);
}
