/*
 * log.h
 *	  The journal of the changes that this transaction has made to a tree.
 *
 * Each tree has a log of its own in each leaf of a partitioned table.
 */
#ifndef NT_JOURNAL_LOG_H
#define NT_JOURNAL_LOG_H

#include "utils/hsearch.h"

#include "journal/activity.h"
#include "journal/journal.h"
#include "locks/lock.h"
#include "locks/turn.h"
#include "rows/row.h"

/* What a change did to its row. */
#define CHANGE_INSERTED 0x01 /* it was stored without a position */
#define CHANGE_WAITED 0x02	 /* ... only because its parent had no position yet */
#define CHANGE_MOVED 0x04	 /* it got another parent or scope */
#define CHANGE_VACATED 0x08	 /* its former id no longer names it */
#define CHANGE_RESORTED 0x10 /* a column that sorts it changed */
#define CHANGE_DELETED 0x20
#define CHANGE_PLACED 0x40	  /* a tool asks for a place among its siblings */
#define CHANGE_REBUILD 0x80	  /* a tool asks that its subtree be recomputed */
#define CHANGE_RESCOPED 0x100 /* it is in another scope, at a spare position */
#define CHANGE_TENTATIVE                                                               \
	0x200				   /* it was inserted with a position that must be checked */
#define CHANGE_INPUT 0x400 /* a column changed that an inherited column reads */
#define CHANGE_AHEAD 0x800 /* it was stored at a new position, ahead of its subtree */
#define CHANGE_INHERITED 0x1000 /* ... or with new inherited values */
#define CHANGE_GRANTED 0x2000	/* it was stored at the place that the tool asks for */

typedef struct TreeChange
{
	SubTransactionId subxact; /* must come first */
	uint32 statement;		  /* the log's statement_number at the time */
	uint16 what;			  /* CHANGE_* flags */
	uint8 place;			  /* for CHANGE_PLACED: a TreePlace */
	ItemPointerData target;	  /* ... and the sibling that it refers to */
	ItemPointerData tid;	  /* the row version that the change made */
	bool skip_changed;		  /* did a total begin or cease to skip the row? */
	TreeRow *old; /* the row before; for an insert, what it proposed, or NULL */
} TreeChange;

/* A run of changes, in the order in which they were made. */
typedef struct TreeChanges
{
	TreeChange *items;
	int64 count;
} TreeChanges;

/* The state in which a statement last left changes pending, for a missing parent. */
typedef struct TreePostponement
{
	SubTransactionId subxact;
	Oid role; /* InvalidOid if no changes are postponed */
	const char *search_path;
	int64 checked;
} TreePostponement;

/* A turn that was taken to place a row, and can be given back (triggers/parent.c). */
typedef struct TreeLoan
{
	SubTransactionId subxact; /* invalid if there is none */
	uint32 parent_hash;
	bool has_predecessor; /* was another parent's turn borrowed before it? */
	int gates_before;	  /* how many gates the transaction kept without it */
	int gates_after;
} TreeLoan;

typedef struct TreeLog
{
	TreeJournal journal; /* of TreeChange; must come first */
	Oid relid;
	int number;				/* of the tree */
	TreeActivity *activity; /* shared by all trees and levels of the table */
	TreeArena arena;		/* holds the rows, in the journal's memory */
	Tree *tree;				/* the description by which those rows were read */
	Oid filenode;			/* the file in which the changes' tids are valid */
	HTAB *proposals;		/* see log.c; NULL until it is needed */

	uint32 statement_number; /* grows with each outermost statement and each settling */
	bool has_new_changes;	 /* was one added since the last attempt to settle? */
	bool restricted;		 /* was one made in a security-restricted operation? */
	int64 checked; /* the pending changes before this index leave no parent missing */
	TreePostponement postponed;

	/* The subtransaction in which upkeep is rewriting positions, if it is. */
	SubTransactionId rewriting;
	/* The number of changes up to and including the first pending move, or 0. */
	int64 first_move;
	/* Would a row that is placed now overtake one that a pending change has moved? */
	bool blocks_placing;
	/* May a new row be waiting for its parent to be inserted? */
	bool has_waiters;
	/* Must new rows be logged, even if they are stored with a position? */
	bool checks_inserts;
	TreeLoan loan;
	/* What was reserved before a row was stored, in a memory context of its own. */
	struct TreeReservation *reservation;
} TreeLog;

/* All logs of this transaction. */
extern List *tree_logs;

/* The log of the table's tree that has this number.  It is made on first use. */
extern TreeLog *tree_log(Relation rel, int number);
/* The table's activity.  Its logs are pointed to that, in case its root has changed. */
extern TreeActivity *tree_table_activity(Relation rel);

static inline bool
tree_log_has_pending(const TreeLog *log)
{
	return tree_journal_has_pending(&log->journal);
}

/* Does the table with this root have an open statement, or pending changes? */
extern bool tree_log_in_progress(Oid root);

/* The pending changes.  The result is valid until the next change is added. */
extern TreeChanges tree_log_pending(const TreeLog *log);

/*
 * Raise 55000 if the table has been rewritten, or its options have changed, so that the
 * pending changes can no longer be interpreted.
 */
extern void tree_log_require_readable(TreeLog *log, Relation rel, Tree *tree);

/* Add a change.  The result is valid until the next one is added. */
extern TreeChange *tree_log_add(Relation rel, Tree *tree, uint16 what, ItemPointer tid);
/* The same, with a copy of the row as it was before the change. */
extern void tree_log_add_with_old(Relation rel, Tree *tree, uint16 what,
								  ItemPointer tid, TupleTableSlot *before);
/* What an update does to the tree, as CHANGE_* flags. */
extern uint16 tree_log_classify(const Tree *tree, TupleTableSlot *before,
								TupleTableSlot *after);
/* Add the change that an update makes, if it makes one. */
extern void tree_log_update(Relation rel, Tree *tree, TupleTableSlot *before,
							TupleTableSlot *after);

/* Have the subtree of a row locked as for a move, since a total's "skip" has changed.
 */
extern void tree_log_skip_change(Relation rel, Tree *tree, ItemPointer tid);

/* Remember the tree columns of a row that is about to be stored without them. */
extern void tree_log_keep_proposal(Relation rel, Tree *tree, TupleTableSlot *slot);
/* Once the row is stored: return and forget what it proposed, or return NULL. */
extern TreeRow *tree_log_take_proposal(TreeLog *log, const Tree *tree,
									   TupleTableSlot *slot);
/* Remember a position of ours: a spare one, or one that a later trigger may replace. */
extern void tree_log_keep_claimed(Relation rel, Tree *tree,
								  const TreePosition *position);
/* Once the row is stored: is its position one of those?  It is then forgotten. */
extern bool tree_log_take_claimed(TreeLog *log, Tree *tree, TupleTableSlot *slot);

/* Free the log's reservation, if it has one. */
extern void tree_log_drop_reservation(TreeLog *log);

/* Note that the pending changes stay pending past the end of their statement. */
extern void tree_log_postpone(TreeLog *log);
/* Mark the pending changes as settled, as upkeep begins to apply them. */
extern void tree_log_advance(TreeLog *log);
/* Free what no rollback can ask for again.  No change may be pending. */
extern void tree_log_trim(TreeLog *log);

#endif
