/*
 * families.h
 *	  Reading the children of many rows with one query.
 */
#ifndef NT_TOOLS_READ_FAMILIES_H
#define NT_TOOLS_READ_FAMILIES_H

#include "tools/query/query.h"

typedef struct ToolFamilies
{
	ToolTable *table;
	int max_parents; /* for one call of tool_read_families */

	/* May add conditions to each query; set this before the first call. */
	void (*where)(ToolQuery *query, void *arg);
	void *where_arg;
	/* Set this too if all parents come in tree order, and no number is needed. */
	bool unnumbered;

	MemoryContext context; /* of the queries */
	ToolQuery *of_one;
	ToolQuery *of_many;
} ToolFamilies;

extern ToolFamilies tool_families(ToolTable *table);

/*
 * Pass on the children of each parent in turn, in sibling order, numbered by their
 * parent.  The parents of all calls are stored rows of one scope.
 */
extern void tool_read_families(ToolFamilies *families, const ToolRow *parents,
							   int count, ToolRowCallback callback, void *arg);

#endif
