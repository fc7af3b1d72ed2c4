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
 * Begin a walk over a row and "levels" levels below it.  If the start is NULL, the walk
 * begins at the roots.  The active snapshot must not change during the walk.
 */
extern ToolWalk *tool_walk_begin(ToolTable *table, HeapTuple start, int levels);

/*
 * Go to the next row, or return false at the end.  This switches to a memory context
 * that the next call resets, and only the last call switches back.  So the caller must
 * go on until it returns false.
 */
extern bool tool_walk_next(ToolWalk *walk, ToolVisit *visit);

#endif
