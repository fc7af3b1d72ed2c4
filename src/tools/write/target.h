/*
 * target.h
 *	  The rows that a writing tool is pointed at: finding them, and locking them.
 */
#ifndef NT_TOOLS_WRITE_TARGET_H
#define NT_TOOLS_WRITE_TARGET_H

#include "nodes/lockoptions.h"

#include "locks/turn.h"
#include "tools/query/query.h"

typedef struct ToolDestination
{
	TreePlace place;
	HeapTuple target; /* NULL for the roots */
	ToolValue parent;
} ToolDestination;

static inline bool
tool_is_beside(TreePlace place)
{
	return place == TREE_PLACE_BEFORE || place == TREE_PLACE_AFTER;
}

/* The table or partition that holds a stored row, locked for writing. */
extern Relation tool_open_leaf(HeapTuple row);
/* The tool's tree, as it is in a leaf that is open for writing. */
extern Tree *tool_leaf_tree(const ToolTable *table, Relation leaf);

/*
 * Wait for every turn and lock that it takes to move a row to a destination; a NULL
 * row is a new one, and with a NULL destination the row is to be deleted.  A tool
 * locks no row before this, or it could deadlock over a turn.  False if the row or
 * the target changed meanwhile: pick them again.  Either way, refresh the snapshot.
 */
extern bool tool_take_turns(const ToolTable *table, HeapTuple row,
							const ToolDestination *to);

/*
 * Lock a row that the snapshot shows.  False if it has changed since, which above
 * READ COMMITTED is error 40001.  This asks for no privilege.
 */
extern bool tool_lock(HeapTuple row, LockTupleMode mode);
/* Raise 42501 now, before any row is locked, if the write to come would. */
extern void tool_require_right(const ToolTable *table, AclMode right);
/* Raise 42501 unless a write took all the rows that it was aimed at. */
extern void tool_require_written(const ToolTable *table, int written, int expected);

/* The target and the place in these arguments.  Locks nothing. */
extern ToolDestination tool_arg_destination(ToolTable *table, FunctionCallInfo fcinfo,
											int target, int place);
/* Raise 23503 if the row is not in the target's scope. */
extern void tool_require_scope(const ToolTable *table, HeapTuple row,
							   const ToolDestination *destination);
/*
 * Send a row that has the destination's parent to its place, after a call of
 * tree_statement_begin.  The table's AFTER statement triggers see it there if this is
 * called as the statement returns the row.
 */
extern void tool_place(ToolTable *table, HeapTuple row,
					   const ToolDestination *destination);
/*
 * Should new rows be settled at this destination before their descendants are
 * inserted?  Where a row gets its position as it is stored, those are then written
 * once.
 */
static inline bool
tool_settles_first(const ToolTable *table, const ToolDestination *destination)
{
	return table->tree->turns == TREE_TURNS_NONE &&
		   destination->place != TREE_PLACE_LAST;
}

/* Run a write of one row, and place it so.  NULL if the row was skipped. */
extern HeapTuple tool_write_to(ToolQuery *query, const ToolDestination *destination);
/*
 * A trigger may skip an UPDATE that changes nothing, as that of a reorder does.  Has
 * such a row this parent, and do the policies let the caller update it?
 */
extern bool tool_may_stay(ToolTable *table, HeapTuple row, ToolValue parent);

/*
 * Locked rows are named by ctid: as an array, or in a condition.  A ctid is unique
 * only in one partition, so a query that uses the array must name the scope too.
 */
extern ToolValue tool_ctids(const ToolRows *rows);
extern void tool_where_ctid(ToolQuery *query, HeapTuple row);

#endif
