/*
 * arguments.h
 *	  Opening the table of a tool's call, and reading the arguments that tools share.
 */
#ifndef NT_TOOLS_QUERY_ARGUMENTS_H
#define NT_TOOLS_QUERY_ARGUMENTS_H

#include "tools/query/table.h"

/*
 * Return the table of which the first argument is a row, or a NULL of the row type.
 * Any other type raises 42809, with this hint, or with the usual one if it is NULL.
 */
extern Oid tool_item_table(FunctionCallInfo fcinfo, const char *hint);

/* The table of which the first argument is a row, or a NULL of the row type. */
extern ToolTable *tool_open_item(FunctionCallInfo fcinfo);
/* The table that the first argument names, locked for reading. */
extern ToolTable *tool_open_named_to_read(FunctionCallInfo fcinfo);
/* The same, locked for writing, and with a new snapshot. */
extern ToolTable *tool_open_named(FunctionCallInfo fcinfo);

/* Below, n is the argument's number, from 0, and name is its name for messages. */

extern void tool_arg_match(ToolTable *table, FunctionCallInfo fcinfo, int n);
/* Raise 22023 if match has a list, for a tool that takes values from it. */
extern void tool_refuse_lists(const ToolTable *table);
extern void tool_arg_order(ToolTable *table, FunctionCallInfo fcinfo, int n);
extern AttrNumber tool_arg_label(ToolTable *table, FunctionCallInfo fcinfo, int n);
/* A number that must not be negative; NULL, for no limit, gives PG_INT32_MAX. */
extern int tool_arg_limit(FunctionCallInfo fcinfo, int n, const char *name);
extern int tool_arg_levels(FunctionCallInfo fcinfo, int n);
extern bool tool_arg_flag(FunctionCallInfo fcinfo, int n);
/* The index of the argument's text in a list that ends with NULL, or error 22023. */
extern int tool_arg_choice(FunctionCallInfo fcinfo, int n, const char *name,
						   const char *const *choices);
extern void tool_arg_require(FunctionCallInfo fcinfo, int n, const char *name);
/* A text[] argument as a list of C strings, in which a NULL is NULL. */
extern List *tool_arg_path(FunctionCallInfo fcinfo, int n);

#endif
