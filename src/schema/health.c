/*
 * health.c
 *	  tree_health: the managed tables whose upkeep is not running as it should.
 *
 * It reads only catalogs, which every role may read, so it checks no rights.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/call.h"
#include "catalog/citus.h"
#include "catalog/dag.h"
#include "catalog/gaps.h"
#include "catalog/notes.h"
#include "catalog/pg_trigger.h"
#include "catalog/rule_store.h"
#include "catalog/source.h"
#include "commands/trigger.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "schema/health.h"
#include "schema/side_follow.h"
#include "schema/tags.h"
#include "totals/replica.h"
#include "totals/side_table.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

PG_FUNCTION_INFO_V1(tree_health);

void
tree_report(ReturnSetInfo *result, Datum subject, const char *problem,
			const char *detail)
{
	Datum values[] = {subject, CStringGetTextDatum(problem),
					  CStringGetTextDatum(detail)};
	bool isnull[] = {subject == 0, false, false};

	tuplestore_putvalues(result->setResult, result->setDesc, values, isnull);
}

/* The same for a problem of one tree. */
static void
report_in(const Tree *tree, ReturnSetInfo *result, Datum subject, const char *problem,
		  const char *detail)
{
	tree_report(result, subject, problem, tree_detail(tree, detail));
}

/* Report the triggers of totals that a side table or source lacks or has disabled. */
static void
examine_triggers(ReturnSetInfo *result, Datum subject, Relation host, TreeHost kind,
				 const Tree *tree)
{
	const char *name = tree_relation_name(RelationGetRelid(host));
	ListCell *cell;

	foreach(cell, tree_triggers_on(kind))
	{
		const TreePart *part = &tree_parts[lfirst_int(cell)];
		const Trigger *trigger = tree_totals_trigger(
			host, part->argument, part->names_tree ? tree->relid : InvalidOid);

		if (trigger == NULL)
			report_in(
				tree, result, subject, "incomplete upkeep",
				psprintf(
					"Table %s lacks the trigger \"%s\" of totals. Call tree_add_total again.",
					name, part->argument));
		if (trigger != NULL && subject != 0 && !part->may_be_disabled &&
			(trigger->tgenabled == TRIGGER_DISABLED ||
			 trigger->tgenabled == TRIGGER_FIRES_ON_REPLICA))
			report_in(
				tree, result, subject, "disabled upkeep",
				psprintf(
					"Trigger \"%s\" of table %s is disabled, or fires only on a replica.",
					trigger->tgname, name));
	}
}

/* Several totals can share a source, whose triggers are examined with the first. */
static void
examine_source(ReturnSetInfo *result, Datum subject, Relation rel, const Tree *tree,
			   const TreeRule *rule, bool is_first)
{
	Relation source = tree_open(rule->source, AccessShareLock);
	const char *problem = tree_source_problem(source, rel);

	if (problem == NULL &&
		tree_source_keys(source, tree, (AttrNumber) llast_int(rule->source_key)) == NIL)
		problem = "Its foreign key is missing or not valid.";
	if (problem != NULL)
		report_in(tree, result, subject, "incomplete upkeep",
				  psprintf("Table %s no longer fits total \"%s\". %s",
						   tree_relation_name(rule->source), rule->name, problem));
	if (is_first)
		examine_triggers(result, subject, source, TREE_ON_SOURCE, tree);
	table_close(source, AccessShareLock);
}

/* Has any role but the owner a grant on the table? */
static bool
is_granted(Oid relid)
{
	ListCell *cell;

	foreach(cell, tree_grants(relid))
		if (((AclItem *) lfirst(cell))->ai_grantee != tree_owner(relid))
			return true;
	return false;
}

/* Report where the side table has not followed the tree, and totals that missed writes.
 */
static void
examine_following(ReturnSetInfo *result, Datum subject, const Tree *tree)
{
	int differences = tree_side_differences(tree);
	List *gaps = tree_totals_with_gaps(tree);
	ListCell *cell;

	if ((differences & SIDE_REVOKING) ||
		((differences & SIDE_HIDING) && is_granted(tree_side_of(tree))))
		report_in(
			tree, result, subject, "exposed totals",
			psprintf("Table %s can be read by a role that cannot read all that it "
					 "sums. Call tree_add_total again.",
					 tree_relation_name(tree_side_of(tree))));
	if (differences & SIDE_PERSISTENCE)
		report_in(tree, result, subject, "incomplete upkeep",
				  psprintf("Only one of the tree and table %s is unlogged. Call "
						   "tree_add_total again.",
						   tree_relation_name(tree_side_of(tree))));
	/* A gap that is still open has been reported as such. */
	foreach(cell, list_difference(tree_uncounted_totals(tree), gaps))
		report_in(tree, result, subject, "stale upkeep",
				  psprintf("Total \"%s\" may have missed writes. Run: %s",
						   strVal(lfirst(cell)), tree_call_rebuild(tree)));
}

