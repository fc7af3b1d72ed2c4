/*
 * detach.c
 *	  tree_detach.  It works whichever parts are missing, and at any stage.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/call.h"
#include "catalog/pg_type_d.h"
#include "catalog/rule_store.h"
#include "catalog/signature.h"
#include "commands/request.h"
#include "schema/ddl.h"
#include "schema/sweep.h"
#include "triggers/statement.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

PG_FUNCTION_INFO_V1(tree_detach);

enum
{
	ARG_TABLE,
	ARG_DROP_COLUMNS,
	ARG_DROP_RULES,
	ARG_TREE,
	NARGS
};

static const char *
name_argument(const char *name)
{
	return name != NULL ? psprintf(", tree => %s", quote_literal_cstr(name)) : "";
}

/*
 * The tree that is to go while others stay, or NULL if the table keeps none.  This goes
 * by the roster, so that a tree can be named even if it cannot be used.
 */
static const TreeEntrant *
choose_entrant(Relation rel, const char *name, Oid schema)
{
	List *roster = tree_roster(rel);
	const TreeEntrant *entrant = name ? tree_entrant_named(roster, name) : NULL;
	List *names = NIL;
	bool others_stay = false;
	StringInfoData calls;
	ListCell *cell;

	initStringInfo(&calls);
	foreach(cell, roster)
	{
		const TreeEntrant *each = lfirst(cell);

		names = lappend(names, pstrdup(each->name));
		others_stay |= each != entrant && each->description != NULL;
		appendStringInfo(&calls, "\n%s",
						 tree_call(schema, "tree_detach", RelationGetRelid(rel),
								   name_argument(each->name)));
	}
	if (name != NULL && entrant == NULL && roster != NIL)
		tree_raise_unchosen(rel, name, names);
	if (name == NULL && list_length(roster) > 1)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("cannot tell which tree of table \"%s\" to detach",
					   RelationGetRelationName(rel)),
				errhint("Run one of these:%s", calls.data));
	return others_stay ? entrant : NULL;
}

/* Raise 0A000 if a table above this one has any of our triggers. */
static void
refuse_partition(Relation rel, Oid schema, const char *name)
{
	List *above = tree_levels_above(RelationGetRelid(rel));
	ListCell *cell;

	foreach(cell, above)
	{
		Relation level = tree_open(lfirst_oid(cell), AccessShareLock);

		if (tree_own_triggers(level) != NIL)
			ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
					errmsg("cannot detach the tree of partition \"%s\" alone",
						   RelationGetRelationName(rel)),
					errhint("Use DETACH PARTITION first, or detach the whole table: %s",
							tree_call(schema, "tree_detach", llast_oid(above),
									  name_argument(name))));
		table_close(level, AccessShareLock);
	}
}

/*
 * Raise 2BP01 if any level has a rule.  A partition can have rules that its root lacks,
 * if it was a tree of its own before.
 */
static void
require_no_rules(Oid root, Oid schema, const TreeEntrant *entrant)
{
	List *names = NIL;
	ListCell *level;
	ListCell *cell;

	foreach(level, tree_levels(root, AccessExclusiveLock))
		foreach(cell, tree_rule_list(lfirst_oid(level)))
		{
			const TreeRule *rule = lfirst(cell);

			if ((rule->kind == RULE_TOTAL || rule->kind == RULE_INHERITED) &&
				tree_rule_is_of(rule, lfirst_oid(level), entrant))
				names = list_append_unique(
					names,
					makeString(psprintf("%s \"%s\"", tree_rule_kind_name(rule->kind),
										rule->name)));
		}
	if (names == NIL)
		return;
	ereport(
		ERROR, errcode(ERRCODE_DEPENDENT_OBJECTS_STILL_EXIST),
		errmsg("cannot detach table \"%s\" because it has rules", get_rel_name(root)),
		errdetail("It has %s.", tree_join(names)),
		errhint("To end them too, pass drop_rules => true: %s",
				tree_call(schema, "tree_detach", root,
						  psprintf(", drop_rules => true%s",
								   name_argument(entrant ? entrant->name : NULL)))));
}

static void
plan_locks(TreeLockPlan *plan, Relation rel, FunctionCallInfo fcinfo)
{
	Oid relid = RelationGetRelid(rel);
	Oid schema = get_func_namespace(fcinfo->flinfo->fn_oid);
	const TreeEntrant *entrant;
	List *staying;
	ListCell *cell;

	refuse_partition(rel, schema, tree_name_argument(fcinfo));
	entrant = choose_entrant(rel, tree_name_argument(fcinfo), schema);
	staying = entrant != NULL ? tree_rules_stored(rel) : NIL;
	foreach(cell, staying)
		if (tree_rule_is_of(lfirst(cell), relid, entrant))
			staying = foreach_delete_current(staying, cell);
	tree_plan_table(plan, rel, AccessExclusiveLock, AccessShareLock);
	tree_total_plan_sweep(plan, relid, schema, staying);
}

/* The columns are unknown without a description, so raise why there is none. */
static const Tree *
tree_to_strip(Relation rel, const char *name)
{
	const Tree *tree = name != NULL ? tree_named(rel, name) : NULL;

	if (name == NULL && tree_list(rel) != NIL)
		tree = linitial(tree_list(rel));
	return tree != NULL ? tree : tree_choose(rel, name, TREE_FOR_READ);
}

static Relation
open_for_detach(FunctionCallInfo fcinfo)
{
	tree_require_signature(fcinfo, NARGS, NAMEOID);
	return tree_open_for_command(fcinfo, "tree_detach()", plan_locks);
}

Datum
tree_detach(PG_FUNCTION_ARGS)
{
	Relation rel = open_for_detach(fcinfo);
	Oid relid = RelationGetRelid(rel);
	Oid schema = get_func_namespace(fcinfo->flinfo->fn_oid);
	const char *name = tree_name_argument(fcinfo);
	const TreeEntrant *entrant = choose_entrant(rel, name, schema);
	const Tree *stripped =
		tree_request_flag(fcinfo, ARG_DROP_COLUMNS) ? tree_to_strip(rel, name) : NULL;

	tree_statement_require_none(rel, "tree_detach");
	table_close(rel, NoLock);
	if (!tree_request_flag(fcinfo, ARG_DROP_RULES))
		require_no_rules(relid, schema, entrant);

	/* If there was nothing to drop, raise that the table is not attached. */
	if (!tree_drop_parts(relid, schema, entrant))
		(void) tree_table_get(tree_open(relid, NoLock), TREE_FOR_READ);
	for (int i = 0; stripped != NULL && i < stripped->options.encoding->ncolumns; i++)
		tree_ddl_alter(
			relid, psprintf("DROP COLUMN %s",
							tree_ddl_columns(relid, &stripped->options.columns[i], 1)));
	PG_RETURN_VOID();
}
