/*
 * remembered.h
 *	  Looking a row up once for a whole run of a plan.
 */
#ifndef NT_TOOLS_READ_REMEMBERED_H
#define NT_TOOLS_READ_REMEMBERED_H

#include "fmgr.h"

/*
 * One value that a lookup has found.  It is allocated in the lookup's memory context.
 */
typedef struct ToolFound
{
	NullableDatum datum;
	int16 length;
	bool by_value;
} ToolFound;

/*
 * Return an array of values for the call's arguments.  "is_late" says that the active
 * snapshot is newer than the statement's, so that the row may have gone.
 */
typedef ToolFound *(*ToolLookup)(FunctionCallInfo fcinfo, bool is_late);

/*
 * Make element "n" of the lookup's result the result of the call.  The lookup must not
 * depend on argument "selector", which is -1 if there is no such argument.
 */
extern Datum tool_remembered(FunctionCallInfo fcinfo, ToolLookup lookup, int selector,
							 int n);

#endif
