/*
 * once.h
 *	  For planner support: an argument that a rewritten call uses several times.
 */
#ifndef NT_TOOLS_READ_ONCE_H
#define NT_TOOLS_READ_ONCE_H

#include "nodes/pathnodes.h"

/*
 * Return an expression with the same value that may be copied, or NULL if the argument
 * is volatile.  A costly one is computed once for the whole query, unless it reads a
 * column of that query.
 */
extern Node *tool_evaluate_once(PlannerInfo *root, Node *argument);

#endif
