/*
 * copy_columns.h
 *	  Which columns a copy takes from its original.
 */
#ifndef NT_TOOLS_WRITE_COPY_COLUMNS_H
#define NT_TOOLS_WRITE_COPY_COLUMNS_H

#include "tools/query/table.h"

/* The arguments "reset" and "keep".  A name holds for each table that has the column.
 */
typedef struct ToolColumnChoice
{
	List *reset; /* of String */
	List *keep;
	List *unused; /* the names that have applied to no table yet */
} ToolColumnChoice;

extern ToolColumnChoice tool_arg_column_choice(FunctionCallInfo fcinfo, int reset,
											   int keep);

/*
 * Return the columns that are copied as they are, of the tree's table or of one that
 * goes along.  Raise 22023 for a column about which the caller must choose.
 */
extern Bitmapset *tool_copied_columns(const ToolTable *table, ToolColumnChoice *choice);

/* After all tables: raise 42703 or 22023 for a name that has applied to none. */
extern void tool_require_choice_used(const ToolTable *table,
									 const ToolColumnChoice *choice);

/* Return the columns with which a table references any other, or itself. */
extern Bitmapset *tool_referencing_columns(Relation rel);

#endif
