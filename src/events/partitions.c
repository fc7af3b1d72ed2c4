/*
 * partitions.c
 *	  Following the commands that add or remove a partition.
 *
 * The command has locked the partition.  We lock no other, and share the side table
 * with their writers.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/call.h"
#include "catalog/gaps.h"
#include "catalog/namespace.h"
#include "catalog/options.h"
#include "catalog/partition.h"
#include "commands/attach.h"
#include "commands/trigger.h"
#include "events/catch_up.h"
#include "events/command.h"
#include "events/partitions.h"
#include "events/shards.h"
#include "schema/ddl.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

typedef struct Newcomer
{
	Oid relid;
	Oid root;
	bool root_is_usable;
} Newcomer;

static void
plan_locks(TreeLockPlan *plan, void *argument)
{
	const Newcomer *newcomer = argument;

	ddl_plan_rows(plan, newcomer->root, newcomer->relid);
}

/* An action for tree_attempt. */
static bool
attach(void *argument)
{
	Newcomer *newcomer = argument;
	TreeIdentity caller = ddl_become_owner(newcomer->root);
	Relation rel = tree_open(get_partition_parent(newcomer->relid, true), NoLock);
	TreeMend mend = {.root = newcomer->root,
					 .cause = TREE_MEND_PARTITION,
					 .levels = tree_levels(newcomer->relid, NoLock)};
	const Tree *tree;
	TreeOptions options;

	(void) tree_table_get(rel, TREE_FOR_WRITE);
	table_close(rel, NoLock);
	rel = tree_open(newcomer->root, NoLock);
	tree = linitial(tree_choose_all(rel, NULL, TREE_FOR_WRITE));
	table_close(rel, NoLock);
	newcomer->root_is_usable = true;

	tree_map_options(tree->relid, &tree->options, newcomer->relid, &options);
	rel = tree_open(newcomer->relid, NoLock);
	tree_attach_require_fit(rel, &options);
	table_close(rel, NoLock);
	mend.schema = tree->schema;
	mend.options = tree->options;
	tree_mend(&mend);
	tree_restore_identity(caller);
	return true;
}

/*
 * A dump of one partition brings its parts, which must not find ours in their way.  It
 * does not bring its sums.
 */
static void
await_restore(Oid root)
{
	ListCell *cell;

	foreach(cell, ddl_trees(root))
		tree_note_uncounted(lfirst(cell), tree_total_names(lfirst(cell), InvalidOid));
}

/*
 * Rows that make no tree fail the command, as they would under a foreign key.  If the
 * fault is the root's, or the owner lacks a right, the partition is left to its guard.
 */
static void
follow_newcomer(Oid relid)
{
	Newcomer newcomer = {.relid = relid};
	const Tree *parent;
	ErrorData *error;
	int level;
	Relation rel;
	List *trees;

	if (!ddl_has_trigger(relid, TREE_UPKEEP_FUNCTION) ||
		!get_rel_relispartition(relid) ||
		!ddl_has_trigger(get_partition_parent(relid, true),
						 TREE_DESCRIPTION_FUNCTION) ||
		(trees = ddl_trees(get_partition_parent(relid, true))) == NIL)
		return;
	parent = linitial(trees);
	newcomer.root = parent->table->root;
	if (tree_is_restoring())
	{
		await_restore(newcomer.root);
		return;
	}

	ddl_refuse_distributed_newcomer(relid);
	tree_take_locks(plan_locks, &newcomer);
	level = ddl_stay_local(list_make1_oid(relid));
	error = ddl_try(attach, &newcomer);
	ddl_end_local(level);
	if (error == NULL)
		return;
	if (newcomer.root_is_usable && error->sqlerrcode != ERRCODE_INSUFFICIENT_PRIVILEGE)
		ReThrowError(error);
	rel = tree_open(parent->relid, NoLock);
	ereport(
		WARNING, errcode(error->sqlerrcode),
		errmsg("could not attach the tree in partition \"%s\"", get_rel_name(relid)),
		errdetail("The error was: %s.", error->message),
		errhint("It takes no writes until you run: %s", tree_call_attach(rel, parent)));
	table_close(rel, NoLock);
}

