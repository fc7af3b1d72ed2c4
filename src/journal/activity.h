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
#include "locks/turn.h"

/* The operations of statements that are not the user's. */
#define TREE_TOOL_STATEMENT (-1)
#define TREE_UPKEEP_STATEMENT (-2)

/* The place among its siblings that a tool asks for the row that it writes next. */
typedef struct TreeDirection
{
	bool is_set;
	int number; /* of the tree */
	TreePlace place;
	ItemPointerData row; /* the version to be updated; invalid for a new row */
	ItemPointerData target;
	bool granted; /* was the row given that place before it was stored? */
} TreeDirection;

/* What a statement keeps for one tree, from one row to the next. */
typedef struct TreePlacing
{
	int number; /* of the tree */
	int64 rows_placed;
	TreeClaim claim;			 /* on the position of the row that it is storing */
	struct TreeParents *parents; /* a cache, with a memory context of its own */
	struct TreePreview *preview; /* likewise */

	int64 rows_inserted; /* that upkeep will need a turn for */
	uint32 parent_hash;	 /* of the parent of the last of them */
	bool needs_turn;	 /* have all that parent, and is its turn not yet taken? */
} TreePlacing;

/* A statement that has begun and not ended. */
typedef struct TreeStatement
{
	SubTransactionId subxact;
	int operation; /* TRIGGER_EVENT_INSERT and so on, or one of the above */
	int depth;	   /* the trigger depth at which it was noticed */
	CommandId command;
	bool has_unlogged_action; /* are rows of a foreign key's action yet to be logged? */
	int ends_to_come;		  /* how many events that we queued come before its end */

	/* For placing its rows (triggers/place.c, triggers/prepare.c): */
	List *placings; /* of TreePlacing, for the trees that it has written */
	struct TreeReplaced
		*replaced;			 /* see triggers/given.c; has its own memory context */
	TreeDirection direction; /* set only in a tool's statement */

	/* These are only compared, to know the row that was last given a preview. */
	const void *previewed; /* its slot, or NULL */
	const void *previewed_rel;
	const void *previewer;
} TreeStatement;

typedef struct TreeActivity
{
	Oid root;		   /* the topmost managed level of the table */
	List *open;		   /* of TreeStatement, the innermost last */
	Oid caller;		   /* the role that began the outermost */
	uint64 begun;	   /* how many statements have begun in this transaction */
	int64 uncollected; /* rows that BEFORE triggers have seen, and AFTER triggers not */
	int retreating;	   /* how many statements could retreat (triggers/several.c) */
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
/* The statement's state for the tree that has this number.  It is made on first use. */
extern TreePlacing *tree_statement_placing(TreeStatement *statement, int number);
extern void tree_statement_release_claims(TreeStatement *statement);
/* End the statement at the present depth, if there is one, and release its claim. */
extern void tree_activity_close(TreeActivity *activity, int operation);

/* For the callbacks: a subtransaction has rolled back, or the transaction has ended. */
extern void tree_activities_rollback(SubTransactionId subxact);
extern void tree_activities_forget(void);

#endif
