/*
 * rescope.h
 *	  Moving a subtree to another scope.
 */
#ifndef NT_TOOLS_WRITE_RESCOPE_H
#define NT_TOOLS_WRITE_RESCOPE_H

#include "tools/write/target.h"

/*
 * Read the nth argument, "to_scope".  Unless it is NULL, it must give a value for each
 * column of the scope and for no other, or the error is 22023.
 */
extern ToolValues tool_arg_scope(ToolTable *table, FunctionCallInfo fcinfo, int n);

/*
 * Prepare to take a stored row to the scope of another row, which need not be stored.
 * Call this before tool_lock_for_move.  Raise 0A000 if that is in another partition.
 */
extern void tool_lock_scopes(ToolTable *table, HeapTuple row, HeapTuple scope);

/*
 * Move a locked row and its subtree to a destination in that scope, and return the
 * number of rows.
 */
extern int64 tool_rescope(ToolTable *table, HeapTuple row, HeapTuple scope,
						  const ToolDestination *to);

#endif
