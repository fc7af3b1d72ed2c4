/*
 * rebuild.c
 *	  tree_rebuild and tree_resize: numbering an attached table afresh.
 *
 * Both keep writers out and let readers in.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/citus.h"
#include "catalog/sorted.h"
#include "catalog/notes.h"
#include "catalog/options.h"
#include "catalog/pg_type_d.h"
#include "catalog/signature.h"
#include "commands/request.h"
#include "renumber/load_table.h"
#include "schema/command_locks.h"
#include "schema/description.h"
#include "schema/position_index.h"
#include "schema/rule_parts.h"
#include "schema/tags.h"
#include "storage/lmgr.h"
#include "triggers/statement.h"

PG_FUNCTION_INFO_V1(tree_rebuild);
PG_FUNCTION_INFO_V1(tree_resize);

#define ARG_KEEP_GAPS 1

/* Writers of other partitions may go on using the side table while one is counted. */
static void
plan_rebuild(TreeLockPlan *plan, Relation rel, FunctionCallInfo fcinfo)
{
	tree_plan_table(plan, rel, ExclusiveLock,
					tree_root_of(rel) == RelationGetRelid(rel) ? ExclusiveLock
															   : RowExclusiveLock);
}

/* Store another shape, or tagging, on every level of a locked table that is not open.
 */
static void
describe_anew(const Tree *root, const TreeShape *shape, bool tagged)
{
	List *trees = NIL;
	ListCell *cell;

	/*
	 * Look all levels up first.  Once one is changed they disagree, and that is a
	 * defect.
	 */
	foreach(cell, tree_stored_levels(root->relid, ExclusiveLock))
	{
		Relation rel = tree_open(lfirst_oid(cell), NoLock);

		trees = lappend(trees, tree_get(rel, root->options.number, TREE_FOR_WRITE));
		table_close(rel, NoLock);
	}
	foreach(cell, trees)
	{
		const Tree *tree = lfirst(cell);
		TreeOptions options = tree->options;

		options.shape = *shape;
		options.tagged = tagged;
		tree_description_replace(tree->relid, tree->schema, &options);
	}
}

/*
 * Have a whole table's next numbering tag its nodes, if they repeat across scopes.  The
 * index is built before the rows are written, since the server builds none while the
 * events of a deferred trigger are pending.
 */
static void
begin_tagging(const Tree *tree)
{
	Relation rel;
	bool is_possible;
	ListCell *cell;

	if (!tree_tags_are_lacking(&tree->options))
		return;
	rel = tree_open(tree->relid, NoLock);
	is_possible = tree->table->root == tree->relid &&
				  tree_tags_problem(rel, &tree->options).sqlstate == 0;
	table_close(rel, NoLock);
	if (!is_possible)
	{
		TreeOptions options;

		LockRelationOid(tree->table->root, AccessShareLock);
		tree_map_options(tree->relid, &tree->options, tree->table->root, &options);
		tree_tags_warn(tree->table->root, &options, tree->schema);
		return;
	}

	describe_anew(tree, &tree->options.shape, true);
	foreach(cell, tree_stored_leaves(tree->relid, ExclusiveLock))
	{
		Relation leaf = tree_open(lfirst_oid(cell), NoLock);
		const Tree *tagged = tree_get(leaf, tree->options.number, TREE_FOR_WRITE);

		table_close(leaf, NoLock);
		(void) tree_add_node_index(tagged);
	}
}

/*
 * Give the stale levels their upkeep back.  This comes before the numbering, so that
 * what the table's triggers write meanwhile is followed.  A key that is not enforced
 * would only make the tree stale again.  Returns whether any level was stale.
 */
static bool
end_staleness(Oid top)
{
	bool was_stale = false;
	ListCell *level;
	ListCell *cell;

	foreach(level, tree_stored_levels(top, ExclusiveLock))
	{
		Relation rel = tree_open(lfirst_oid(level), NoLock);

		foreach(cell, tree_list(rel))
			if (OidIsValid(((Tree *) lfirst(cell))->unenforced_key))
				tree_require_fresh(((Tree *) lfirst(cell))->table);
		was_stale |= tree_is_noted_stale(rel);
		table_close(rel, NoLock);
		tree_note_stale(lfirst_oid(level), false);
	}
	return was_stale;
}

