/*
 * shards.h
 *	  Following commands on the tables that Citus distributes.
 */
#ifndef NT_EVENTS_SHARDS_H
#define NT_EVENTS_SHARDS_H

#include "events/command.h"

/* Raise 0A000 if Citus is copying a trigger of totals, to distribute its table. */
extern void ddl_refuse_distributed_totals(const CreateTrigStmt *statement);

/*
 * Between these two calls, Citus does not pass our own DDL on a command's tables on to
 * their shards.
 */
extern int ddl_stay_local(const DdlCommand *command);
extern void ddl_end_local(int level);

#endif
