/*
 * rule_hooks.c
 *	  The part that rules play in tree_attach, tree_detach and tree_rebuild.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/call.h"
#include "commands/inherited_column.h"
#include "commands/rule.h"
#include "commands/rule_check.h"
#include "rules/expression.h"
#include "schema/ddl.h"
#include "schema/total_parts.h"
#include "schema/sweep.h"
#include "storage/bufmgr.h"
#include "totals/recount.h"
#include "utils/lsyscache.h"

/*
 * The rows of a statement that is under way are there to count, and yet to be
 * collected.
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
tree_rules_count(Oid level, List *leaves, List *names)
{
	Relation rel = tree_open(level, NoLock);
	const Tree *tree = tree_choose(rel, TREE_FOR_WRITE);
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
}

void
tree_rules_mend_totals(Oid level)
{
	Relation rel = tree_open(level, NoLock);
	bool is_root = tree_root_of(rel) == level;
	List *leaves = is_root ? NIL : tree_stored_leaves(level, NoLock);

	table_close(rel, NoLock);
	if (is_root || leaves != NIL)
		tree_rules_count(level, leaves, NIL);
}

void
tree_rules_prepare_leaf(Oid leaf, Oid schema)
{
	List *rules = tree_rule_list(leaf);
	bool has_totals = false;
	ListCell *cell;

	if (rules == NIL)
		return;
	tree_inherited_prepare(leaf, schema);
	foreach(cell, rules)
		has_totals |= ((TreeRule *) lfirst(cell))->kind == RULE_TOTAL;
	if (has_totals)
		(void) tree_total_complete_leaf(leaf, schema);
	(void) tree_inherited_fill(leaf);
}

/*
 * An empty partition has nothing to count, and no committed row of a source references
 * it.  Slots that an earlier one left for its keys are cleared as rows come.
 */
void
tree_rules_count_leaves(Oid root, List *leaves)
{
	List *filled = NIL;
	ListCell *cell;

	foreach(cell, leaves)
	{
		Relation leaf = tree_open(lfirst_oid(cell), NoLock);

		if (lfirst_oid(cell) == root || RelationGetNumberOfBlocks(leaf) > 0)
			filled = lappend_oid(filled, lfirst_oid(cell));
		table_close(leaf, NoLock);
	}
	if (filled != NIL)
		tree_rules_count(root, filled, NIL);
}

/*
 * A partition can have rules that its root lacks, if it was a tree of its own before.
 */
void
tree_rules_require_none(Oid root, Oid schema)
{
	List *names = NIL;
	StringInfoData detail;
	ListCell *level;
	ListCell *cell;

	foreach(level, tree_levels(root, AccessExclusiveLock))
		foreach(cell, tree_rule_list(lfirst_oid(level)))
		{
			const TreeRule *rule = lfirst(cell);

			if (rule->kind == RULE_TOTAL || rule->kind == RULE_INHERITED)
				names = list_append_unique(
					names,
					makeString(psprintf("%s \"%s\"", tree_rule_kind_name(rule->kind),
										rule->name)));
		}
	if (names == NIL)
		return;

	initStringInfo(&detail);
	foreach(cell, names)
		appendStringInfo(&detail, "%s%s", detail.len > 0 ? ", " : "",
						 strVal(lfirst(cell)));
	ereport(
		ERROR, errcode(ERRCODE_DEPENDENT_OBJECTS_STILL_EXIST),
		errmsg("cannot detach table \"%s\" because it has rules", get_rel_name(root)),
		errdetail("It has %s.", detail.data),
		errhint("To end them too, pass drop_rules => true: %s",
				tree_call(schema, "tree_detach", root, ", drop_rules => true")));
}

/* Parents come first, and take their clones along. */
void
tree_rules_detach(Oid root, Oid schema)
{
	ListCell *level;
	ListCell *cell;

	foreach(level, tree_levels(root, AccessExclusiveLock))
	{
		List *rules = tree_rule_list(lfirst_oid(level));

		foreach(cell, rules)
			if (!((TreeRule *) lfirst(cell))->cloned)
				tree_ddl_drop_trigger(lfirst_oid(level),
									  ((TreeRule *) lfirst(cell))->trigger);
	}
	tree_total_sweep(root, schema);
}
