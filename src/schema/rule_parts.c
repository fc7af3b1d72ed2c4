/*
 * rule_parts.c
 *	  Storing rules, and bringing a table's values into line with them.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/gaps.h"
#include "commands/trigger.h"
#include "rules/expression.h"
#include "schema/ddl.h"
#include "schema/rule_parts.h"
#include "totals/recount.h"
#include "triggers/statement.h"
#include "utils/builtins.h"
#include "utils/guc.h"

/*
 * Create or replace the trigger that stores a rule, or with "half" its half on its
 * source.  The settings make the constants print in a form that reads back as the same
 * value.
 */
static void
write_trigger(const TreeRule *rule, Oid relid, Oid schema, const char *trigger,
			  bool half)
{
	int level = NewGUCNestLevel();
	const char *definition;

	tree_ddl_print_exactly();
	definition = half ? tree_rule_encode_half(rule, schema)
					  : tree_rule_encode(rule, relid, schema);
	AtEOXact_GUC(true, level);
	tree_ddl_run(psprintf("CREATE OR REPLACE TRIGGER %s %s", quote_identifier(trigger),
						  definition));
	tree_ddl_set_trigger(relid, trigger, TRIGGER_FIRES_ALWAYS);
}

void
tree_rule_store(const TreeRule *rule, Oid relid, Oid schema)
{
	const char *prefix =
		rule->kind == RULE_TOTAL ? "nested_tree_total" : "nested_tree_inherited";

	write_trigger(rule, relid, schema, tree_ddl_trigger_name(relid, prefix, rule->name),
				  false);
	if (OidIsValid(rule->source))
		write_trigger(
			rule, rule->source, schema,
			tree_ddl_trigger_name(rule->source, "nested_tree_source", rule->name),
			true);
}

/* The trigger keeps its OID, so a reader's older snapshot still shows the total. */
void
tree_rule_replace(const TreeRule *rule, Oid relid, Oid schema)
{
	write_trigger(rule, relid, schema, rule->trigger, false);
}

void
tree_rule_confirm(const TreeRule *rule, Oid relid)
{
	if (!rule->confirmed)
		tree_ddl_set_trigger(relid, rule->trigger, TRIGGER_FIRES_ALWAYS);
	if (rule->unconfirmed_half != NULL)
		tree_ddl_set_trigger(rule->source, rule->unconfirmed_half,
							 TRIGGER_FIRES_ALWAYS);
}

TreeRule *
tree_inherited_own_copy(List *stored, const char *name)
{
	ListCell *cell;

	foreach(cell, stored)
	{
		TreeRule *rule = lfirst(cell);

		if (rule->kind == RULE_INHERITED && !rule->cloned &&
			strcmp(rule->name, name) == 0)
			return rule;
	}
	return NULL;
}

static bool
is_copy_of(const TreeRule *copy, const TreeRule *rule)
{
	return copy->parent == rule->parent && equal(copy->expression, rule->expression);
}

void
tree_inherited_prepare(Oid leaf, Oid schema)
{
	List *stored = tree_rule_list(leaf);
	ListCell *cell;

	foreach(cell, stored)
	{
		const TreeRule *rule = lfirst(cell);
		const TreeRule *copy;

		if (rule->kind != RULE_INHERITED || !rule->cloned)
			continue;
		copy = tree_inherited_own_copy(stored, rule->name);
		if (copy != NULL && is_copy_of(copy, rule))
		{
			tree_rule_confirm(copy, leaf);
			continue;
		}
		if (copy != NULL)
			tree_ddl_drop_trigger(leaf, copy->trigger);
		tree_rule_store(rule, leaf, schema);
	}
	foreach(cell, tree_rule_list(leaf))
		if (((TreeRule *) lfirst(cell))->kind == RULE_INHERITED)
			(void) tree_ddl_allow_null(leaf, ((TreeRule *) lfirst(cell))->name);
}

bool
tree_inherited_prepare_drops(Relation leaf)
{
	List *stored = tree_rules_stored(leaf);
	ListCell *cell;

	foreach(cell, stored)
	{
		const TreeRule *rule = lfirst(cell);
		const TreeRule *copy;

		if (rule->kind != RULE_INHERITED)
			continue;
		copy = tree_inherited_own_copy(stored, rule->name);
		if (tree_is_not_null(RelationGetRelid(leaf), rule->name) ||
			(rule->cloned && copy != NULL && !is_copy_of(copy, rule)))
			return true;
	}
	return false;
}

uint64
tree_inherited_fill(Oid leaf, int number)
{
	Relation rel = tree_open(leaf, ExclusiveLock);
	Tree *tree = tree_get(rel, number, TREE_FOR_WRITE);
	uint64 changed =
		tree->rules.ninherited > 0 ? tree_renumber_table(rel, tree, false) : 0;

	table_close(rel, NoLock);
	return changed;
}

/*
 * Raise 55006 if a query is using a total's source.  The rows that it has written would
 * be counted now, and then again when its triggers collect them.
 */
static void
require_idle_source(const TreeRule *rule, Oid root)
{
	Relation source = tree_open(rule->source, AccessShareLock);

	if (rule->source != root && source->rd_refcnt > 1)
		ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
				errmsg("cannot count total \"%s\" while a query is using table \"%s\"",
					   rule->name, RelationGetRelationName(source)),
				errhint("Make the call in a statement of its own."));
	table_close(source, NoLock);
}

void
tree_rules_count(Oid level, int number, List *leaves, List *names)
{
	Relation rel = tree_open(level, NoLock);
	const Tree *tree = tree_get(rel, number, TREE_FOR_WRITE);
	TreeIdentity caller;
	ListCell *cell;

	table_close(rel, NoLock);
	if (tree->rules.ntotals == 0)
		return;
	foreach(cell, tree->rules.totals)
		if (OidIsValid(((TreeRule *) lfirst(cell))->source))
			require_idle_source(lfirst(cell), level);
	caller = tree_become_owner(tree->table->root);
	(void) tree_totals_mend(tree->table->root, tree->options.number, leaves, names);
	tree_restore_identity(caller);
	if (tree->table->root == level && (leaves == NIL || !tree->table->partitioned))
		tree_note_counted(tree, names);
}
