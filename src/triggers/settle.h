/*
 * settle.h
 *	  Applying a table's pending changes.
 */
#ifndef NT_TRIGGERS_SETTLE_H
#define NT_TRIGGERS_SETTLE_H

#include "renumber/forest.h"

/* How often users' triggers may answer our writes with moves of their own. */
#define TREE_MAX_ROUNDS 100

/*
 * Bring the tree columns up to date, as this role, and return the number of rows
 * changed.  If a parent is missing under a deferred key and "may_wait" is set, the
 * changes stay pending; else that is 23503.  Runs users' triggers.
 */
extern uint64 tree_settle(Relation rel, TreeLog *log, Oid role, bool may_wait);

/* Open the log's table if it has pending changes and still exists; else NULL. */
extern Relation tree_open_pending(const TreeLog *log);

/* Raise 23503 if a pending row lacks its parent.  Runs no trigger. */
extern void tree_require_parents(Relation rel, TreeLog *log);

#endif
