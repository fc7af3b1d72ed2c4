/*
 * step.h
 *	  The transactions of an online attach, and how they wait.
 */
#ifndef NT_ONLINE_STEP_H
#define NT_ONLINE_STEP_H

#include "datatype/timestamp.h"
#include "executor/tuptable.h"

#include "commands/request.h"

/* One call of tree_attach_concurrently. */
typedef struct TreeOnline
{
	MemoryContext context; /* outlives the transactions */
	Oid schema;			   /* the extension's */
	const TreeRequest *request;
	bool unique_index; /* if a position index must be built */
	int32 batch_rows;
	int lock_wait; /* milliseconds */
	int64 placed;
	TimestampTz reported; /* when it began, or last told of its progress */
	bool has_reported;
} TreeOnline;

/*
 * Lock and open a table of the caller's, and push a READ COMMITTED snapshot.  The
 * transaction must hold nothing yet.  A mode that keeps writers out is also taken on
 * all partitions, and is asked for again and again, for lock_wait each time.
 */
extern Relation tree_step_begin(TreeOnline *online, Oid relid, LOCKMODE mode);
/* Commit, and start a transaction that holds nothing, in its own memory context. */
extern void tree_step_end(void);

/* Return the table's tree.  Raise 55000 unless it has these options and this stage. */
extern Tree *tree_step_require_options(Relation rel, const TreeOptions *options);
/* Raise the same error if one of the options' columns has been dropped. */
extern void tree_step_require_columns(Relation rel, const TreeOptions *options);
pg_noreturn extern void tree_step_raise_changed(Relation rel);

/*
 * Between steps, wait for the transactions whose locks conflict with this mode.  Those
 * that last longer than "grace" milliseconds are reported.
 */
extern void tree_step_await_lockers(Oid relid, LOCKMODE mode, int grace);
/* Between steps, wait for the transactions that have a snapshot now. */
extern void tree_step_await_snapshots(TreeOnline *online, Oid relid);

/*
 * Call "lock" in a subtransaction.  If lock_wait runs out or a deadlock is found, keep
 * none of its locks, and return false.
 */
extern bool tree_step_briefly(TreeOnline *online, void (*lock)(void *), void *arg);
/* Report and wait for those who have locked the version in this buffer slot. */
extern void tree_step_await_holders(Relation rel, TupleTableSlot *slot);
/* Is it time to report progress?  This returns true once in ten seconds. */
extern bool tree_step_report_is_due(TreeOnline *online);
extern void tree_step_sleep(int milliseconds);

#endif
