/*
 * rule_check.c
 *	  The part that rules play in tree_check and tree_health.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/call.h"
#include "catalog/pg_trigger.h"
#include "catalog/rule_store.h"
#include "catalog/trust.h"
#include "commands/rule_check.h"
#include "catalog/source.h"
#include "commands/trigger.h"
#include "miscadmin.h"
#include "rules/names.h"
#include "schema/total_parts.h"
#include "totals/recount.h"
#include "totals/replica.h"
#include "totals/slots.h"
#include "totals/totals.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"

/* A row of either function's result; only the type of the first column differs. */
static void
report(ReturnSetInfo *result, Datum subject, const char *problem, const char *detail)
{
	Datum values[] = {subject, CStringGetTextDatum(problem),
					  CStringGetTextDatum(detail)};
	bool isnull[] = {subject == 0, false, false};

	tuplestore_putvalues(result->setResult, result->setDesc, values, isnull);
}

static void
examine_trigger(ReturnSetInfo *result, Datum subject, Relation rel, const char *job,
				Oid from)
{
	const Trigger *trigger = tree_totals_trigger(rel, job, from);
	const char *name = tree_relation_name(RelationGetRelid(rel));

	if (trigger == NULL)
		report(
			result, subject, "incomplete upkeep",
			psprintf("Table %s lacks the trigger \"%s\" of totals. Call tree_add_total "
					 "again.",
					 name, job));
	else if (subject != 0 && (trigger->tgenabled == TRIGGER_DISABLED ||
							  trigger->tgenabled == TRIGGER_FIRES_ON_REPLICA))
		report(
			result, subject, "disabled upkeep",
			psprintf(
				"Trigger \"%s\" of table %s is disabled, or fires only on a replica.",
				trigger->tgname, name));
}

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
		report(result, subject, "incomplete upkeep",
			   psprintf("Table %s no longer fits total \"%s\". %s",
						tree_relation_name(rule->source), rule->name, problem));
	if (is_first)
	{
		examine_trigger(result, subject, source, TOTALS_COLLECT, tree->relid);
		examine_trigger(result, subject, source, TOTALS_SETTLE, InvalidOid);
	}
	table_close(source, AccessShareLock);
}

/* Row-level security may have been enabled since the side table was made. */
static bool
is_exposed(Relation side, Relation rel, const Tree *tree)
{
	bool hides_rows = rel->rd_rel->relrowsecurity;
	bool is_granted = false;
	ListCell *cell;

	foreach(cell, tree->rules.totals)
		if (OidIsValid(((TreeRule *) lfirst(cell))->source))
			hides_rows |= check_enable_rls(((TreeRule *) lfirst(cell))->source,
										   InvalidOid, true) != RLS_NONE;
	foreach(cell, tree_grants(RelationGetRelid(side)))
		is_granted |= ((AclItem *) lfirst(cell))->ai_grantee != side->rd_rel->relowner;
	return hides_rows && is_granted && !side->rd_rel->relrowsecurity;
}

/*
 * Report the parts of a root's totals that are missing; for tree_health, whose subject
 * is not 0, also those that are disabled.  False if the side table cannot be used.
 */
static bool
examine_totals(ReturnSetInfo *result, Datum subject, Relation rel, const Tree *tree)
{
	Relation side =
		tree_open(((TreeRule *) linitial(tree->rules.totals))->side, AccessShareLock);
	bool usable = tree_totals_trigger(side, TOTALS_SIDE, tree->relid) != NULL;
	List *sources = NIL;
	const char *problem;
	ListCell *cell;

	if (subject == 0)
		tree_require_storage(side);
	if (!usable)
		examine_trigger(result, subject, side, TOTALS_SIDE, tree->relid);
	examine_trigger(result, subject, side, TOTALS_GUARD, InvalidOid);
	if (subject != 0 && is_exposed(side, rel, tree))
		report(
			result, subject, "exposed totals",
			psprintf(
				"Table %s has grants, and lacks row-level security. Call tree_add_total again.",
				tree_relation_name(RelationGetRelid(side))));
	if (subject != 0 && (problem = tree_replica_examine(tree)) != NULL)
		report(result, subject, "unreplicated totals", problem);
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
	report(
		result, subject, "orphaned totals",
		"It held the totals of a table that is gone or has none now, and can be dropped.");
}

void
tree_rules_health(Oid schema, ReturnSetInfo *result)
{
	List *tables = NIL;
	ListCell *cell;

	foreach(cell, list_make2(TREE_RULE_FUNCTION, TREE_TOTALS_FUNCTION))
		tables = list_concat(tables, tree_tables_with_trigger(
										 Anum_pg_trigger_tgfoid,
										 tree_trigger_function(schema, lfirst(cell))));
	list_sort(tables, list_oid_cmp);
	list_deduplicate_oid(tables);
	foreach(cell, tables)
	{
		Relation rel = tree_try_open(lfirst_oid(cell));
		const Tree *tree = rel != NULL ? tree_lookup(rel, TREE_FIRST) : NULL;

		CHECK_FOR_INTERRUPTS();
		if (rel == NULL)
			continue;
		if (tree != NULL && tree->rules.ntotals > 0 && tree->table->root == tree->relid)
			(void) examine_totals(result, ObjectIdGetDatum(tree->relid), rel, tree);
		else if (tree_side_number(rel, schema) != InvalidAttrNumber)
			examine_side(result, rel);
		table_close(rel, AccessShareLock);
	}
}

