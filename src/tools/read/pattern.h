/*
 * pattern.h
 *	  A pattern of tree_glob, and whether a row's label fits one of its steps.
 */
#ifndef NT_TOOLS_READ_PATTERN_H
#define NT_TOOLS_READ_PATTERN_H

#include "core/glob.h"
#include "tools/query/query.h"

typedef struct ToolPattern
{
	ToolTable *table;
	AttrNumber label;
	NiGlob glob;
	ToolValue *names; /* by step: a literal one as a value of the label's type */

	FmgrInfo equal; /* set if there is a literal step */
	ToolPrinter *printer;
	bool padded; /* equality ignores the blanks of char(n), so wildcards must too */
	bool *reached;
	MemoryContext scratch;
} ToolPattern;

/* Raises 22023 for a malformed pattern, and 54000 for one that is too long. */
extern ToolPattern *tool_pattern(ToolTable *table, AttrNumber label, text *source);

/* Does the row's label fit this step?  The step must not be "**", here or below. */
extern bool tool_pattern_fits(ToolPattern *pattern, int step, HeapTuple row);
/*
 * Add a condition that drops some rows that do not fit; for a literal step, all of
 * them.
 */
extern void tool_where_may_fit(ToolQuery *query, const ToolPattern *pattern, int step);

#endif
