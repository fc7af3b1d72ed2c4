/*
 * detach.c
 *	  tree_detach.  It works whichever parts are missing, and at any stage.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/call.h"
#include "catalog/inventory.h"
#include "catalog/pg_type_d.h"
#include "catalog/signature.h"
#include "commands/lock_plans.h"
#include "commands/request.h"
#include "commands/rule_check.h"
#include "schema/ddl.h"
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

/* Returns whether the locked table had any. */
static bool
drop_triggers(Oid relid)
{
	Relation rel = tree_open(relid, NoLock);
	List *triggers = tree_own_triggers(rel);
	ListCell *cell;

	table_close(rel, NoLock);
	foreach(cell, triggers)
		tree_ddl_drop_trigger(relid, ((Trigger *) lfirst(cell))->tgname);
	return triggers != NIL;
}

static Relation
open_for_detach(FunctionCallInfo fcinfo)
{
	tree_require_signature(fcinfo, NARGS, BOOLOID);
	return tree_open_for_command(fcinfo, "tree_detach()", tree_plan_detach);
}

Datum
tree_detach(PG_FUNCTION_ARGS)
{
	Relation rel = open_for_detach(fcinfo);
	Oid relid = RelationGetRelid(rel);
	bool drop_columns = tree_request_flag(fcinfo, ARG_DROP_COLUMNS);
	const Tree *tree = tree_lookup(rel, TREE_FIRST);
	bool was_attached = false;
	ListCell *cell;

	refuse_partition(rel, get_func_namespace(fcinfo->flinfo->fn_oid));
	/* Without a description we cannot tell the columns, and this says so. */
	if (tree == NULL && drop_columns)
		tree = tree_choose(rel, TREE_FOR_READ);
	tree_statement_require_none(rel, "tree_detach");
	table_close(rel, NoLock);
	if (!tree_request_flag(fcinfo, ARG_DROP_RULES))
		tree_rules_require_none(relid, get_func_namespace(fcinfo->flinfo->fn_oid));

	tree_rules_detach(relid, get_func_namespace(fcinfo->flinfo->fn_oid));
	foreach(cell, tree_levels(relid, AccessExclusiveLock))
		was_attached |= drop_triggers(lfirst_oid(cell));
	if (!was_attached)
		tree_choose(tree_open(relid, NoLock), TREE_FOR_READ);
	for (int i = 0; drop_columns && i < tree->options.encoding->ncolumns; i++)
		tree_ddl_alter(relid,
					   psprintf("DROP COLUMN %s",
								tree_ddl_columns(relid, &tree->options.columns[i], 1)));
	PG_RETURN_VOID();
}
