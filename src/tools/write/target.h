/*
 * target.h
 *	  Where a writing tool sends rows, and the locks that it takes first.
 */
#ifndef NT_TOOLS_WRITE_TARGET_H
#define NT_TOOLS_WRITE_TARGET_H

#include "nodes/lockoptions.h"

#include "locks/turn.h"
#include "tools/query/query.h"

/*
 * A place in the tree: under or beside a target row, and the parent that follows from
 * it.
 */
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

/* Open the table or partition that holds a stored row, for writing. */
extern Relation tool_open_holder(const ToolTable *table, HeapTuple row);
/* The tool's tree, as it is in a leaf that is open for writing. */
extern Tree *tool_leaf_tree(const ToolTable *table, Relation leaf);

/*
 * For a tool that changes all of a table's trees, as by adding or deleting rows: where
 * writers take turns by scope, take them in this row's scope, in the order of the
 * trees. Plain statements keep that order too.  The row need not be stored, and may be
 * NULL if there is no scope.  This comes before any other lock.
 */
extern void tool_take_turns(const ToolTable *table, HeapTuple scope);

/*
 * Take every lock that is needed to move a row to a destination.  The row is NULL if it
 * is new, and the destination is NULL if the row is to be deleted.  A tool must lock no
 * row before this call, or it could deadlock with a writer that holds a turn (see
 * src/README).
 *
 * Return false if the row or the target changed meanwhile; the caller must then find
 * them again.  Either way, it must refresh the snapshot.
 */
extern bool tool_lock_for_move(const ToolTable *table, HeapTuple row,
							   const ToolDestination *to);

/*
 * Lock a row that the snapshot shows.  False if it has changed since, which above
 * READ COMMITTED is error 40001.  This asks for no privilege.
 */
extern bool tool_lock_row(const ToolTable *table, HeapTuple row, LockTupleMode mode);
/* Lock and return a locked row and "levels" levels below it, depth first. */
extern ToolRows tool_lock_subtree(ToolTable *table, HeapTuple row, int levels,
								  LockTupleMode mode);
/* Raise 42501 now, before any row is locked, if the later write would raise it. */
extern void tool_require_right(const ToolTable *table, AclMode right);
/* Raise 42501 if a policy or a trigger made a write skip some of its rows. */
extern void tool_require_written(const ToolTable *table, int written, int expected);

/* Raise 23503 if the row is not in the target's scope. */
extern void tool_require_scope(const ToolTable *table, HeapTuple row,
							   const ToolDestination *destination);
/*
 * Ask that a row be given the destination's place among its siblings.  The row has the
 * destination's parent already, and the caller has called tree_statement_begin.  If
 * this is called while the write returns the row, the table's AFTER statement triggers
 * see it in place.
 */
extern void tool_place(ToolTable *table, HeapTuple row,
					   const ToolDestination *destination);
/*
 * Before the write: say which place tool_place will ask for the next row, so that it is
 * stored there.  "row" is the version that is to be updated, or NULL for a new row.
 */
extern void tool_direct(ToolTable *table, HeapTuple row,
						const ToolDestination *destination);

/*
 * Run a write of one row, between tool_direct and tool_place.  Return NULL if the row
 * was skipped.
 */
extern HeapTuple tool_write_to(ToolQuery *query, HeapTuple row,
							   const ToolDestination *destination);
/*
 * Has the stored row this parent, and do the policies let the caller update it?  If so,
 * it may be reordered even though a trigger skipped its UPDATE for changing no column.
 */
extern bool tool_may_reorder(ToolTable *table, HeapTuple row, ToolValue parent);

#endif