typedef struct Check
{
	ReturnSetInfo *result;
	const Tree *tree; /* that is being checked */
	Oid cleared_for;  /* the owner for whom the session was last found harmless */
} Check;

static const char *
key_text(const Tree *tree, int part, Datum value)
{
	Oid output;
	bool is_varlena;

	getTypeOutputInfo(tree->keys[part].type, &output, &is_varlena);
	return OidOutputFunctionCall(output, value);
}

static void
report_value(void *context, List *shape, const Datum *key, const char *problem,
			 const char *detail)
{
	const Check *check = context;
	int nscope = list_length(shape) - 1;

	for (int i = 0; i < nscope; i++)
		detail = psprintf("%s%s%s%s", detail, i == 0 ? " The scope is (" : ", ",
						  key_text(check->tree, list_nth_int(shape, i), key[i]),
						  i == nscope - 1 ? ")." : "");
	report(check->result,
		   CStringGetTextDatum(key_text(check->tree, TREE_KEY_ID, key[nscope])),
		   problem, detail);
}

static bool
skip_rule(const TreeRule *rule, const char *reason, const char *remedy)
{
	ereport(WARNING, errmsg("rule \"%s\" was not checked", rule->name),
			errdetail("%s", reason),
			errhint("%s", remedy ? remedy
								 : "Call tree_check as the table's owner. If you are, "
								   "and the rule is meant, add it again."));
	return false;
}

/*
 * The rule will run as the owner.  For another caller that must lend no rights: neither
 * to code that the caller may have written, nor on a source.
 */
static bool
may_check(Check *check, TreeRule *rule, Relation rel)
{
	const Tree *tree = check->tree;
	Oid owner = rel->rd_rel->relowner;
	const char *remedy;

	if (OidIsValid(rule->source))
	{
		Relation source = tree_open(rule->source, AccessShareLock);

		tree_require_storage(source);
		tree_total_bind_source(rule, source, tree);
		table_close(source, NoLock);
		if (!tree_may_read_source(rule, GetUserId()))
			return skip_rule(rule, "You may not read all of its source.", NULL);
	}
	if ((!tree_is_owner(tree->relid) || !rule->confirmed ||
		 rule->unconfirmed_half != NULL) &&
		!tree_expression_is_trusted(rule->resolved, owner))
		return skip_rule(rule, "It calls code that the table's owner does not control.",
						 NULL);
	if (!tree_is_stranger(GetSessionUserId(), owner) || check->cleared_for == owner ||
		(remedy = tree_rule_pinning_commands(rule, rel, tree)) == NULL)
		return true;
	if (tree_may_have_planted_type(owner))
		return skip_rule(rule,
						 "It calls a function that has no search_path of its own, and "
						 "that could come upon a domain, a cast or a temporary table "
						 "of yours.",
						 remedy);
	/* The server keeps casts and domains' checks with their functions inlined. */
	InvalidateSystemCaches();
	check->cleared_for = owner;
	return true;
}

static void
check_inherited(Check *check, Oid leaf)
{
	Relation rel = tree_open(leaf, AccessShareLock);
	Tree *tree = tree_lookup(rel, TREE_FIRST);
	bool allowed =
		tree != NULL && tree->rules.ninherited > 0 && tree->table->defect == NULL;

	check->tree = tree;
	for (int i = 0; allowed && i < tree->rules.ninherited; i++)
		allowed = may_check(check, list_nth(tree->rules.inherited_rules, i), rel);
	if (allowed)
	{
		TreeIdentity caller = tree_become_owner(leaf);

		tree_inherited_verify(rel, tree, report_value, check);
		tree_restore_identity(caller);
	}
	table_close(rel, NoLock);
}

static void
check_totals(Check *check, Oid root, int number, Oid level)
{
	Relation rel = tree_open(root, AccessShareLock);
	const Tree *tree = tree_choose(rel, TREE_FOR_READ);
	List *names = NIL;
	TreeIdentity caller;
	ListCell *cell;

	check->tree = tree;
	if (tree->rules.ntotals > 0 && examine_totals(check->result, (Datum) 0, rel, tree))
		foreach(cell, tree->rules.totals)
			if (may_check(check, lfirst(cell), rel))
				names = lappend(names,
								makeString(pstrdup(((TreeRule *) lfirst(cell))->name)));
	table_close(rel, NoLock);
	caller = tree_become_owner(root);
	tree_totals_verify(root, number, level, names, report_value, check);
	tree_restore_identity(caller);
}

/*
 * Without the index on the id, which tree_check has reported, nothing can be
 * looked up.
 */
void
tree_rules_check(Oid level, ReturnSetInfo *result)
{
	Relation rel = tree_open(level, NoLock);
	const Tree *tree = tree_choose(rel, TREE_FOR_READ);
	Check check = {.result = result};
	ListCell *cell;

	table_close(rel, NoLock);
	foreach(cell, tree_leaf_tables(level, AccessShareLock))
		check_inherited(&check, lfirst_oid(cell));
	if (tree->rules.ntotals > 0 && tree->table->defect == NULL)
		check_totals(&check, tree->table->root, tree->options.number, level);
}
