/*
 * partitions.h
 *	  Following the commands that add or remove a partition.
 */
#ifndef NT_EVENTS_PARTITIONS_H
#define NT_EVENTS_PARTITIONS_H

#include "nodes/parsenodes.h"

/* After CREATE TABLE: attach the new table, if it is a partition of a tree. */
extern void ddl_after_create_table(const CreateStmt *statement);
/* Before ALTER TABLE: clear the way for its ATTACH PARTITION, if it has one. */
extern void ddl_before_alter_partitions(const AlterTableStmt *statement);
/* After ALTER TABLE: follow its ATTACH PARTITION or DETACH PARTITION, if it has one. */
extern void ddl_after_alter_partitions(const AlterTableStmt *statement);

#endif
