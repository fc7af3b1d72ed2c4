/*
 * deferred.h
 *	  Changes that wait for a missing parent, past the end of their statement.
 */
#ifndef NT_TRIGGERS_DEFERRED_H
#define NT_TRIGGERS_DEFERRED_H

#include "journal/log.h"

extern void tree_deferred_init(void);

/* Have the server call tree_deferred_fire when it runs its deferred triggers. */
extern void tree_defer(Relation rel, TreeLog *log);
/* Settle what waits, if no parent is missing any more, as the role that wrote it. */
extern void tree_deferred_fire(Relation rel);

/* Queue the same event behind those that the running query has queued so far. */
extern void tree_queue_end(Relation rel);

/* For the end of the transaction: raise an error if anything still waits. */
extern void tree_require_settled(TreeLog *log);

#endif
