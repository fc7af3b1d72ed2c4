/*
 * retreat.h
 *	  Giving up all the locks that settling has taken, rather than wait with them.
 */
#ifndef NT_LOCKS_RETREAT_H
#define NT_LOCKS_RETREAT_H

#include "storage/lock.h"

#include "compat.h"

/* What was in the way: a lock of ours, or else a transaction that has a row. */
typedef struct TreeObstacle
{
	LOCKTAG tag;
	LOCKMODE mode; /* NoLock for a transaction */
	TransactionId xid;
} TreeObstacle;

/*
 * Run an action in a subtransaction, in which any wait of ours is a retreat.  Returns
 * false after a retreat, when the action has been undone.  Unless "has_turn" says that
 * the caller has a turn to give up, the action does wait for as long as it has no row.
 */
extern bool tree_run_or_retreat(void (*action)(void *argument), void *argument,
								bool has_turn, TreeObstacle *obstacle);

/* Must the caller retreat, if it would have to wait? */
extern bool tree_must_retreat(void);
pg_noreturn extern void tree_retreat(TreeObstacle obstacle);

#endif
