/*
 * total_trigger.c
 *	  The triggers that totals put on a source, on the side table, and for TRUNCATE.
 *
 * Those that outlast their total do nothing.
 */
#include "postgres.h"

#include "access/table.h"
#include "commands/trigger.h"
#include "storage/bufmgr.h"
#include "table/catalog/rule_store.h"
#include "table/derived/recount.h"
#include "table/derived/replica.h"
#include "table/derived/totals.h"
#include "table/upkeep/statement.h"

PG_FUNCTION_INFO_V1(tree_totals_upkeep);

static void
collect(TriggerData *data)
{
	Relation root = try_table_open(data->tg_trigger->tgconstrrelid, AccessShareLock);
	Tree *tree;

	if (root == NULL)
		return;
	tree = tree_lookup(root);
	if (tree != NULL && OidIsValid(tree->rules.function))
	{
		tree_require_whole(root, tree);
		tree_totals_collect_source(data, tree);
	}
	table_close(root, NoLock);
}

/*
 * The rows of a statement that is under way would be counted now, and collected later.
 * The tables of the TRUNCATE itself are in use too, but empty.
 */
static void
require_collected(const TreeRule *rule)
{
	Relation source = tree_open(rule->source, AccessShareLock);

	if (source->rd_refcnt > 1 && AfterTriggerPendingOnRel(rule->source) &&
		RelationGetNumberOfBlocks(source) > 0)
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_IN_USE),
			errmsg(
				"cannot count total \"%s\" while a statement is changing table \"%s\"",
				rule->name, RelationGetRelationName(source)),
			errhint("Run TRUNCATE as a statement of its own."));
	table_close(source, NoLock);
}

static void
recount(Relation rel)
{
	const Tree *tree = tree_lookup(rel);
	ListCell *cell;

	if (tree == NULL || tree->rules.ntotals == 0)
		return;
	tree_statement_require_none(rel, "TRUNCATE");
	foreach(cell, tree->rules.totals)
	{
		const TreeRule *rule = lfirst(cell);

		if (OidIsValid(rule->source) && rule->source != tree->relid)
			require_collected(rule);
	}
	(void) tree_totals_mend(tree->root, tree->relid);
}

/* A statement on the tree that is under way will settle all when it ends. */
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
			recount(root);
		else if (!tree_statement_in_progress(root))
			tree_totals_settle(RelationGetRelid(root));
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
			collect(data);
	}
	else if (strcmp(job, TOTALS_SETTLE) == 0)
		end_statement(data->tg_relation, TOTALS_COLLECT,
					  TRIGGER_FIRED_BY_TRUNCATE(data->tg_event));
	else if (TRIGGER_FIRED_BY_TRUNCATE(data->tg_event))
	{
		recount(data->tg_relation);
		end_statement(data->tg_relation, TOTALS_SIDE, true);
	}
	return PointerGetDatum(NULL);
}
