/*
 * watch.h
 *	  Finding the parts of a query that write or lock rows of a managed table.
 */
#ifndef NT_TRIGGERS_WATCH_H
#define NT_TRIGGERS_WATCH_H

#include "executor/execdesc.h"

/* For the hooks: a query is about to run, or is about to finish. */
extern void tree_watch_query(const QueryDesc *query);
extern void tree_watch_finish(const QueryDesc *query);

#endif