/* Has this transaction made the table, and not only found that it exists? */
static bool
is_new(Oid relid)
{
	HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(relid));
	bool found = HeapTupleIsValid(tuple) && TransactionIdIsCurrentTransactionId(
												HeapTupleHeaderGetXmin(tuple->t_data));

	if (HeapTupleIsValid(tuple))
		ReleaseSysCache(tuple);
	return found;
}

void
ddl_after_create_table(const CreateStmt *statement)
{
	Oid relid;

	if (statement->partbound == NULL)
		return;
	relid = RangeVarGetRelid(statement->relation, NoLock, true);
	if (is_new(relid) && tree_is_owner(relid) &&
		!ddl_has_trigger(relid, TREE_DESCRIPTION_FUNCTION))
		follow_newcomer(relid);
}

/* A partition that leaves a table without upkeep has its own again. */
static void
follow_leaver(Oid relid, Oid parent)
{
	CatchUp job = {.root = relid, .suspects = list_make1_oid(relid)};
	List *trees;

	if (!ddl_has_trigger(relid, TREE_DESCRIPTION_FUNCTION) ||
		(trees = ddl_trees(parent)) == NIL)
		return;
	if (((Tree *) linitial(trees))->table->stale || ddl_upkeep_is_off(parent))
		ddl_lock_and_catch_up(&job);
}

/*
 * A table may have been given the root's inherited columns in advance, under the same
 * names as the triggers that the server is about to clone to it.  We lock as it will.
 */
void
ddl_before_alter_partitions(const AlterTableStmt *statement)
{
	const AlterTableCmd *step = linitial(statement->cmds);
	ListCell *level;
	ListCell *cell;
	Oid parent;
	Oid relid;

	if (statement->objtype != OBJECT_TABLE || step->subtype != AT_AttachPartition)
		return;
	parent = RangeVarGetRelid(statement->relation, NoLock, true);
	if (!ddl_has_trigger(parent, TREE_RULE_FUNCTION) || !tree_is_owner(parent))
		return;
	relid = RangeVarGetRelid(castNode(PartitionCmd, step->def)->name, NoLock, true);
	if (!ddl_has_trigger(relid, TREE_RULE_FUNCTION) || !tree_is_owner(relid))
		return;

	LockRelationOid(parent, ShareUpdateExclusiveLock);
	LockRelationOid(relid, AccessExclusiveLock);
	foreach(level, tree_levels(relid, AccessExclusiveLock))
		foreach(cell, tree_rule_list(lfirst_oid(level)))
		{
			const TreeRule *rule = lfirst(cell);

			if (rule->kind == RULE_INHERITED && !rule->cloned &&
				OidIsValid(get_trigger_oid(parent, rule->trigger, true)))
				tree_ddl_run(psprintf("ALTER TRIGGER %s ON %s RENAME TO %s",
									  quote_identifier(rule->trigger),
									  tree_relation_name(lfirst_oid(level)),
									  quote_identifier(tree_ddl_trigger_name(
										  relid, "nested_tree_own", rule->name))));
		}
}

void
ddl_after_alter_partitions(const AlterTableStmt *statement)
{
	const AlterTableCmd *step = linitial(statement->cmds);
	Oid parent;
	Oid relid;

	if (statement->objtype != OBJECT_TABLE ||
		(step->subtype != AT_AttachPartition && step->subtype != AT_DetachPartition &&
		 step->subtype != AT_DetachPartitionFinalize))
		return;
	relid = RangeVarGetRelid(castNode(PartitionCmd, step->def)->name, NoLock, true);
	/* With IF EXISTS, the command may have done nothing. */
	if (!OidIsValid(parent = RangeVarGetRelid(statement->relation, NoLock, true)))
		return;
	if (step->subtype == AT_AttachPartition)
		follow_newcomer(relid);
	else
		follow_leaver(relid, parent);
}
