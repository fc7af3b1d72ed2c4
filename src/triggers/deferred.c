/*
 * deferred.c
 *	  Settling changes that have waited for a missing parent, past their statement.
 *
 * Usually a later statement supplies the parent, and settles the changes.  But another
 * transaction may commit the parent.  Then the foreign key is satisfied, and no
 * statement of ours has noticed.  Settling fires users' triggers, so it cannot be left
 * to a commit callback, which runs after portals and foreign connections are closed.
 * Instead statement.c queues a deferred trigger event behind the key's own checks, and
 * that event leads here.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/identity.h"
#include "catalog/namespace.h"
#include "totals/totals.h"
#include "triggers/deferred.h"
#include "triggers/settle.h"
#include "triggers/statement.h"
#include "utils/snapmgr.h"

static void
settle_postponed(Relation rel, TreeLog *log)
{
	bool was_postponed = OidIsValid(log->postponed.role);
	Oid role = was_postponed ? log->postponed.role : log->activity->caller;
	int level;

	/* A statement that is under way will settle the changes when it ends. */
	if (log->activity->open != NIL || !tree_log_has_pending(log))
		return;
	if (log->restricted)
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("cannot leave the tree in table \"%s\" unsettled within a "
					   "security-restricted operation",
					   RelationGetRelationName(rel)),
				errhint("Make the change in a statement of its own."));

	/*
	 * The table's triggers run as the role that wrote last, and with its search_path.
	 * The present path may have been chosen by another role.
	 */
	level = tree_push_search_path(was_postponed ? log->postponed.search_path
												: namespace_search_path);
	(void) tree_settle(rel, log, role, true);
	(void) tree_statement_settle_rest(log->activity, role);
	tree_pop_search_path(level);
}

void
tree_deferred_fire(Relation rel)
{
	for (int i = 0; i < list_length(tree_logs); i++)
	{
		const TreeLog *log = list_nth(tree_logs, i);

		if (log->relid == RelationGetRelid(rel))
			settle_postponed(rel, tree_log(rel, log->number));
	}
}

/* Our event belongs to no constraint, so naming the foreign key does not fire it. */
void
tree_deferred_settle_all(void)
{
	for (int i = 0; i < list_length(tree_logs); i++)
	{
		Relation rel = tree_open_pending(list_nth(tree_logs, i));

		if (rel == NULL)
			continue;
		PushActiveSnapshot(GetTransactionSnapshot());
		tree_deferred_fire(rel);
		PopActiveSnapshot();
		table_close(rel, NoLock);
	}
	if (tree_totals_pending() != NIL)
	{
		PushActiveSnapshot(GetTransactionSnapshot());
		tree_totals_look_again();
		tree_statement_settle_totals();
		PopActiveSnapshot();
	}
}

void
tree_deferred_require_settled(void)
{
	ListCell *cell;

	foreach(cell, tree_logs)
	{
		Relation rel = tree_open_pending(lfirst(cell));

		if (rel == NULL)
			continue;
		PushActiveSnapshot(GetTransactionSnapshot());
		tree_require_parents(rel, lfirst(cell));

		/*
		 * No parent is missing, so our event must have fired early.  It does after SET
		 * CONSTRAINTS ALL IMMEDIATE, if only the foreign key is then deferred again.
		 */
		ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
				errmsg("could not settle the tree in table \"%s\" before the commit",
					   RelationGetRelationName(rel)),
				errdetail("Another transaction supplied a missing parent after the "
						  "deferred triggers had run."),
				errhint("Retry the transaction."));
	}
}