bool
tree_report_totals(ReturnSetInfo *result, Datum subject, Relation rel, const Tree *tree)
{
	Relation side =
		tree_open(((TreeRule *) linitial(tree->rules.totals))->side, AccessShareLock);
	bool usable = tree_totals_trigger(side, TOTALS_SIDE, tree->relid) != NULL;
	List *sources = NIL;
	const char *problem;
	ListCell *cell;

	Assert(tree->relid == RelationGetRelid(rel));
	if (subject == 0)
		tree_require_storage(side);
	examine_triggers(result, subject, side, TREE_ON_SIDE, tree);
	if (subject != 0)
		examine_following(result, subject, tree);
	if (subject != 0 && (problem = tree_replica_examine(tree)) != NULL)
		report_in(tree, result, subject, "unreplicated totals", problem);
	table_close(side, AccessShareLock);
	foreach(cell, tree->rules.totals)
	{
		const TreeRule *rule = lfirst(cell);

		if (!OidIsValid(rule->source))
			continue;
		examine_source(result, subject, rel, tree, rule,
					   !list_member_oid(sources, rule->source));
		sources = lappend_oid(sources, rule->source);
	}
	return usable;
}

/* Report a side table that no total uses. */
static void
examine_side(ReturnSetInfo *result, Relation side)
{
	Datum subject = ObjectIdGetDatum(RelationGetRelid(side));
	ListCell *cell;

	foreach(cell, tree_totals_triggers(side, TOTALS_SIDE))
	{
		Relation rel = tree_try_open(((Trigger *) lfirst(cell))->tgconstrrelid);
		List *rules = rel != NULL ? tree_rules_stored(rel) : NIL;
		ListCell *rule;

		if (rel != NULL)
			table_close(rel, AccessShareLock);
		foreach(rule, rules)
			if (((TreeRule *) lfirst(rule))->side == RelationGetRelid(side) &&
				((TreeRule *) lfirst(rule))->kind != RULE_ENDED)
				return;
	}
	tree_report(
		result, subject, "orphaned totals",
		"It held the totals of a table that is gone or has none now, and can be dropped.");
}

/* Examine a table that stores a rule, or has a trigger of totals. */
static void
examine_rules(ReturnSetInfo *result, Relation rel, Oid schema)
{
	bool has_totals = false;
	ListCell *cell;

	foreach(cell, tree_list(rel))
	{
		const Tree *tree = lfirst(cell);

		if (tree->rules.ntotals == 0 || tree->table->root != tree->relid)
			continue;
		(void) tree_report_totals(result, ObjectIdGetDatum(tree->relid), rel, tree);
		has_totals = true;
	}
	if (!has_totals && tree_side_number(rel, schema) != InvalidAttrNumber)
		examine_side(result, rel);
}

/* Report a table whose state only its shards can tell. */
static void
examine_distribution(ReturnSetInfo *result, Relation rel)
{
	if (!rel->rd_rel->relispartition && tree_is_distributed(RelationGetRelid(rel)))
		tree_report(result, ObjectIdGetDatum(RelationGetRelid(rel)), "distributed",
					"Citus keeps its rows in shards. Call tree_health on each server "
					"that has some.");
}

static void
examine_tree(ReturnSetInfo *result, Relation rel, const Tree *tree)
{
	Datum subject = ObjectIdGetDatum(tree->relid);

	if (tree->forgeable_rights != 0)
		report_in(
			tree, result, subject, "unconfirmed upkeep",
			"A role with TRIGGER, but without rights on the tree columns, may have "
			"made its triggers.");
	if (tree->table->root == tree->relid && tree_tags_are_lacking(&tree->options))
		report_in(tree, result, subject, "nodes repeat across scopes",
				  tree_tags_remedy(rel, &tree->options, tree->schema));
	if (tree->sorting == TREE_SORTED_OTHERWISE)
		report_in(tree, result, subject, "changed collation",
				  psprintf("Its siblings were sorted under another collation, or "
						   "another version of it. Run: %s",
						   tree_call_rebuild(tree)));
	if (tree->options.stage != TREE_STAGE_READY)
		report_in(tree, result, subject, "unfinished attach",
				  "tree_attach_concurrently has not placed every row yet.");
}

