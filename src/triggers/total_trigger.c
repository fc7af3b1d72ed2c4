/*
 * total_trigger.c
 *	  The triggers that totals put on a source, on the side table, and for TRUNCATE.
 *
 * A trigger that outlasts its total does nothing.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/parts.h"
#include "catalog/pg_inherits.h"
#include "commands/trigger.h"
#include "totals/replica.h"
#include "totals/side_table.h"
#include "totals/totals.h"
#include "triggers/statement.h"
#include "triggers/total_truncate.h"

PG_FUNCTION_INFO_V1(tree_totals_upkeep);

/*
 * Might the source's statement trigger not fire for this write?  A write through a
 * table above the source fires only the source's row triggers.  The answer is cached
 * for the statement, which has the source locked.
 */
static bool
may_miss_statement_end(FmgrInfo *function, Relation source)
{
	if (function->fn_extra == NULL)
	{
		bool has_parent = has_superclass(RelationGetRelid(source));

		function->fn_extra = MemoryContextAlloc(function->fn_mcxt, sizeof(bool));
		*(bool *) function->fn_extra = has_parent;
	}
	return *(bool *) function->fn_extra;
}

/* Settle a tree's totals, unless a statement on the tree will do so at its end. */
static void
settle(Relation root)
{
	if (!tree_statement_in_progress(root))
		tree_totals_settle(RelationGetRelid(root));
}

/* Collect a row of a source for the table that the trigger names. */
static void
collect(TriggerData *data, FmgrInfo *function)
{
	Relation root = try_table_open(data->tg_trigger->tgconstrrelid, AccessShareLock);
	ListCell *cell;

	if (root == NULL)
		return;
	foreach(cell, tree_list(root))
	{
		Tree *tree = lfirst(cell);

		if (!OidIsValid(tree->rules.function))
			continue;
		tree_require_whole(root, tree->table);
		/* Whoever mends a stale tree counts it, and for that waits for this lock. */
		if (tree->table->stale && tree->rules.ntotals > 0 &&
			(tree = tree_side_lock(root, tree, RowExclusiveLock))->table->stale)
			continue;
		tree_totals_collect_source(data, tree);
		if (may_miss_statement_end(function, data->tg_relation))
			settle(root);
	}
	table_close(root, NoLock);
}

/*
 * Settle or recount the totals of each table that this source or side table serves.
 * Its triggers with "naming_job" as their argument name those tables.
 */
static void
end_statement(Relation rel, const char *naming_job, bool truncated)
{
	ListCell *cell;
	ListCell *tree;

	foreach(cell, tree_totals_triggers(rel, naming_job))
	{
		Relation root =
			try_table_open(((Trigger *) lfirst(cell))->tgconstrrelid, AccessShareLock);

		if (root == NULL)
			continue;
		if (truncated)
			foreach(tree, tree_list(root))
				tree_totals_recount_for(root, lfirst(tree), RelationGetRelid(rel));
		else
			settle(root);
		table_close(root, NoLock);
	}
}

/* The function of all these triggers.  Its argument names the trigger's job. */
Datum
tree_totals_upkeep(PG_FUNCTION_ARGS)
{
	TriggerData *data = (TriggerData *) fcinfo->context;
	const char *job;
	ListCell *cell;

	if (!CALLED_AS_TRIGGER(fcinfo) || data->tg_trigger->tgnargs != 1)
		ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
				errmsg("this function can only be called as a trigger of a total"),
				errhint("Call tree_add_total, which creates the triggers."));
	job = data->tg_trigger->tgargs[0];

	/*
	 * The only BEFORE trigger guards the side table.  It skips the row, since a
	 * data-only restore would otherwise store sums that the triggers have counted
	 * already.
	 */
	if (!TRIGGER_FIRED_AFTER(data->tg_event))
		return PointerGetDatum(NULL);
	if (TRIGGER_FIRED_BY_TRUNCATE(data->tg_event))
		tree_replica_refuse_truncate(data->tg_relation);

	if (TRIGGER_FIRED_FOR_ROW(data->tg_event))
	{
		if (strcmp(job, TOTALS_COLLECT) == 0)
			collect(data, fcinfo->flinfo);
	}
	else if (strcmp(job, TOTALS_SETTLE) == 0)
		end_statement(data->tg_relation, TOTALS_COLLECT,
					  TRIGGER_FIRED_BY_TRUNCATE(data->tg_event));
	else if (TRIGGER_FIRED_BY_TRUNCATE(data->tg_event))
	{
		foreach(cell, tree_list(data->tg_relation))
			tree_totals_recount_leaf(data->tg_relation, lfirst(cell));
		end_statement(data->tg_relation, TOTALS_SIDE, true);
	}
	return PointerGetDatum(NULL);
}
