/*
 * activity.c
 *	  The statements that are under way on a table.
 */
#include "postgres.h"

#include "access/xact.h"
#include "journal/activity.h"
#include "miscadmin.h"
#include "utils/fmgrprotos.h"
#include "utils/memutils.h"

List *tree_activities;

/* The server has the depth in a static variable, which only its SQL function reads. */
int
tree_trigger_depth(void)
{
	LOCAL_FCINFO(call, 0);

	InitFunctionCallInfoData(*call, NULL, 0, InvalidOid, NULL, NULL);
	return DatumGetInt32(pg_trigger_depth(call));
}

TreeActivity *
tree_activity(Oid root)
{
	MemoryContext caller;
	TreeActivity *activity;
	ListCell *cell;

	foreach(cell, tree_activities)
		if (((TreeActivity *) lfirst(cell))->root == root)
			return lfirst(cell);

	caller = MemoryContextSwitchTo(TopTransactionContext);
	activity = palloc(sizeof(TreeActivity));
	*activity = (TreeActivity){.root = root};
	tree_activities = lappend(tree_activities, activity);
	MemoryContextSwitchTo(caller);
	return activity;
}

TreeStatement *
tree_activity_open(TreeActivity *activity, int operation)
{
	MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
	TreeStatement *statement = palloc(sizeof(TreeStatement));

	*statement = (TreeStatement){.subxact = GetCurrentSubTransactionId(),
								 .operation = operation,
								 .depth = tree_trigger_depth(),
								 .command = GetCurrentCommandId(false)};
	activity->begun++;
	if (activity->open == NIL)
		activity->caller = GetUserId();
	activity->open = lappend(activity->open, statement);
	MemoryContextSwitchTo(caller);
	return statement;
}

TreeStatement *
tree_activity_find(const TreeActivity *activity, int operation, int depth)
{
	for (int i = list_length(activity->open) - 1; i >= 0; i--)
	{
		TreeStatement *statement = list_nth(activity->open, i);

		if (statement->operation == operation && statement->depth >= depth)
			return statement;
	}
	return NULL;
}

TreePlacing *
tree_statement_placing(TreeStatement *statement, int number)
{
	MemoryContext caller;
	TreePlacing *placing;
	ListCell *cell;

	foreach(cell, statement->placings)
		if (((TreePlacing *) lfirst(cell))->number == number)
			return lfirst(cell);
	caller = MemoryContextSwitchTo(TopTransactionContext);
	placing = palloc0(sizeof(TreePlacing));
	placing->number = number;
	statement->placings = lappend(statement->placings, placing);
	MemoryContextSwitchTo(caller);
	return placing;
}

void
tree_statement_release_claims(TreeStatement *statement)
{
	ListCell *cell;

	foreach(cell, statement->placings)
		tree_release_claim(&((TreePlacing *) lfirst(cell))->claim);
}

static void
delete_context_of(void *chunk)
{
	if (chunk != NULL)
		MemoryContextDelete(GetMemoryChunkContext(chunk));
}

static void
forget_statement(TreeActivity *activity, TreeStatement *statement)
{
	ListCell *cell;

	activity->open = list_delete_ptr(activity->open, statement);
	foreach(cell, statement->placings)
	{
		delete_context_of(((TreePlacing *) lfirst(cell))->parents);
		delete_context_of(((TreePlacing *) lfirst(cell))->preview);
	}
	list_free_deep(statement->placings);
	delete_context_of(statement->replaced);
	pfree(statement);
}

void
tree_activity_close(TreeActivity *activity, int operation)
{
	TreeStatement *statement =
		tree_activity_find(activity, operation, tree_trigger_depth());

	if (statement == NULL)
		return;
	tree_statement_release_claims(statement);
	forget_statement(activity, statement);
}

/* The server releases the claims of these statements, with their resource owners. */
void
tree_activities_rollback(SubTransactionId subxact)
{
	ListCell *cell;

	foreach(cell, tree_activities)
	{
		TreeActivity *activity = lfirst(cell);

		while (activity->open != NIL &&
			   ((TreeStatement *) llast(activity->open))->subxact >= subxact)
			forget_statement(activity, llast(activity->open));
		if (activity->open == NIL)
			activity->uncollected = 0;
	}
}

void
tree_activities_forget(void)
{
	tree_activities = NIL;
}