/* Examine a table that has a description, a working trigger or a cloned guard. */
static void
examine_upkeep(ReturnSetInfo *result, Relation rel, Oid schema)
{
	Datum subject = ObjectIdGetDatum(RelationGetRelid(rel));
	const TreeTable *table = tree_table_lookup(rel);
	const char *remedy;
	const char *defect = table ? table->defect : tree_why_undescribed(rel, &remedy);
	ListCell *cell;

	if (defect != NULL)
		tree_report(result, subject, "incomplete upkeep", defect);
	examine_distribution(result, rel);
	if (table == NULL)
		return;
	foreach(cell, table->trees)
		examine_tree(result, rel, lfirst(cell));
	if (tree_is_noted_stale(rel))
		tree_report(
			result, subject, "stale upkeep",
			psprintf("It has been written without upkeep, and has none. Run: %s",
					 tree_stale_remedy(table)));
	if (table->disabled)
		tree_report(result, subject, "disabled upkeep",
					"Its triggers are disabled, or fire only on a replica.");
}

/* Examine a table that has the description of its edges, or their guard. */
static void
examine_edges(ReturnSetInfo *result, Relation rel, Oid schema)
{
	Datum subject = ObjectIdGetDatum(RelationGetRelid(rel));
	const Dag *dag = dag_lookup(rel);
	const char *defect = dag ? dag->table.defect : dag_why_undescribed(rel);

	if (defect != NULL)
		tree_report(result, subject, "incomplete upkeep", defect);
	examine_distribution(result, rel);
	if (dag != NULL && dag->may_be_forged)
		tree_report(result, subject, "unconfirmed upkeep",
					"Another role with TRIGGER may have made the guard of its edges.");
	if (dag != NULL && dag->table.stale)
		tree_report(result, subject, "stale upkeep",
					psprintf("Its edges were written without the guard. %s",
							 dag_stale_remedy(rel, dag)));
	if (dag != NULL && dag->table.disabled)
		tree_report(result, subject, "disabled upkeep",
					"The guard of its edges is disabled, or fires only on a replica.");
}

/* Examine each table with a trigger that calls either function, in order of OID. */
static void
examine_all(FunctionCallInfo fcinfo, TreeFunction one, TreeFunction other,
			void (*examine)(ReturnSetInfo *result, Relation rel, Oid schema))
{
	Oid schema = get_func_namespace(fcinfo->flinfo->fn_oid);
	List *tables =
		list_concat(tree_tables_with_trigger(Anum_pg_trigger_tgfoid,
											 tree_function_oid(schema, one)),
					tree_tables_with_trigger(Anum_pg_trigger_tgfoid,
											 tree_function_oid(schema, other)));
	MemoryContext scratch = AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree health", ALLOCSET_DEFAULT_SIZES);
	ListCell *cell;

	list_sort(tables, list_oid_cmp);
	list_deduplicate_oid(tables);
	foreach(cell, tables)
	{
		MemoryContext caller = MemoryContextSwitchTo(scratch);
		Relation rel = tree_try_open(lfirst_oid(cell));

		CHECK_FOR_INTERRUPTS();
		if (rel != NULL)
		{
			examine((ReturnSetInfo *) fcinfo->resultinfo, rel, schema);
			table_close(rel, AccessShareLock);
		}
		MemoryContextSwitchTo(caller);
		MemoryContextReset(scratch);
	}
	MemoryContextDelete(scratch);
}

Datum
tree_health(PG_FUNCTION_ARGS)
{
	InitMaterializedSRF(fcinfo, 0);
	examine_all(fcinfo, TREE_DESCRIPTION_FUNCTION, TREE_UPKEEP_FUNCTION,
				examine_upkeep);
	examine_all(fcinfo, TREE_RULE_FUNCTION, TREE_TOTALS_FUNCTION, examine_rules);
	examine_all(fcinfo, TREE_DAG_DESCRIPTION_FUNCTION, TREE_DAG_GUARD_FUNCTION,
				examine_edges);
	return (Datum) 0;
}
