/*
 * retype.c
 *	  Checking a tree and its rules against the new types of their columns.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/dependency.h"
#include "catalog/gaps.h"
#include "catalog/notes.h"
#include "catalog/option_store.h"
#include "catalog/options.h"
#include "catalog/parts.h"
#include "catalog/pg_constraint.h"
#include "commands/total_expression.h"
#include "events/catch_up.h"
#include "events/retype.h"
#include "events/session.h"
#include "schema/side_follow.h"
#include "totals/ledger.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

List *
ddl_busy_ledgers(Oid root)
{
	List *busy = NIL;
	ListCell *cell;

	foreach(cell, ddl_trees(root))
	{
		const Tree *tree = lfirst(cell);
		const TreeLedger *ledger = tree->rules.ntotals > 0 ? tree_ledger(tree) : NULL;

		if (ledger != NULL &&
			(tree_ledger_has_pending(ledger) || ledger->parked != NULL))
			busy = lappend(busy, lfirst(cell));
	}
	return busy;
}

static Oid
referenced_index(const ForeignKeyCacheInfo *key)
{
	return GetSysCacheOid1(CONSTROID, Anum_pg_constraint_conindid,
						   ObjectIdGetDatum(key->conoid));
}

/* Does the foreign key reference a column that the command changes? */
static bool
references_changed(const DdlCommand *command, const ForeignKeyCacheInfo *key)
{
	ListCell *cell;

	foreach(cell, command->columns)
		for (int i = 0; i < key->nkeys; i++)
			if (key->confkey[i] ==
				get_attnum(key->confrelid, ((DdlColumn *) lfirst(cell))->name))
				return true;
	return false;
}

/*
 * The server drops the root's primary key before it comes to a leaf, and would find the
 * leaf's own foreign key in the way.  When it does come there it makes that key anew,
 * with all its dependencies, because the key references the changed column.
 */
void
ddl_free_foreign_keys(const DdlCommand *command, Oid level)
{
	Relation rel = tree_open(level, NoLock);
	ListCell *tree;
	ListCell *cell;

	foreach(tree, rel->rd_rel->relispartition ? tree_list(rel) : NIL)
		foreach(cell, (List *) copyObject(RelationGetFKeyList(rel)))
		{
			const ForeignKeyCacheInfo *key = lfirst(cell);

			if (key->confrelid == level && references_changed(command, key) &&
				(key->conoid == ((Tree *) lfirst(tree))->foreign_key ||
				 key->conoid == ((Tree *) lfirst(tree))->unenforced_key))
				deleteDependencyRecordsForSpecific(
					ConstraintRelationId, key->conoid, DEPENDENCY_NORMAL,
					RelationRelationId, referenced_index(key));
		}
	table_close(rel, NoLock);
	CommandCounterIncrement();
}

/*
 * Is the only problem that the id and the parent differ?  Migration tools drop the
 * foreign key, and then change one column at a time.  While a key joins them, the
 * server has refused most such types itself.
 */
static bool
is_half_done(Relation rel, const TreeOptions *options, TreeProblem problem)
{
	ListCell *cell;

	foreach(cell, RelationGetFKeyList(rel))
		for (int i = 0; i < ((ForeignKeyCacheInfo *) lfirst(cell))->nkeys; i++)
			if (((ForeignKeyCacheInfo *) lfirst(cell))->conkey[i] == options->parent)
				return false;
	return problem.sqlstate == ERRCODE_DATATYPE_MISMATCH &&
		   tree_keys_problem(rel, options).sqlstate == ERRCODE_DATATYPE_MISMATCH;
}

void
ddl_require_fit_options(Oid level)
{
	Relation rel = tree_open(level, NoLock);
	ListCell *cell;

	foreach(cell, tree_triggers_calling(rel, TREE_DESCRIPTION_FUNCTION))
	{
		const Trigger *description = lfirst(cell);
		TreeOptions options;
		TreeProblem problem;

		if (!tree_options_decode(description, &options))
			continue;
		problem = tree_options_problem(rel, &options,
									   get_func_namespace(description->tgfoid));
		if (problem.sqlstate == 0)
			continue;
		if (!is_half_done(rel, &options, problem))
			ereport(ERROR, errcode(problem.sqlstate), errmsg("%s", problem.message),
					errhint("Choose a type that the tree can use, or call tree_detach "
							"first."));
		tree_note_stale(level, true);
	}
	table_close(rel, NoLock);
}

/* Do the tree's key and its totals have the same types in memory as before? */
static bool
keeps_types(const Tree *before, const Tree *after)
{
	ListCell *cell;

	foreach(cell, before->rules.key)
		if (before->keys[lfirst_int(cell)].type != after->keys[lfirst_int(cell)].type ||
			before->keys[lfirst_int(cell)].sort.ssup_collation !=
				after->keys[lfirst_int(cell)].sort.ssup_collation)
			return false;
	foreach(cell, before->rules.totals)
	{
		const TreeRule *total = lfirst(cell);
		const TreeRule *now =
			tree_rule_named(after->rules.totals, RULE_TOTAL, total->name);

		if (now != NULL && tree_total_type(now) != tree_total_type(total))
			return false;
	}
	return true;
}

/* Raise 55006 if changes are waiting that hold values of a former type. */
static void
require_readable_ledger(const Tree *before, const Tree *after)
{
	if (after == NULL || !keeps_types(before, after))
		ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
				errmsg("cannot change that type while changes to the totals of table "
					   "\"%s\" are waiting",
					   get_rel_name(before->relid)),
				errhint("Change it in a transaction of its own."));
}

/* Planning a rule finds out whether it is still immutable. */
static void
require_fit_rule(TreeRule *rule, const Tree *tree)
{
	Relation read = tree_open(OidIsValid(rule->source) ? rule->source : tree->relid,
							  AccessShareLock);

	if (rule->kind == RULE_TOTAL)
		tree_total_require_type(rule);
	(void) tree_formula_open(rule, read, tree);
	table_close(read, NoLock);
	if (rule->skip != NULL)
		require_fit_rule(rule->skip, tree);
}

List *
ddl_fit_rules(Oid root, List *busy_ledgers)
{
	Relation rel = tree_open(root, AccessShareLock);
	TreeIdentity caller;
	List *names = NIL;
	ListCell *cell;

	foreach(cell, busy_ledgers)
		require_readable_ledger(
			lfirst(cell), tree_lookup(rel, ((Tree *) lfirst(cell))->options.number));
	table_close(rel, NoLock);

	ddl_require_harmless_session(root, NIL);
	caller = ddl_become_owner(root);
	foreach(cell, ddl_trees(root))
	{
		const Tree *tree = lfirst(cell);
		ListCell *rule;

		foreach(rule, list_concat_copy(tree->rules.inherited_rules, tree->rules.totals))
			require_fit_rule(lfirst(rule), tree);
		if (tree_side_follow_types(tree))
			names = list_concat(names, tree_total_names(tree, InvalidOid));
	}
	tree_restore_identity(caller);
	return names;
}
