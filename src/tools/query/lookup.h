/*
 * lookup.h
 *	  The commonest reads of a tree, without SQL.
 *
 * Each function here stands for one query, and gives the rows that it would give.
 * Each returns false, having done nothing, if that query must be run instead.
 * "scope" is a row that has the scope to look in.  A limit of 0 is none.  A
 * callback may look up rows of the other two kinds, but not of its own.
 *
 * The wanted columns and "match" must not change after the first call.
 */
#ifndef NT_TOOLS_QUERY_LOOKUP_H
#define NT_TOOLS_QUERY_LOOKUP_H

#include "tools/query/query.h"

/*
 * Find the row with an id, or set *row to NULL.  If "scope" is NULL, the row may be in
 * any.  "match" applies only if "matches" is set.
 */
extern bool tool_look_up_id(ToolTable *table, HeapTuple scope, ToolValue id,
							bool matches, HeapTuple *row);

/*
 * Pass on the rows that have this parent, or none, and pass "match".  They come in
 * sibling order, and get this number.
 */
extern bool tool_look_up_family(ToolTable *table, HeapTuple scope, ToolValue parent,
								int number, int64 limit, ToolRowCallback callback,
								void *arg);

/* Conditions on the first tree column, within a scope. */
typedef struct ToolRange
{
	HeapTuple scope;
	int nbounds;
	TreeBound bounds[TREE_MAX_BOUNDS];
} ToolRange;

/* Pass on the rows of a range, depth first, whatever "match" says. */
extern bool tool_look_up_range(ToolTable *table, const ToolRange *range, int64 limit,
							   ToolRowCallback callback, void *arg);
/* Count them. */
extern bool tool_look_up_count(ToolTable *table, const ToolRange *range, int64 *count);

#endif
