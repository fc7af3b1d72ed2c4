/*
 * prepare.h
 *	  What a row's tree columns and inherited columns hold as it is stored.
 */
#ifndef NT_TRIGGERS_PREPARE_H
#define NT_TRIGGERS_PREPARE_H

#include "triggers/user_triggers.h"

/*
 * From a BEFORE INSERT or UPDATE row trigger, whose statement is open: return the row
 * with its values.  A "preview" is for the user's triggers, which may yet change the
 * row.
 */
extern HeapTuple tree_prepare_row(TriggerData *data, const TreeTable *table,
								  const TreeUserTriggers *triggers, bool is_preview);

/* Is any of the row's tree columns not NULL? */
extern bool tree_has_any_position(const Tree *tree, TupleTableSlot *slot);

#endif
