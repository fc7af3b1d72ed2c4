/*
 * activity.h
 *	  The statements that are under way on a table.
 *
 * A statement on a partitioned table may write any leaf, so all levels and trees of a
 * table share one list of statements.  triggers/statement.c decides when one begins and
 * ends.
 */
#ifndef NT_JOURNAL_ACTIVITY_H
#define NT_JOURNAL_ACTIVITY_H

#include "locks/advisory.h"

/* The operations of statements that are not the user's. */
#define TREE_TOOL_STATEMENT (-1)
#define TREE_UPKEEP_STATEMENT (-2)

/* A statement that has begun and not ended. */
typedef struct TreeStatement
{
	SubTransactionId subxact;
	int operation; /* TRIGGER_EVENT_INSERT and so on, or one of the above */
	int depth;	   /* the trigger depth at which it was noticed */
	CommandId command;
	bool has_unlogged_action; /* are rows of a foreign key's action yet to be logged? */
	int ends_to_come;		  /* how many events that we queued come before its end */

	/* For placing its rows (triggers/place.c, triggers/trigger.c): */
	int64 rows_seen;
	TreeClaim claim;			   /* on the position of the row that it is storing */
	struct TreeParents *parents;   /* a cache, with a memory context of its own */
	struct TreeReplaced *replaced; /* likewise; see triggers/given.c */
	uint32 parent_hash;			   /* of the parent of its last new row */
	bool needs_turn; /* have all new rows that parent, and is its turn not yet taken? */
} TreeStatement;

typedef struct TreeActivity
{
	Oid root;		   /* the topmost managed level of the table */
	List *open;		   /* of TreeStatement, the innermost last */
	Oid caller;		   /* the role that began the outermost */
	uint64 begun;	   /* how many statements have begun in this transaction */
	int64 uncollected; /* rows that BEFORE triggers have seen, and AFTER triggers not */
} TreeActivity;

/* One for each managed table that this transaction has written. */
extern List *tree_activities;

/* The value of pg_trigger_depth(). */
extern int tree_trigger_depth(void);

/* The activity of the table with this root.  It lasts until the transaction ends. */
extern TreeActivity *tree_activity(Oid root);

/* Begin a statement at the present trigger depth. */
extern TreeStatement *tree_activity_open(TreeActivity *activity, int operation);
/* The innermost statement with this operation at this depth or deeper, or NULL. */
extern TreeStatement *tree_activity_find(const TreeActivity *activity, int operation,
										 int depth);
/* End the statement at the present depth, if there is one, and release its claim. */
extern void tree_activity_close(TreeActivity *activity, int operation);

/* For the callbacks: a subtransaction has rolled back, or the transaction has ended. */
extern void tree_activities_rollback(SubTransactionId subxact);
extern void tree_activities_forget(void);

#endif
