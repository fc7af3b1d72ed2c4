/*
 * trigger.h
 *	  What our trigger functions share.
 */
#ifndef NT_TRIGGERS_TRIGGER_H
#define NT_TRIGGERS_TRIGGER_H

#include "commands/trigger.h"
#include "fmgr.h"

/* Raise 39P01 unless the function is called as a trigger. */
extern TriggerData *tree_trigger_data(FunctionCallInfo fcinfo);
/* What a trigger returns to let the write go on as it is. */
extern HeapTuple tree_row_as_given(TriggerData *data);

#endif
