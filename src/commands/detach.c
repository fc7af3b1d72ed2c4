/*
 * detach.c
 *	  tree_detach.  It works whichever parts are missing, and at any stage.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/call.h"
#include "catalog/pg_type_d.h"
#include "catalog/signature.h"
#include "commands/request.h"
#include "schema/ddl.h"
#include "schema/sweep.h"
#include "triggers/statement.h"
#include "utils/lsyscache.h"

PG_FUNCTION_INFO_V1(tree_detach);

enum
{
	ARG_TABLE,
	ARG_DROP_COLUMNS,
	ARG_DROP_RULES,
	NARGS
};

/* Raise 0A000 if a table above this one has any of our triggers. */
static void
refuse_partition(Relation rel, Oid schema)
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
							tree_call(schema, "tree_detach", llast_oid(above), "")));
		table_close(level, AccessShareLock);
	}
}

/*
 * Raise 2BP01 if any level has a rule.  A partition can have rules that its root lacks,
 * if it was a tree of its own before.
 */
static void
require_no_rules(Oid root, Oid schema)
{
	List *names = NIL;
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
	ereport(
		ERROR, errcode(ERRCODE_DEPENDENT_OBJECTS_STILL_EXIST),
		errmsg("cannot detach table \"%s\" because it has rules", get_rel_name(root)),
		errdetail("It has %s.", tree_join(names)),
		errhint("To end them too, pass drop_rules => true: %s",
				tree_call(schema, "tree_detach", root, ", drop_rules => true")));
}

static void
plan_locks(TreeLockPlan *plan, Relation rel, FunctionCallInfo fcinfo)
{
	tree_plan_table(plan, rel, AccessExclusiveLock, AccessShareLock);
	tree_total_plan_sweep(plan, RelationGetRelid(rel),
						  get_func_namespace(fcinfo->flinfo->fn_oid), NIL);
}

static Relation
open_for_detach(FunctionCallInfo fcinfo)
{
	tree_require_signature(fcinfo, NARGS, BOOLOID);
	return tree_open_for_command(fcinfo, "tree_detach()", plan_locks);
}

Datum
tree_detach(PG_FUNCTION_ARGS)
{
	Relation rel = open_for_detach(fcinfo);
	Oid relid = RelationGetRelid(rel);
	bool drop_columns = tree_request_flag(fcinfo, ARG_DROP_COLUMNS);
	Oid schema = get_func_namespace(fcinfo->flinfo->fn_oid);
	List *trees = tree_list(rel);
	ListCell *cell;

	refuse_partition(rel, schema);
	/* The columns are unknown without a description, so raise why there is none. */
	if (trees == NIL && drop_columns)
		trees = tree_table_get(rel, TREE_FOR_READ)->trees;
	tree_statement_require_none(rel, "tree_detach");
	table_close(rel, NoLock);
	if (!tree_request_flag(fcinfo, ARG_DROP_RULES))
		require_no_rules(relid, schema);

	/* If there was nothing to drop, raise that the table is not attached. */
	if (!tree_drop_parts(relid, schema))
		(void) tree_table_get(tree_open(relid, NoLock), TREE_FOR_READ);
	foreach(cell, trees)
	{
		const TreeOptions *options = &((Tree *) lfirst(cell))->options;

		for (int i = 0; drop_columns && i < options->encoding->ncolumns; i++)
			tree_ddl_alter(relid,
						   psprintf("DROP COLUMN %s",
									tree_ddl_columns(relid, &options->columns[i], 1)));
	}
	PG_RETURN_VOID();
}
