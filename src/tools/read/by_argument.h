/*
 * by_argument.h
 *	  Finding the stored row that an argument stands for: a copy of it, or its id.
 */
#ifndef NT_TOOLS_READ_BY_ARGUMENT_H
#define NT_TOOLS_READ_BY_ARGUMENT_H

#include "tools/query/table.h"

/*
 * The stored row of which an argument is a copy, perhaps a stale one.  NULL if
 * there is none, or if the argument is NULL.
 */
extern HeapTuple tool_arg_row(ToolTable *table, FunctionCallInfo fcinfo, int n);

/*
 * The same for the first argument, where NULL stands above the roots and needs a
 * scope.  False if it names a row that is not there.
 */
extern bool tool_arg_top(ToolTable *table, FunctionCallInfo fcinfo, HeapTuple *top);

/*
 * Return the row that has the id in an argument and passes "match", in any scope.  If
 * there are several, raise 21000.  If there is none, raise P0002 or return NULL.
 */
extern HeapTuple tool_arg_row_by_id(ToolTable *table, FunctionCallInfo fcinfo, int n,
									bool missing_ok);

#endif
