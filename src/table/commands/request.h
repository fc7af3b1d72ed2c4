/*
 * request.h
 *	  From the arguments of tree_attach to a table's options.
 */
#ifndef NT_TABLE_REQUEST_H
#define NT_TABLE_REQUEST_H

#include "fmgr.h"

#include "table/catalog/tree.h"

typedef struct TreeRequest
{
	TreeOptions options; /* a tree column that does not exist yet is 0 */
	const char *column_names[TREE_MAX_COLUMNS];
	const char *initial_order;
	bool adopt;
	bool rewrite;
	bool unique_index; /* if a position index must be built */
	bool index_chosen; /* did the caller say which? */

	/* Where a default may be a wrong guess: */
	AttrNumber passed_over;	   /* a column parent_id that is not the parent, or 0 */
	const char *other_reading; /* a hint that names the other column, or NULL */
} TreeRequest;

/* Resolve names and defaults.  The table is the first argument. */
extern void tree_request_read(FunctionCallInfo fcinfo, Relation rel,
							  TreeRequest *request);

/* A max_depth or max_children; 0 for NULL. */
extern int32 tree_request_limit(FunctionCallInfo fcinfo, int argument,
								const char *name);

#endif
