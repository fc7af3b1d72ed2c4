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

/* In place of the number of a "tree" argument, for a function that has none: */
#define TOOL_FIRST_TREE (-1)
#define TOOL_ANY_TREE (-2) /* it needs only what the table's trees share */

/*
 * Open the table of that row for reading.  "tree" is the number of the argument that
 * names the tree, which is the last.  A call that an older catalog has declared without
 * it raises 55000, so a tool reads no other argument before this.
 */
extern ToolTable *tool_open_item(FunctionCallInfo fcinfo, int tree);
/*
 * The same for the table that the first argument names.  A mode above AccessShareLock
 * opens it for writing, and takes a new snapshot.
 */
extern ToolTable *tool_open_named(FunctionCallInfo fcinfo, int tree, LOCKMODE mode);

/* Below, n is the argument's number, from 0, and name is its name for messages. */

/* Set table->match from a JSON object of column values. */
extern void tool_arg_match(ToolTable *table, FunctionCallInfo fcinfo, int n);
/* Raise 22023 if match has a list, for a tool that takes values from it. */
extern void tool_refuse_lists(const ToolTable *table);
/* Set table->order from an "order_by" argument. */
extern void tool_arg_order(ToolTable *table, FunctionCallInfo fcinfo, int n);
/* Return the column that a "label" argument names, and mark it as wanted. */
extern AttrNumber tool_arg_label(ToolTable *table, FunctionCallInfo fcinfo, int n);
/* Return a number that must not be negative.  NULL gives PG_INT32_MAX, for no limit. */
extern int tool_arg_limit(FunctionCallInfo fcinfo, int n, const char *name);
extern int tool_arg_levels(FunctionCallInfo fcinfo, int n);
/* Return a boolean; NULL is false. */
extern bool tool_arg_flag(FunctionCallInfo fcinfo, int n);
/* Return the index of the argument's text in a NULL-ended list, or raise 22023. */
extern int tool_arg_choice(FunctionCallInfo fcinfo, int n, const char *name,
						   const char *const *choices);
/* Raise 22004 if the argument is NULL. */
extern void tool_arg_require(FunctionCallInfo fcinfo, int n, const char *name);
/* Return a text[] as a list of C strings, with a null pointer for each NULL. */
extern List *tool_arg_path(FunctionCallInfo fcinfo, int n);

#endif