/* Renumber a tree at and below one level, and count its totals there afresh. */
static uint64
rebuild_tree(const Tree *tree, bool close_gaps)
{
	List *leaves = tree_stored_leaves(tree->relid, ExclusiveLock);
	int number = tree->options.number;
	uint64 written = 0;
	ListCell *cell;

	foreach(cell, leaves)
	{
		Relation leaf = tree_open(lfirst_oid(cell), NoLock);

		/* What triggers wrote for an earlier tree may be waiting for a parent. */
		tree_statement_require_none(leaf, "tree_rebuild");
		written += tree_renumber_table(leaf, tree_get(leaf, number, TREE_FOR_WRITE),
									   close_gaps);
		tree_note_sorted(tree_get(leaf, number, TREE_FOR_WRITE));
		table_close(leaf, NoLock);
	}
	if (tree->table->root == tree->relid)
		tree_rules_count(tree->relid, number, NIL, NIL);
	else if (leaves != NIL)
		tree_rules_count(tree->relid, number, leaves, NIL);
	return written;
}

Datum
tree_rebuild(PG_FUNCTION_ARGS)
{
	const TreeTable *table;
	Relation rel;
	List *chosen;
	bool was_stale;
	uint64 written = 0;
	ListCell *cell;

	tree_require_signature(fcinfo, 3, NAMEOID);
	rel = tree_open_for_command(fcinfo, "tree_rebuild()", plan_rebuild);
	tree_refuse_distributed(fcinfo, RelationGetRelid(rel));
	chosen = tree_choose_all(rel, tree_name_argument(fcinfo), TREE_FOR_WRITE);
	table = ((Tree *) linitial(chosen))->table;
	tree_statement_require_none(rel, "tree_rebuild");
	table_close(rel, NoLock);

	/* The note was about all the trees, so the others get at least what they need. */
	was_stale = end_staleness(table->relid);
	foreach(cell, was_stale ? table->trees : chosen)
	{
		bool close_gaps = list_member_ptr(chosen, lfirst(cell)) &&
						  !tree_request_flag(fcinfo, ARG_KEEP_GAPS);

		if (close_gaps)
			begin_tagging(lfirst(cell));
		written += rebuild_tree(lfirst(cell), close_gaps);
	}
	PG_RETURN_INT64((int64) written);
}

static void
plan_resize(TreeLockPlan *plan, Relation rel, FunctionCallInfo fcinfo)
{
	tree_plan_table(plan, rel, ExclusiveLock, RowExclusiveLock);
}

static Relation
open_for_resize(FunctionCallInfo fcinfo)
{
	tree_require_signature(fcinfo, 4, NAMEOID);
	return tree_open_for_command(fcinfo, "tree_resize()", plan_resize);
}

Datum
tree_resize(PG_FUNCTION_ARGS)
{
	Relation rel = open_for_resize(fcinfo);
	const Tree *tree = tree_choose(rel, tree_name_argument(fcinfo), TREE_FOR_WRITE);
	TreeShape shape = tree->options.shape;
	uint64 written = 0;
	ListCell *cell;

	tree_refuse_distributed(fcinfo, RelationGetRelid(rel));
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
	describe_anew(tree, &shape, tree->options.tagged);

	foreach(cell, tree_stored_leaves(tree->relid, ExclusiveLock))
	{
		Relation leaf = tree_open(lfirst_oid(cell), NoLock);
		Tree *stored = palloc(sizeof(Tree));

		/* Positions are read in the old dimensions and written in the new. */
		*stored = *tree_get(leaf, tree->options.number, TREE_FOR_WRITE);
		stored->options.shape = tree->options.shape;
		written += tree_renumber_forest(tree_whole_load(leaf, stored, &shape));
		table_close(leaf, NoLock);
	}
	PG_RETURN_INT64((int64) written);
}
