/*
 * shard_call.h
 *	  For planner support: a call on the rows of a table that Citus has distributed.
 */
#ifndef NT_TOOLS_READ_SHARD_CALL_H
#define NT_TOOLS_READ_SHARD_CALL_H

#include "nodes/primnodes.h"

/*
 * Are a call's first two arguments rows of such a table?  Then the call must stay as it
 * is, to be sent as text and planned in the shard.  Raise 0A000 if it would fail there.
 */
extern bool tool_leave_to_shard(const FuncExpr *call);

#endif
