/*
 * document.h
 *	  Nested JSON, read as a tree of rows for one table.
 */
#ifndef NT_TOOLS_WRITE_DOCUMENT_H
#define NT_TOOLS_WRITE_DOCUMENT_H

#include "utils/jsonb.h"

#include "tools/query/table.h"

/* One object of the document. */
typedef struct ToolEntry
{
	struct ToolEntry *parent; /* the document's top, for the first level */
	struct ToolEntry *first_child;
	struct ToolEntry *previous; /* sibling */
	struct ToolEntry *next;
	int index; /* among its siblings, from 0 */

	JsonbContainer *object;
	ToolValues given; /* its values, less those that follow from its place */
	ToolValue id;	  /* NULL if none is given */

	/* What becomes of it; see existing.h and from_json.c. */
	HeapTuple row; /* a stored version, once there is one */
	bool existed;  /* was there one before the call? */
	bool changes_parent;
	bool in_place;		/* is it known to stand where the document has it? */
	Bitmapset *changes; /* the given columns that differ from the stored ones */
	bool appends;		/* are its children in order if simply inserted? */
	int step;
} ToolEntry;

typedef struct ToolDocument
{
	ToolEntry top; /* stands for the parent of the first level */
	List *entries; /* depth first, without the top */
	bool is_array;
} ToolDocument;

/*
 * Parse a document, without reading the table's rows.  A fault raises 22023, 42703 or
 * 21000, with its JSON path.
 */
extern ToolDocument *tool_document_read(const ToolTable *table, Jsonb *data);
/* Return the scope that an entry names, as a row, or NULL if it lacks a part of it. */
extern HeapTuple tool_entry_scope(const ToolTable *table, const ToolEntry *entry);
/* Return an entry's JSON path, such as "$[0].children[2]". */
extern char *tool_entry_path(const ToolDocument *document, const ToolEntry *entry);

/* Compare two ids or parents in the order of the id's index, NULL last. */
extern int tool_compare_ids(const ToolTable *table, ToolValue a, ToolValue b);

#endif
