/*
 * by_argument.h
 *	  Finding the stored row that an argument stands for: a copy of it, or its id.
 */
#ifndef NT_TOOLS_READ_BY_ARGUMENT_H
#define NT_TOOLS_READ_BY_ARGUMENT_H

#include "tools/query/table.h"

/*
 * Return the stored row of which an argument is a copy, perhaps a stale one.  Return
 * NULL if there is none that passes "match", or if the argument is NULL or the top.
 */
extern HeapTuple tool_arg_row(ToolTable *table, FunctionCallInfo fcinfo, int n);
/* Do that for the first two arguments, and return whether both rows exist. */
extern bool tool_arg_row_pair(ToolTable *table, FunctionCallInfo fcinfo, HeapTuple *a,
							  HeapTuple *b);

/*
 * Do the same for the first argument of a function that can also start above the roots.
 * For the top, *start is NULL, and "match" names the scope from then on.  Return false
 * if the argument is not found, and raise 22004 if it is NULL.
 */
extern bool tool_arg_start(ToolTable *table, FunctionCallInfo fcinfo, HeapTuple *start);
/* Is the first argument the top? */
extern bool tool_arg_is_top(const ToolTable *table, FunctionCallInfo fcinfo);

/* Add the item's scope to "match", except for the columns that this names already. */
extern void tool_match_scope_of(ToolTable *table, HeapTuple item);

/* Return an argument as a value that the id column can be compared with. */
extern ToolValue tool_arg_id(const ToolTable *table, FunctionCallInfo fcinfo, int n);
/*
 * Return the row that has an id and passes "match", in any scope.  If there are
 * several, raise 21000.  If there is none, raise P0002 or return NULL.
 */
extern HeapTuple tool_row_by_id(ToolTable *table, ToolValue id, bool missing_ok);
/* The same for the id in an argument. */
extern HeapTuple tool_arg_row_by_id(ToolTable *table, FunctionCallInfo fcinfo, int n,
									bool missing_ok);

#endif
