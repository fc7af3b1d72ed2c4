/*
 * total_trigger.c
 *	  The triggers that totals put on a source, on the side table, and for TRUNCATE.
 *
 * Those that outlast their total do nothing.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/pg_inherits.h"
#include "catalog/rule_store.h"
#include "commands/trigger.h"
#include "totals/replica.h"
#include "totals/totals.h"
#include "triggers/statement.h"
#include "triggers/total_truncate.h"

PG_FUNCTION_INFO_V1(tree_totals_upkeep);

/*
 * A write through a table above the source fires the source's row triggers, but not its
 * statement triggers.  The answer is kept for the statement, which has the source
 * locked.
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

/* A statement on the tree that is under way will settle all when it ends. */
static void
settle(Relation root)
{
	if (!tree_statement_in_progress(root))
		tree_totals_settle(RelationGetRelid(root));
}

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
		tree_totals_collect_source(data, tree);
		if (may_miss_statement_end(function, data->tg_relation))
			settle(root);
	}
	table_close(root, NoLock);
}

/* For each tree that this source or side table serves. */
static void
end_statement(Relation rel, const char *naming_job, bool truncated)
{
	ListCell *cell;

	foreach(cell, tree_totals_triggers(rel, naming_job))
	{
		Relation root =
			try_table_open(((Trigger *) lfirst(cell))->tgconstrrelid, AccessShareLock);

		if (root == NULL)
			continue;
		if (truncated)
			tree_totals_recount_for(root, RelationGetRelid(rel));
		else
			settle(root);
		table_close(root, NoLock);
	}
}

/*
 * As the guard of a side table it skips the row, or a data-only restore would
 * double it.
 */
Datum
tree_totals_upkeep(PG_FUNCTION_ARGS)
{
	TriggerData *data = (TriggerData *) fcinfo->context;
	const char *job;

	if (!CALLED_AS_TRIGGER(fcinfo) || data->tg_trigger->tgnargs != 1)
		ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
				errmsg("this function can only be called as a trigger of a total"),
				errhint("Call tree_add_total, which creates the triggers."));
	job = data->tg_trigger->tgargs[0];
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
		tree_totals_recount_leaf(data->tg_relation);
		end_statement(data->tg_relation, TOTALS_SIDE, true);
	}
	return PointerGetDatum(NULL);
}
