/*
 * page.h
 *	  A part of the depth-first walk, at a cost that follows its size.
 */
#ifndef NT_TOOLS_READ_PAGE_H
#define NT_TOOLS_READ_PAGE_H

#include "tools/query/query.h"
#include "tools/read/subtree.h"

#define TOOL_ALL_CHILDREN PG_INT32_MAX

typedef struct ToolPage
{
	HeapTuple top; /* NULL above the roots */
	int levels;
	int per_parent;
	int64 max_rows;
	/* The row to start after and its ancestors below the top, the nearest first. */
	ToolRows after;
} ToolPage;

/*
 * Visit the rows of a page.  None of its limits may be 0, and the active snapshot must
 * not change during the visits.
 */
extern void tool_visit_page(ToolTable *table, const ToolPage *page, ToolVisitor visitor,
							void *arg);

#endif
