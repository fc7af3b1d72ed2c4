/*
 * insert.h
 *	  New rows, for the tools that make them.
 */
#ifndef NT_TOOLS_WRITE_INSERT_H
#define NT_TOOLS_WRITE_INSERT_H

#include "tools/write/target.h"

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

/* Free the draft, and return it as a row of the table's type, with NULL where unset. */
extern ToolValues tool_draft_finish(ToolDraft *draft);

/*
 * Insert the row, and return it.  If *query is set, it comes from an earlier
 * draft with the same columns and types.  With a destination, whose parent the
 * draft has, the row goes there, and the caller has called tree_statement_begin.
 */
extern HeapTuple tool_insert(const ToolDraft *draft, ToolQuery **query,
							 const ToolDestination *to);

/* Return a row's id, to be the parent of new children.  Raise 23502 if it is NULL. */
extern ToolValue tool_parent_value(const ToolTable *table, HeapTuple row);
/* Is the id a uuid with no default?  New rows then get a random one. */
extern bool tool_needs_random_id(const ToolTable *table);
/* Return the expression for what a new row gets in a column that has no value. */
extern Expr *tool_column_default(const ToolTable *table, AttrNumber attnum);
/* A row's id as a text datum. */
extern Datum tool_id_datum(const ToolTable *table, HeapTuple row, bool *isnull);

/* Is it the parent, a tree column or an inherited column? */
extern bool tool_follows_from_place(const ToolTable *table, AttrNumber attnum);
/* Raise 22023 if the argument of this name sets such a column, or the label if any. */
extern void tool_refuse_maintained_columns(const ToolTable *table,
										   const Bitmapset *columns, const char *name,
										   AttrNumber label);

#endif
