/*
 * shards.h
 *	  Following commands on the tables that Citus distributes.
 */
#ifndef NT_EVENTS_SHARDS_H
#define NT_EVENTS_SHARDS_H

#include "events/command.h"

/* Raise 0A000 if Citus is copying a trigger of totals, to distribute its table. */
extern void ddl_refuse_distributed_totals(const CreateTrigStmt *statement);

/* Raise 0A000 for a new partition that Citus has distributed without a tree. */
extern void ddl_refuse_distributed_newcomer(Oid relid);

/* Between these two calls, Citus keeps our own DDL on these tables from their shards.
 */
extern int ddl_stay_local(List *tables);
extern void ddl_end_local(int level);

#endif
