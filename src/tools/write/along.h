/*
 * along.h
 *	  Copying the rows of other tables that reference a copied subtree.
 */
#ifndef NT_TOOLS_WRITE_ALONG_H
#define NT_TOOLS_WRITE_ALONG_H

#include "tools/write/copy_columns.h"

typedef struct ToolAlong ToolAlong;

/*
 * Open the tables in the nth argument, and mark the columns that they reference as
 * wanted.  Raise 42830 unless each has one foreign key to the tree's table.
 */
extern ToolAlong *tool_arg_along(ToolTable *table, FunctionCallInfo fcinfo, int n,
								 ToolColumnChoice *choice);
/* Note that a row of the tree has been copied.  Neither row need stay valid. */
extern void tool_along_note(ToolAlong *along, HeapTuple original, HeapTuple copy);
/* Copy the rows that reference the originals in the active snapshot, and close all. */
extern void tool_along_finish(ToolAlong *along);

#endif
