/*
 * stale.c
 *	  Refusing to answer from positions that are yet to be settled.
 */
#include "postgres.h"

#include "utils/snapmgr.h"

#include "journal/log.h"
#include "triggers/stale.h"

/* Return a log of the table that has pending changes, or NULL. */
static const TreeLog *
pending_log(Relation rel, bool postponed_only)
{
	Oid root = tree_logs != NIL ? tree_root_of(rel) : InvalidOid;
	ListCell *cell;

	foreach(cell, tree_logs)
	{
		const TreeLog *log = lfirst(cell);

		if (log->activity->root == root && tree_log_has_pending(log) &&
			(!postponed_only || OidIsValid(log->postponed.role)))
			return log;
	}
	return NULL;
}

/* Is the caller in a trigger of the outermost statement, or is that one of ours? */
static bool
is_within_statement(const TreeActivity *activity)
{
	const TreeStatement *outermost;

	if (activity->open == NIL)
		return false;
	outermost = linitial(activity->open);
	return tree_trigger_depth() >= outermost->depth;
}

void
tree_require_no_missing_parent(Relation rel)
{
	const TreeLog *log = pending_log(rel, true);

	if (log != NULL && !is_within_statement(log->activity))
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("the tree in table \"%s\" is waiting for a missing parent",
					   RelationGetRelationName(rel)),
				errdetail("Until it comes, this transaction's changes have not reached "
						  "the positions and totals."),
				errhint("Insert the parent first.  If another transaction has, run SET "
						"CONSTRAINTS ALL IMMEDIATE."));
}

bool
tree_shows_unsettled(Relation rel)
{
	const TreeLog *log = pending_log(rel, false);

	return log != NULL && log->activity->open != NIL &&
		   ((TreeStatement *) linitial(log->activity->open))->command <
			   GetActiveSnapshot()->curcid;
}
