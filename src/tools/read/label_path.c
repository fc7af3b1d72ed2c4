/*
 * label_path.c
 *	  The labels from the top of a walk down to its latest row, as a text[].
 *
 * From one row to the next only the end of the path changes.  So the path is kept in
 * the layout of an array, and can be returned as it is.  Only a path that contains a
 * NULL has to be built anew for each row, with the server's accumArrayResult.  Doing
 * that for every row made tree_walk take 1.7 times as long on a tree of 13 levels.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/array.h"

#include "compat.h"
#include "tools/read/label_path.h"

void
tool_label_path_init(ToolLabelPath *path)
{
	initStringInfo(&path->array);
	path->array.len = ARR_OVERHEAD_NONULLS(1);
	memset(path->array.data, 0, path->array.len);
	/* Never let the list become empty, so that it stays in this memory context. */
	path->starts = list_make1_int(path->array.len);
	path->nulls = 0;
}

/* Is the label at this depth, from 1, NULL?  It then starts where the next one does. */
static bool
is_null(const ToolLabelPath *path, int depth)
{
	return list_nth_int(path->starts, depth - 1) == list_nth_int(path->starts, depth);
}

void
tool_label_path_set(ToolLabelPath *path, int depth, const text *label)
{
	StringInfo array = &path->array;

	Assert(depth >= 1 && depth <= list_length(path->starts));
	for (int i = depth; path->nulls > 0 && i < list_length(path->starts); i++)
		path->nulls -= is_null(path, i);
	path->starts = list_truncate(path->starts, depth);
	array->len = llast_int(path->starts);

	if (label == NULL)
		path->nulls++;
	else
	{
		int size = VARHDRSZ + VARSIZE_ANY_EXHDR(label);
		char *element;

		enlargeStringInfo(array, INTALIGN(size));
		element = array->data + array->len;
		array->len += INTALIGN(size);
		memset(array->data + array->len - ALIGNOF_INT, 0, ALIGNOF_INT);
		SET_VARSIZE(element, size);
		memcpy(VARDATA(element), VARDATA_ANY(label), size - VARHDRSZ);
	}
	path->starts = lappend_int(path->starts, array->len);
}

Datum
tool_label_path_array(ToolLabelPath *path)
{
	ArrayType *array = (ArrayType *) path->array.data;
	int depth = list_length(path->starts) - 1;

	if (path->nulls > 0)
	{
		ArrayBuildState *labels = initArrayResult(TEXTOID, CurrentMemoryContext, false);

		for (int i = 1; i <= depth; i++)
			accumArrayResult(
				labels,
				PointerGetDatum(path->array.data + list_nth_int(path->starts, i - 1)),
				is_null(path, i), TEXTOID, CurrentMemoryContext);
		return makeArrayResult(labels, CurrentMemoryContext);
	}
	SET_VARSIZE(array, path->array.len);
	array->ndim = 1;
	array->elemtype = TEXTOID;
	ARR_DIMS(array)[0] = depth;
	ARR_LBOUND(array)[0] = 1;
	return PointerGetDatum(array);
}
