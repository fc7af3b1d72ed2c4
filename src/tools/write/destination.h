/*
 * destination.h
 *	  From a writing tool's "place" and "target" to a place in the tree.
 *
 * Nothing here locks a row.
 */
#ifndef NT_TOOLS_WRITE_DESTINATION_H
#define NT_TOOLS_WRITE_DESTINATION_H

#include "tools/write/target.h"

/* The values of "place". */
typedef enum ToolPlace
{
	/* These need a target, and the others have none. */
	TOOL_LAST_CHILD,
	TOOL_FIRST_CHILD,
	TOOL_BEFORE,
	TOOL_AFTER,

	TOOL_LAST_ROOT,
	TOOL_FIRST_ROOT,

	/* These are "steps" from where a stored row stands. */
	TOOL_UP,
	TOOL_DOWN,
	TOOL_INDENT,
	TOOL_OUTDENT
} ToolPlace;

static inline bool
tool_is_step(ToolPlace place)
{
	return place >= TOOL_UP;
}

/* Read the nth argument.  Raise 22023 if it is no place that this call can use. */
extern ToolPlace tool_arg_place(const ToolTable *table, FunctionCallInfo fcinfo, int n,
								bool with_steps);
/* Raise 22023 if the table's siblings are kept sorted. */
extern void tool_refuse_sorted(const ToolTable *table);
/* Raise 22004 if the place needs a target and has none, and 22023 in the other case. */
extern void tool_check_target(ToolPlace place, bool has_target);

/* Return the destination for a place that is no step, and the target's id in argument
 * n. */
extern ToolDestination tool_arg_destination(ToolTable *table, FunctionCallInfo fcinfo,
											int n, ToolPlace place);
/* Return the destination under or beside a stored row. */
extern ToolDestination tool_destination(const ToolTable *table, TreePlace place,
										HeapTuple target);

/* Find where a step takes a row, or return false if it has nowhere to go. */
extern bool tool_step_destination(ToolTable *table, HeapTuple row, ToolPlace step,
								  ToolDestination *to);
/*
 * "to" is the end of a family in this scope.  Change it so that the row, once there,
 * has "index" siblings before it that pass "match", if there are so many.
 */
extern void tool_index_destination(ToolTable *table, HeapTuple row, HeapTuple scope,
								   int index, ToolDestination *to);

#endif
