/*
 * insert.h
 *	  New rows, for the tools that make them.
 */
#ifndef NT_TOOLS_INSERT_H
#define NT_TOOLS_INSERT_H

#include "tools/query/query.h"

/* A row to be inserted.  Columns that are not set get their defaults. */
typedef struct ToolDraft
{
	ToolTable *table;
	ToolValue *values; /* by column; a type of 0 where none is set */
} ToolDraft;

extern ToolDraft tool_draft(ToolTable *table);
extern void tool_draft_set(ToolDraft *draft, AttrNumber attnum, ToolValue value);
/* Set these columns from a row. */
extern void tool_draft_take(ToolDraft *draft, HeapTuple row, const Bitmapset *columns);
extern void tool_draft_take_scope(ToolDraft *draft, HeapTuple row);

/*
 * Insert the row, and return it.  If *query is set, it comes from an earlier
 * draft with the same columns and types.
 */
extern HeapTuple tool_insert(const ToolDraft *draft, ToolQuery **query);

/* Raise 22023 if the values name the parent, a tree column, or the label if any. */
extern void tool_refuse_own_columns(const ToolTable *table, const ToolValues *values,
									const char *name, AttrNumber label);

#endif
