/*
 * lift.h
 *	  Letting a column change its type although our triggers name it.
 */
#ifndef NT_EVENTS_LIFT_H
#define NT_EVENTS_LIFT_H

#include "events/command.h"

/* Does a trigger of ours on this table name a column that the command changes? */
extern bool ddl_changes_used_column(const DdlCommand *command, Oid relid);

/* Before the command: lift those triggers off their columns, and return a list of them.
 */
extern List *ddl_lift(const DdlCommand *command);
/* After it: put them back, and fill in command->upset. */
extern void ddl_put_back(DdlCommand *command, List *lifted);

#endif
