/*
 * health.c
 *	  tree_health: the managed tables whose upkeep is not running as it should.
 *
 * It reads only catalogs, which show the same to everyone.
 */
#include "postgres.h"

#include "access/relation.h"
#include "catalog/inventory.h"
#include "catalog/pg_trigger.h"
#include "commands/rule_check.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "schema/total_parts.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

PG_FUNCTION_INFO_V1(tree_health);

static List *
tables_calling(Oid schema, const char *function)
{
	return tree_tables_with_trigger(Anum_pg_trigger_tgfoid,
									tree_trigger_function(schema, function));
}

/* The tables that have any of our triggers, a parent's guard included. */
static List *
tables_with_triggers(Oid schema)
{
	List *tables = list_concat(tables_calling(schema, TREE_DESCRIPTION_FUNCTION),
							   tables_calling(schema, TREE_UPKEEP_FUNCTION));

	list_sort(tables, list_oid_cmp);
	list_deduplicate_oid(tables);
	return tables;
}

static void
report(ReturnSetInfo *result, Relation rel, const char *problem, const char *detail)
{
	Datum values[] = {ObjectIdGetDatum(RelationGetRelid(rel)),
					  CStringGetTextDatum(problem), CStringGetTextDatum(detail)};
	bool isnull[lengthof(values)] = {false};

	tuplestore_putvalues(result->setResult, result->setDesc, values, isnull);
}

static void
examine(ReturnSetInfo *result, Relation rel)
{
	const Tree *tree = tree_lookup(rel, TREE_FIRST);
	const char *remedy;
	const char *defect =
		tree ? tree->table->defect : tree_why_undescribed(rel, &remedy);

	if (defect != NULL)
		report(result, rel, "incomplete upkeep", defect);
	if (tree == NULL)
		return;
	if (tree->forgeable_rights != 0)
		report(result, rel, "unconfirmed upkeep",
			   "A role with TRIGGER, but without rights on the tree columns, may have "
			   "made its triggers.");
	if (tree->table->disabled)
		report(result, rel, "disabled upkeep",
			   "Its triggers are disabled, or fire only on a replica.");
	if (tree->options.stage != TREE_STAGE_READY)
		report(result, rel, "unfinished attach",
			   "tree_attach_concurrently has not placed every row yet.");
}

Datum
tree_health(PG_FUNCTION_ARGS)
{
	MemoryContext scratch = AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree health", ALLOCSET_DEFAULT_SIZES);
	ListCell *cell;

	InitMaterializedSRF(fcinfo, 0);
	foreach(cell, tables_with_triggers(get_func_namespace(fcinfo->flinfo->fn_oid)))
	{
		MemoryContext caller = MemoryContextSwitchTo(scratch);
		Relation rel = tree_try_open(lfirst_oid(cell));

		CHECK_FOR_INTERRUPTS();
		if (rel != NULL)
		{
			examine((ReturnSetInfo *) fcinfo->resultinfo, rel);
			relation_close(rel, AccessShareLock);
		}
		MemoryContextSwitchTo(caller);
		MemoryContextReset(scratch);
	}
	MemoryContextDelete(scratch);
	tree_rules_health(get_func_namespace(fcinfo->flinfo->fn_oid),
					  (ReturnSetInfo *) fcinfo->resultinfo);
	return (Datum) 0;
}
