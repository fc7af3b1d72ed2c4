/*
 * log.h
 *	  What this transaction has done to a table, and has yet to settle.
 */
#ifndef NT_JOURNAL_LOG_H
#define NT_JOURNAL_LOG_H

#include "utils/hsearch.h"

#include "locks/lock.h"
#include "locks/turn.h"
#include "rows/row.h"

/* What a change did. */
#define CHANGE_INSERTED 0x01 /* a row came in unplaced */
#define CHANGE_WAITED 0x02	 /* ... only because its parent had no place yet */
#define CHANGE_MOVED 0x04	 /* its parent or its scope is another */
#define CHANGE_VACATED 0x08	 /* its former id no longer names it */
#define CHANGE_RESORTED 0x10 /* what sorts it is another */
#define CHANGE_DELETED 0x20
#define CHANGE_PLACED 0x40	  /* a tool asks for a place among its siblings */
#define CHANGE_REBUILD 0x80	  /* a tool asks that its subtree be recomputed */
#define CHANGE_RESCOPED 0x100 /* it is in another scope, at a spare position */
#define CHANGE_IN_DOUBT 0x200 /* placed early, but a later trigger saw it */
#define CHANGE_INPUT 0x400	  /* an inherited column reads what it changed */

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

/* The operations of statements that are not the user's. */
#define TREE_TOOL_STATEMENT (-1)
#define TREE_UPKEEP_STATEMENT (-2)

/* A statement that has begun and not ended. */
typedef struct TreeStatement
{
	SubTransactionId subxact;
	int operation; /* TRIGGER_EVENT_INSERT and so on, or one of the above */
	int depth;	   /* of triggers, where it was noticed */
	CommandId command;
	bool cascades;	 /* has it rows of a foreign key's action still to log? */
	int own_ends;	 /* how many events of tree_queue_end are to come before it ends */
	TreeClaim claim; /* of the row that it is inserting */
	int64 inserted;
	uint32 family;	 /* a hash of the parent of its last new row */
	bool one_family; /* have all of them that parent, whose turn it has yet to take? */
	struct TreeParents *parents; /* see place.c */
} TreeStatement;

/*
 * Changes are only appended, and those from "settled" on are pending.  A settled
 * change is kept for as long as a rollback could make it pending again.
 */
typedef struct TreeLog
{
	Oid relid;
	int number;	  /* of the tree */
	Tree *tree;	  /* the description by which the rows in the log were read */
	Oid filenode; /* in which the changes' addresses hold */
	TreeArena arena;
	TreeChange *changes;
	int64 count;
	int64 capacity;
	int64 settled;
	int64 whole; /* the pending changes before this one leave no parent missing */
	List *marks;
	List *postponements;

	/*
	 * The partitions of a table count their statements together, in their
	 * root's log.
	 */
	struct TreeLog *root;
	List *open;		   /* of TreeStatement */
	Oid caller;		   /* the role that began the outermost */
	int64 uncollected; /* rows that BEFORE triggers have seen, and AFTER triggers not */
	uint64 begun;	   /* counts them */

	uint32 statement;			/* counts the outermost */
	bool has_news;				/* was a change added since it was last tried? */
	SubTransactionId rewriting; /* where positions are being rewritten, if anywhere */
	bool restricted;			/* was any logged in a security-restricted operation? */
	int64 first_move;			/* the index of the first pending one, from 1; or 0 */
	bool holds_back;			/* must new rows wait for what is pending? */
	bool has_waiters;			/* may a row be waiting for its parent? */
	HTAB *proposals;
} TreeLog;

/* All logs of this transaction. */
extern List *tree_logs;

/* The log of the table's tree that has this number, made if need be. */
extern TreeLog *tree_log(Relation rel, int number);
/* A log through which to reach the table's statements, which all its trees share. */
#define tree_table_log(rel) tree_log(rel, TREE_FIRST)

extern int tree_trigger_depth(void);
extern TreeStatement *tree_log_open(TreeLog *log, int operation);
/* The latest such statement that is no shallower than this, or NULL. */
extern TreeStatement *tree_log_find(const TreeLog *log, int operation, int depth);
/* End the one at the present depth, if there is one, and release its claim. */
extern void tree_log_close(TreeLog *log, int operation);

/* Raise 55000 if the table was rewritten, or described anew, under the log. */
extern void tree_log_require_readable(TreeLog *log, Relation rel, Tree *tree);

/* The result is valid until the next change is added. */
extern TreeChange *tree_log_add(Relation rel, Tree *tree, uint16 what, ItemPointer tid);
/* A later trigger may replace the node that a row is given.  Then it is placed anew. */
extern void tree_log_claimed(Relation rel, Tree *tree, const TreePosition *position);
extern void tree_log_doubt(Relation rel, Tree *tree, TupleTableSlot *slot);
extern void tree_log_insert(Relation rel, Tree *tree, TupleTableSlot *slot);
/* What an update does to the tree, as CHANGE_* flags. */
extern uint16 tree_log_classify(const Tree *tree, TupleTableSlot *before,
								TupleTableSlot *after);
/* Logs nothing if it does nothing. */
extern void tree_log_update(Relation rel, Tree *tree, TupleTableSlot *before,
							TupleTableSlot *after);
extern void tree_log_delete(Relation rel, Tree *tree, TupleTableSlot *before);
/* Remember the tree columns of a row that is about to be inserted without them. */
extern void tree_log_proposal(Relation rel, Tree *tree, TupleTableSlot *slot);

/* May a row be placed now, ahead of the pending changes? */
extern bool tree_log_allows_early(const TreeLog *log, const Tree *tree);

/* The pending changes stay so past the end of their statement. */
extern void tree_log_postpone(TreeLog *log);
/* The role whose statement did that last, and its search_path. */
extern Oid tree_log_postponed_by(const TreeLog *log, const char **search_path);
/* The pending changes are being applied. */
extern void tree_log_advance(TreeLog *log);
/* Free what no rollback can ask for again.  Nothing may be pending. */
extern void tree_log_trim(TreeLog *log);
/* Undo all that was done since this subtransaction began.  Cannot fail. */
extern void tree_log_rollback(TreeLog *log, SubTransactionId subxact);

#endif
