/*
 * rebuild.c
 *	  tree_rebuild and tree_resize: the plan of a whole table that is attached.
 *
 * Both keep writers out and let readers in.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/inventory.h"
#include "catalog/pg_type_d.h"
#include "catalog/signature.h"
#include "commands/lock_plans.h"
#include "commands/request.h"
#include "commands/rule_check.h"
#include "renumber/load_table.h"
#include "schema/ddl.h"
#include "triggers/statement.h"

PG_FUNCTION_INFO_V1(tree_rebuild);
PG_FUNCTION_INFO_V1(tree_resize);

Datum
tree_rebuild(PG_FUNCTION_ARGS)
{
	Relation rel;
	bool keep_gaps;
	uint64 written = 0;
	ListCell *cell;

	tree_require_signature(fcinfo, 2, BOOLOID);
	keep_gaps = tree_request_flag(fcinfo, 1);
	rel = tree_open_for_command(fcinfo, "tree_rebuild()", tree_plan_rebuild);
	tree_choose(rel, TREE_FOR_WRITE);
	tree_statement_require_none(rel, "tree_rebuild");
	foreach(cell, tree_stored_leaves(RelationGetRelid(rel), ExclusiveLock))
	{
		Relation leaf = tree_open(lfirst_oid(cell), NoLock);

		written +=
			tree_renumber_table(leaf, tree_choose(leaf, TREE_FOR_WRITE), !keep_gaps);
		table_close(leaf, NoLock);
	}
	table_close(rel, NoLock);
	tree_rules_mend_totals(PG_GETARG_OID(0));
	PG_RETURN_INT64((int64) written);
}

/* Store new dimensions on every level of a locked table that is not open. */
static void
describe_anew(List *levels, const TreeShape *shape)
{
	List *trees = NIL;
	List *names = NIL;
	ListCell *cell;

	/* Until all are done, the levels disagree, and that is a defect. */
	foreach(cell, levels)
	{
		Relation rel = tree_open(lfirst_oid(cell), NoLock);

		trees = lappend(trees, tree_choose(rel, TREE_FOR_WRITE));
		names = lappend(names, tree_find_description(rel)->tgname);
		table_close(rel, NoLock);
	}
	foreach(cell, trees)
	{
		const Tree *tree = lfirst(cell);
		TreeOptions options = tree->options;

		options.shape = *shape;
		tree_ddl_describe(tree->relid, tree->schema, &options,
						  list_nth(names, foreach_current_index(cell)));
	}
}

Datum
tree_resize(PG_FUNCTION_ARGS)
{
	Relation rel = tree_open_for_command(fcinfo, "tree_resize()", tree_plan_resize);
	const Tree *tree = tree_choose(rel, TREE_FOR_WRITE);
	TreeShape shape = tree->options.shape;
	uint64 written = 0;
	ListCell *cell;

	if (tree->table->root != tree->relid)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot resize partition \"%s\" alone",
					   RelationGetRelationName(rel)),
				errhint("Resize the whole table, %s.",
						tree_relation_name(tree->table->root)));
	shape.max_depth = tree_request_limit(fcinfo, 1, "max_depth");
	shape.max_children = tree_request_limit(fcinfo, 2, "max_children");
	tree->options.encoding->check_shape(&shape, true);
	tree_statement_require_none(rel, "tree_resize");

	table_close(rel, NoLock);
	describe_anew(tree_stored_levels(tree->relid, ExclusiveLock), &shape);

	foreach(cell, tree_stored_leaves(tree->relid, ExclusiveLock))
	{
		Relation leaf = tree_open(lfirst_oid(cell), NoLock);
		Tree *stored = palloc(sizeof(Tree));

		/* Positions are read in the old dimensions and written in the new. */
		*stored = *tree_choose(leaf, TREE_FOR_WRITE);
		stored->options.shape = tree->options.shape;
		written += tree_renumber_forest(tree_whole_load(leaf, stored, &shape));
		table_close(leaf, NoLock);
	}
	PG_RETURN_INT64((int64) written);
}
