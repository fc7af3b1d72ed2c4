/*
 * key_check.h
 *	  Sparing a row the foreign key's check of a parent that upkeep holds.
 */
#ifndef NT_TRIGGERS_KEY_CHECK_H
#define NT_TRIGGERS_KEY_CHECK_H

#include "commands/trigger.h"

#include "journal/activity.h"

/*
 * From the BEFORE row trigger of a statement's first row: the index, among the table's
 * triggers, of the check that its rows may be spared.  -1 if all must be checked.
 */
extern int tree_key_check_find(const TriggerData *data, const TreeTable *table);

/*
 * Turn that check on or off for the row that is stored next.  "check" is in the
 * statement's copy of the triggers.  A row "is_placed" if it got a node under a parent.
 */
extern void tree_key_check_switch(Trigger *check, const TreeActivity *activity,
								  bool is_placed);

#endif
