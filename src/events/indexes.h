/*
 * indexes.h
 *	  Refusing to drop an index that upkeep needs.
 */
#ifndef NT_EVENTS_INDEXES_H
#define NT_EVENTS_INDEXES_H

#include "nodes/parsenodes.h"

/* Before DROP INDEX: raise 2BP01 if it would leave a table without one that we need. */
extern void ddl_before_drop_index(const DropStmt *statement);

#endif
