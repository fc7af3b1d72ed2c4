/*
 * user_triggers.h
 *	  Letting the user's row triggers see the values that a row is placed with.
 */
#ifndef NT_TRIGGERS_USER_TRIGGERS_H
#define NT_TRIGGERS_USER_TRIGGERS_H

#include "commands/trigger.h"

#include "catalog/tree.h"

/* The user's row triggers, as one of our BEFORE row triggers finds them. */
typedef struct TreeUserTriggers
{
	/* The TRIGGER_TYPE_* events of the BEFORE triggers that fire: */
	int16 earlier; /* before this one */
	int16 between; /* after it, but before the row is prepared */
	int16 later;   /* after the row is prepared */

	List *watchers;			/* those whose UPDATE OF names a column of ours */
	bool has_early_watcher; /* is one of them a BEFORE trigger? */
	bool can_rouse;			/* can they be made to fire? */

	Trigger *key_check; /* that rows may be spared (key_check.h), or NULL */
} TreeUserTriggers;

/* From a BEFORE row trigger.  The result lasts as long as the statement. */
extern const TreeUserTriggers *tree_user_triggers(FunctionCallInfo fcinfo,
												  const TreeTable *table);

/*
 * From the BEFORE statement trigger: if the user has BEFORE row triggers, have this one
 * fire as a guard for each of the statement's rows, ahead of theirs.
 */
extern void tree_guard_user_triggers(TriggerData *data, const TreeTable *table);

/* From any of our triggers: have the foreign key check the statement's next row. */
extern void tree_restore_key_check(FunctionCallInfo fcinfo);

/* Is this trigger of ours such a guard, or that of a partitioned table? */
extern bool tree_is_guard(const Trigger *trigger);

/* Have the watchers of the columns in which these versions differ fire for this row. */
extern void tree_rouse_watchers(const TreeUserTriggers *triggers,
								TupleTableSlot *before, HeapTuple after);

/* Does no BEFORE UPDATE row trigger of the user's fire after the row is prepared? */
extern bool tree_prepares_updates_last(Relation rel, const TreeTable *table);

#endif
