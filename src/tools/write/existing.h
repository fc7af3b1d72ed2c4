/*
 * existing.h
 *	  Comparing a document with the rows that the table has already.
 */
#ifndef NT_TOOLS_WRITE_EXISTING_H
#define NT_TOOLS_WRITE_EXISTING_H

#include "tools/write/document.h"
#include "tools/write/target.h"

/* How a document is saved over the rows that exist. */
typedef struct ToolSave
{
	bool upserts;	  /* may an id be new, or a row come from anywhere in the scope? */
	bool names_place; /* did the caller say where the first level goes? */
	bool stays;		  /* is the target the row of the document's one object? */
} ToolSave;

/*
 * Find the rows that the document names, lock them, and set "row", "existed",
 * "changes_parent" and "changes" in their entries.  Raise P0002 or 22023 for a row that
 * this save may not take.  False if a row changed before it was locked: refresh the
 * snapshot and call again.
 */
extern bool tool_lock_existing(ToolTable *table, ToolDocument *document,
							   const ToolSave *save, HeapTuple scope,
							   const ToolDestination *to);

/* Raise P0002 for an entry whose row does not exist, or is out of the save's reach. */
pg_noreturn extern void tool_report_lost_row(const ToolTable *table,
											 const ToolDocument *document,
											 const ToolEntry *entry);

/*
 * Set "in_place" in as many of those entries as need not move for the document's
 * order to hold.  If the target is itself in the document, this names the same
 * place by a row that is not.
 */
extern void tool_keep_existing(ToolTable *table, ToolDocument *document,
							   const ToolSave *save, HeapTuple scope,
							   ToolDestination *to);

#endif
