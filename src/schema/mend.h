/*
 * mend.h
 *	  Giving a tree, on each level of its table, the parts that it lacks.
 */
#ifndef NT_SCHEMA_MEND_H
#define NT_SCHEMA_MEND_H

#include "schema/command_locks.h"
#include "schema/position_index.h"

/*
 * Why a tree is mended.  Where nobody has asked, the caller acts as the root's owner
 * and has the locks, and nothing is confirmed that the owner has not.
 */
typedef enum TreeMendCause
{
	TREE_MEND_ASKED,	 /* by tree_attach */
	TREE_MEND_PARTITION, /* a command has added the levels to the table */
	TREE_MEND_ABSENCE	 /* they lack no part, but upkeep has missed a change */
} TreeMendCause;

typedef struct TreeMend
{
	/* The caller sets these. */
	Oid root;
	Oid schema;
	TreeOptions options; /* all its columns exist */
	TreeIndexChoice index;
	bool is_first;			   /* has the root no description of it yet? */
	const char *initial_order; /* of siblings in a leaf that is new, or NULL */
	bool rewrite;	  /* is a leaf that is new to be rewritten, and not updated? */
	const char *hint; /* for the error if the rows make no tree, or NULL */
	TreeMendCause cause;
	List *levels; /* if nobody has asked: those to mend, parents first */
	List *totals; /* the names of totals to count in all leaves, whatever is mended */

	/* tree_mend sets or adds to these. */
	bool unique_index; /* is a position index that it builds unique? */
	bool is_bystander; /* is it another of the table's trees than the caller's? */
	List *added;	   /* the parts, as String phrases */
	List *relaxed;	   /* the columns that lost NOT NULL, as Strings */
	List *numbered;	   /* the leaves whose rows it has numbered */
	int64 nrows;	   /* in those */
} TreeMend;

/* Plan the locks that tree_mend needs, for the tree of this number. */
extern void tree_plan_mend(TreeLockPlan *plan, Relation rel, int number,
						   TreeIndexChoice choice);
/*
 * Add what is lacking, and make the positions and the rules' values right wherever
 * anything was.  This mends the table's other trees too, since a write needs them all.
 */
extern void tree_mend(TreeMend *mend);

/* Raise 55000 if the table is described with other options, whatever its stage. */
extern void tree_attach_require_same(Relation rel, const TreeOptions *options);

#endif
