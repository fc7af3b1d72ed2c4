/*
 * node.c
 *	  Making ni_node values.
 */
#include "postgres.h"

#include "utils/lsyscache.h"

#include "core/path_text.h"
#include "node/node.h"

/* How much of each end of a long node a message shows. */
#define DESCRIBED_END 40

/* Allocate an empty buffer, with room for a varlena header before it. */
static NiPathBuf
allocate(int bytes)
{
	NiPathBuf buf = {(uint8_t *) palloc(VARHDRSZ + bytes) + VARHDRSZ, 0, bytes};

	return buf;
}

NiPathBuf
ni_node_begin(size_t nibbles)
{
	return allocate(Min((nibbles + 1) / 2, NI_PATH_MAX_BYTES));
}

Datum
ni_node_finish(const NiPathBuf *buf)
{
	struct varlena *value = (struct varlena *) (buf->data - VARHDRSZ);

	SET_VARSIZE(value, VARHDRSZ + ni_path_bytes(ni_path_built(buf)));
	return PointerGetDatum(value);
}

void
ni_node_too_long(struct Node *escontext)
{
	errsave(escontext, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
			errmsg("node is too long"),
			errdetail("A node takes at most %d bytes, which hold %d levels of the "
					  "numbers 1 to 7.",
					  NI_PATH_MAX_BYTES, 2 * NI_PATH_MAX_BYTES),
			errhint("Use fewer levels, smaller numbers or fewer refinements."));
}

Datum
ni_node_from_path(NiPath path)
{
	NiPathBuf buf = ni_node_begin(path.nibbles);

	if (!ni_path_append(&buf, path, 0))
		ni_node_too_long(NULL);
	return ni_node_finish(&buf);
}

Datum
ni_node_with_tag(NiPath path, const int64_t *tag)
{
	NiPathBuf buf = ni_node_begin(path.nibbles + NI_PATH_MAX_NUMBER_NIBBLES);

	if ((tag != NULL && !ni_path_append_tag(&buf, *tag)) ||
		!ni_path_append(&buf, path, ni_path_top(path).nibbles))
		ni_node_too_long(NULL);
	return ni_node_finish(&buf);
}

static inline Datum
extend(NiPath path, int64 number, bool refines)
{
	NiPathBuf buf = ni_node_begin(path.nibbles + NI_PATH_MAX_NUMBER_NIBBLES);

	if (!ni_path_append(&buf, path, 0) || !ni_path_append_number(&buf, number, refines))
		ni_node_too_long(NULL);
	return ni_node_finish(&buf);
}

Datum
ni_node_child(NiPath parent, int64 number)
{
	return extend(parent, number, false);
}

Datum
ni_node_refine(NiPath sibling, int64 number)
{
	return extend(sibling, number, true);
}

/* Does "before" directly follow "after", or the parent, in the order of all nodes? */
static bool
is_adjacent(NiPath parent, const NiPath *after, NiPath before)
{
	NiPath low = after ? *after : parent;
	NiPath start = {before.data, low.nibbles};
	int offset = low.nibbles;
	int64_t number;
	bool refines;

	return before.nibbles > low.nibbles && ni_path_compare(start, low) == 0 &&
		   ni_path_next(before, &offset, &number, &refines) && number == INT64_MIN &&
		   offset == before.nibbles;
}

Datum
ni_node_between(NiPath parent, const NiPath *after, const NiPath *before)
{
	int longest = Max(after ? after->nibbles : parent.nibbles,
					  before ? before->nibbles : parent.nibbles);
	NiPathBuf buf = ni_node_begin(longest + 2 * NI_PATH_MAX_NUMBER_NIBBLES);

	if (!ni_path_between(&buf, parent, after, before))
	{
		if (before && is_adjacent(parent, after, *before))
			ereport(ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
					errmsg("no position is left directly before node \"%s\"",
						   ni_node_describe(*before)),
					errdetail("Its last number is the lowest bigint."),
					errhint("Give that node a higher number."));
		ni_node_too_long(NULL);
	}
	return ni_node_finish(&buf);
}

Datum
ni_node_reroot(NiPath node, NiPath old_root, NiPath new_root)
{
	NiPathBuf buf = ni_node_begin(new_root.nibbles + node.nibbles - old_root.nibbles);

	Assert(ni_path_contains(old_root, node));
	if (!ni_path_append(&buf, new_root, 0) ||
		!ni_path_append(&buf, node, old_root.nibbles))
		ni_node_too_long(NULL);
	return ni_node_finish(&buf);
}

Datum
ni_node_subtree_end(NiPath path)
{
	NiPathBuf buf = allocate(path.nibbles / 2 + 1);

	ni_path_append(&buf, path, 0);
	ni_path_append_mark(&buf);
	return ni_node_finish(&buf);
}

Oid
ni_result_element_type(FmgrInfo *flinfo)
{
	if (flinfo->fn_extra == NULL)
	{
		Oid *type = MemoryContextAlloc(flinfo->fn_mcxt, sizeof(Oid));

		*type = get_element_type(get_func_rettype(flinfo->fn_oid));
		flinfo->fn_extra = type;
	}
	return *(Oid *) flinfo->fn_extra;
}

char *
ni_node_to_cstring(NiPath path)
{
	char *text = palloc(ni_path_text_size(path));

	ni_path_format(path, text);
	return text;
}

char *
ni_node_describe(NiPath path)
{
	char *text = ni_node_to_cstring(path);
	size_t length = strlen(text);

	if (length <= 3 * DESCRIBED_END)
		return text;
	return psprintf("%.*s ... %s", DESCRIBED_END, text, text + length - DESCRIBED_END);
}
