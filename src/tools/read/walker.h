/*
 * walker.h
 *	  The depth-first walk over a subtree or a forest.
 */
#ifndef NT_TOOLS_READ_WALKER_H
#define NT_TOOLS_READ_WALKER_H

#include "tools/query/table.h"

typedef struct ToolWalk ToolWalk;

typedef struct ToolVisit
{
	HeapTuple row; /* valid until the next visit */
	int depth;	   /* 0 for the start, or for the roots */
	bool is_last;  /* among its siblings */
	bool is_leaf;  /* are none of its children visited? */
} ToolVisit;

/*
 * Visit a row and "levels" below it.  A NULL start stands above the roots, and
 * is not visited itself.  The active snapshot must not change during the walk.
 */
extern ToolWalk *tool_walk_begin(ToolTable *table, HeapTuple start, int levels);
/* The same from the first argument; a row that is not there has nothing to visit. */
extern ToolWalk *tool_walk_item(ToolTable *table, FunctionCallInfo fcinfo, int levels);

/*
 * Between one visit and the next, memory comes from a context that the next
 * call resets.  So a caller must go on until this returns false.
 */
extern bool tool_walk_next(ToolWalk *walk, ToolVisit *visit);

#endif
