/*
 * label_path.h
 *	  The labels from the top of a walk down to its latest row, as a text[].
 */
#ifndef NT_TOOLS_READ_LABEL_PATH_H
#define NT_TOOLS_READ_LABEL_PATH_H

#include "lib/stringinfo.h"
#include "nodes/pg_list.h"

typedef struct ToolLabelPath
{
	StringInfoData array; /* a header, and the labels that are not NULL */
	List *starts;		  /* where each label is in it; a NULL one takes no room */
	int nulls;
} ToolLabelPath;

/* The path grows in the current memory context. */
extern void tool_label_path_init(ToolLabelPath *path);
/* End the path with a label, or NULL, at this depth; the labels above it stay. */
extern void tool_label_path_set(ToolLabelPath *path, int depth, const text *label);
/* Valid until the path changes, or the current memory context is reset. */
extern Datum tool_label_path_array(ToolLabelPath *path);

#endif
