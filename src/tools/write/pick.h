/*
 * pick.h
 *	  The rows that a writing tool is pointed at: finding them, and locking them.
 */
#ifndef NT_TOOLS_PICK_H
#define NT_TOOLS_PICK_H

#include "nodes/lockoptions.h"

#include "table/api.h"
#include "tools/read/relatives.h"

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

/* The one row with the id in this argument that "match" admits: else P0002 or 21000. */
extern HeapTuple tool_pick(ToolTable *table, FunctionCallInfo fcinfo, int n);
/* The same, once it is this transaction's turn in the row's scope. */
extern HeapTuple tool_pick_in_turn(ToolTable *table, FunctionCallInfo fcinfo, int n);
/* ... and locked, so that its ctid stays.  The snapshot is then newer than the lock. */
extern HeapTuple tool_pick_locked(ToolTable *table, FunctionCallInfo fcinfo, int n,
								  LockTupleMode mode);

/*
 * Lock a row that the snapshot shows.  False if it has changed since, which above
 * READ COMMITTED is error 40001.  This asks for no privilege.
 */
extern bool tool_lock(ToolTable *table, HeapTuple row, LockTupleMode mode);
/* Raise 42501 now, before any row is locked, if the write to come would. */
extern void tool_require_right(const ToolTable *table, AclMode right);
/* Raise 42501 unless a write took all the rows that it was aimed at. */
extern void tool_require_written(const ToolTable *table, int written, int expected);

/* The target in argument n, and the place after it. */
extern ToolDestination tool_arg_destination(ToolTable *table, FunctionCallInfo fcinfo,
											int n);
/* Raise 23503 if the row is not in the target's scope. */
extern void tool_require_scope(const ToolTable *table, HeapTuple row,
							   const ToolDestination *destination);
/* Send a row that has just been written with the destination's parent to its place. */
extern void tool_place(ToolTable *table, HeapTuple row,
					   const ToolDestination *destination);

/* Locked rows are named by ctid: as an array, or in a condition. */
extern ToolValue tool_ctids(const ToolRows *rows);
extern void tool_where_ctid(ToolQuery *query, HeapTuple row);

#endif
