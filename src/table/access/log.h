/*
 * log.h
 *	  What this transaction has done to a table, and has yet to settle.
 */
#ifndef NT_TABLE_LOG_H
#define NT_TABLE_LOG_H

#include "utils/hsearch.h"

#include "table/access/lock.h"
#include "table/access/row.h"

typedef enum TreePlace
{
	TREE_PLACE_LAST,
	TREE_PLACE_FIRST,
	TREE_PLACE_BEFORE,
	TREE_PLACE_AFTER
} TreePlace;

/* What a change did. */
#define CHANGE_INSERTED 0x01 /* a row came in unplaced */
#define CHANGE_WAITED 0x02	 /* ... only because its parent had no place yet */
#define CHANGE_MOVED 0x04	 /* its parent or its scope is another */
#define CHANGE_VACATED 0x08	 /* its former id no longer names it */
#define CHANGE_RESORTED 0x10 /* what sorts it is another */
#define CHANGE_DELETED 0x20
#define CHANGE_PLACED 0x40	  /* a tool asks for a place among its siblings */
#define CHANGE_REBUILD 0x80	  /* a tool asks that its subtree be recomputed */
#define CHANGE_RESCOPED 0x100 /* it changed scope, and is stored at a spare position   \
							   */
#define CHANGE_IN_DOUBT 0x200 /* placed early, but a later trigger saw it */

typedef struct TreeChange
{
	uint16 what;
	uint8 place;		 /* a TreePlace */
	ItemPointerData tid; /* the version that the change made */
	ItemPointerData target;
	SubTransactionId subxact;
	uint32 statement;
	TreeRow *old; /* the row before; for an insert, what it proposed, or NULL */
} TreeChange;

/* A statement that has begun and not ended. */
typedef struct TreeStatement
{
	SubTransactionId subxact;
	int operation;	 /* TRIGGER_EVENT_INSERT and so on, or -1 for one of our own */
	int depth;		 /* of triggers, where it was noticed */
	TreeClaim claim; /* of the row that it is inserting */
	int64 inserted;
	struct TreeParents *parents; /* see place_insert.c */
} TreeStatement;

/*
 * Changes are only appended, and those from "settled" on are pending.  A settled
 * change is kept for as long as a rollback could make it pending again.
 */
typedef struct TreeLog
{
	Oid relid;
	Oid filenode; /* in which the changes' addresses hold */
	TreeArena arena;
	TreeChange *changes;
	int64 count;
	int64 capacity;
	int64 settled;
	int64 whole; /* the pending changes before this one leave no parent missing */
	List *marks;

	List *open;					/* of TreeStatement */
	Oid caller;					/* the role that began the outermost */
	uint64 begun;				/* counts them */
	uint32 statement;			/* counts the outermost */
	SubTransactionId rewriting; /* where positions are being rewritten, if anywhere */
	bool restricted;			/* was any logged in a security-restricted operation? */
	bool has_moves;
	bool holds_back;  /* must new rows wait for what is pending? */
	bool has_waiters; /* may a row be waiting for its parent? */
	HTAB *proposals;
} TreeLog;

/* All logs of this transaction. */
extern List *tree_logs;

/* The table's log, made if need be. */
extern TreeLog *tree_log(Relation rel);

extern TreeChange *tree_log_add(TreeLog *log, Relation rel, uint16 what,
								ItemPointer tid);
extern void tree_log_insert(Relation rel, Tree *tree, TupleTableSlot *slot);
/* Logs nothing if no key changed. */
extern void tree_log_update(Relation rel, Tree *tree, TupleTableSlot *before,
							TupleTableSlot *after);
extern void tree_log_delete(Relation rel, Tree *tree, TupleTableSlot *before);
/* Remember the tree columns of a row that is about to be inserted without them. */
extern void tree_log_proposal(TreeLog *log, Tree *tree, TupleTableSlot *slot);

/* May a row be placed now, ahead of the pending changes? */
extern bool tree_log_allows_early(const TreeLog *log, const Tree *tree);

/* The pending changes stay so past the end of their statement. */
extern void tree_log_postpone(TreeLog *log);
/* The pending changes are being applied. */
extern void tree_log_advance(TreeLog *log);
/* Free what no rollback can ask for again.  Nothing may be pending. */
extern void tree_log_trim(TreeLog *log);
/* Free one of the open statements. */
extern void tree_log_forget(TreeLog *log, int index);
extern void tree_log_rollback(TreeLog *log, SubTransactionId subxact);

#endif
