/*
 * deferred.c
 *	  Changes that wait for a missing parent, past the end of their statement.
 *
 * Usually a later statement supplies the parent, and settles them.  But another
 * transaction may commit it, and then the foreign key is content and no statement
 * of ours has noticed.  Settling fires users' triggers, so it cannot be left to a
 * commit callback, which runs after portals and foreign connections are wound up.
 * It is queued as a deferred trigger event, behind the key's own checks.
 *
 * The event names one of the table's ordinary upkeep triggers, so that no table
 * needs a part for it, and calls itself a TRUNCATE, for which they never fire.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/identity.h"
#include "catalog/pg_trigger.h"
#include "commands/trigger.h"
#include "tcop/utility.h"
#include "totals/totals.h"
#include "triggers/deferred.h"
#include "triggers/settle.h"
#include "triggers/statement.h"
#include "utils/snapmgr.h"

static ProcessUtility_hook_type next_utility;

/* The server takes an event's timing from the Trigger that it is queued with. */
static void
queue_event(Relation rel, bool deferred)
{
	Oid function = tree_table_get(rel, TREE_FOR_UPKEEP)->upkeep_function;
	const TriggerDesc *all = rel->trigdesc;

	for (int i = 0; all != NULL && i < all->numtriggers; i++)
		if (all->triggers[i].tgfoid == function)
		{
			Trigger trigger = {.tgoid = all->triggers[i].tgoid,
							   .tgtype = TRIGGER_TYPE_AFTER | TRIGGER_TYPE_TRUNCATE,
							   .tgenabled = TRIGGER_FIRES_ALWAYS,
							   .tgdeferrable = deferred,
							   .tginitdeferred = deferred};
			TriggerDesc one = {.triggers = &trigger,
							   .numtriggers = 1,
							   .trig_truncate_after_statement = true};
			ResultRelInfo target = {
				.type = T_ResultRelInfo, .ri_RelationDesc = rel, .ri_TrigDesc = &one};

			ExecASTruncateTriggers(NULL, &target);
			return;
		}
}

void
tree_defer(Relation rel, TreeLog *log)
{
	tree_log_postpone(log);
	AfterTriggerBeginQuery();
	queue_event(rel, true);
	AfterTriggerEndQuery(NULL);
}

void
tree_queue_end(Relation rel)
{
	queue_event(rel, false);
}

static void
settle_postponed(Relation rel, TreeLog *log)
{
	const char *search_path;
	Oid role;
	int level;

	/* A statement that is under way will settle when it ends. */
	if (log->root->open != NIL || log->count == log->settled)
		return;
	if (log->restricted)
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("cannot leave the tree in table \"%s\" unsettled within a "
					   "security-restricted operation",
					   RelationGetRelationName(rel)),
				errhint("Make the change in a statement of its own."));
	/* The role must not run the table's triggers with a path that another has chosen.
	 */
	role = tree_log_postponed_by(log, &search_path);
	level = tree_push_search_path(search_path);
	(void) tree_settle(rel, log, role, true);
	(void) tree_statement_settle_news(log->root, role);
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

/*
 * With no parent missing, this is reached only if the event fired early: after SET
 * CONSTRAINTS ALL IMMEDIATE, with the key alone deferred again.
 */
void
tree_require_settled(TreeLog *log)
{
	Relation rel = tree_open_pending(log);

	if (rel == NULL)
		return;
	PushActiveSnapshot(GetTransactionSnapshot());
	tree_require_parents(rel, log);
	ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
			errmsg("could not settle the tree in table \"%s\" before the commit",
				   RelationGetRelationName(rel)),
			errdetail("Another transaction supplied a missing parent after the "
					  "deferred triggers had run."),
			errhint("Retry the transaction."));
}

/* Our event belongs to no constraint, so naming the foreign key does not fire it. */
static void
process_utility(PlannedStmt *statement, const char *text, bool read_only_tree,
				ProcessUtilityContext context, ParamListInfo params,
				QueryEnvironment *environment, DestReceiver *receiver,
				QueryCompletion *completion)
{
	const Node *command = statement->utilityStmt;
	bool checks = IsA(command, ConstraintsSetStmt) &&
				  !((const ConstraintsSetStmt *) command)->deferred;

	next_utility(statement, text, read_only_tree, context, params, environment,
				 receiver, completion);
	for (int i = 0; checks && i < list_length(tree_logs); i++)
	{
		Relation rel = tree_open_pending(list_nth(tree_logs, i));

		if (rel == NULL)
			continue;
		PushActiveSnapshot(GetTransactionSnapshot());
		tree_deferred_fire(rel);
		PopActiveSnapshot();
		table_close(rel, NoLock);
	}
	if (checks && tree_totals_pending() != NIL)
	{
		PushActiveSnapshot(GetTransactionSnapshot());
		tree_totals_look_again();
		tree_statement_settle_totals();
		PopActiveSnapshot();
	}
}

void
tree_deferred_init(void)
{
	next_utility = ProcessUtility_hook ? ProcessUtility_hook : standard_ProcessUtility;
	ProcessUtility_hook = process_utility;
}
