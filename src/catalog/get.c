/*
 * get.c
 *	  Getting a description that is checked for some use.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/relation.h"
#include "access/xact.h"
#include "catalog/call.h"
#include "catalog/citus.h"
#include "catalog/inventory.h"
#include "catalog/namespace.h"
#include "catalog/options.h"
#include "catalog/pg_constraint.h"
#include "catalog/roster.h"
#include "catalog/trust.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

pg_noreturn static void
raise_defect(Relation rel, const char *defect, const char *remedy)
{
	ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("upkeep of the tree in table \"%s\" is incomplete",
				   RelationGetRelationName(rel)),
			errdetail("%s", defect),
			errhint("%s", tree_distributed_remedy(RelationGetRelid(rel), remedy)));
}

/* The command that attaches the nearest managed table above a partition, or NULL. */
static const char *
call_from_above(Relation rel)
{
	const char *call = NULL;
	const char *finalize;
	ListCell *cell;

	foreach(cell, tree_levels_above(RelationGetRelid(rel)))
	{
		Relation above = tree_open(lfirst_oid(cell), AccessShareLock);
		const TreeTable *table = tree_table_lookup(above);

		if (table != NULL && call == NULL)
			call = tree_call_attach(above, linitial(table->trees));
		relation_close(above, AccessShareLock);
	}
	/* tree_attach skips a partition that is being detached, so that must end first. */
	finalize = call != NULL ? tree_call_finalize(RelationGetRelid(rel)) : NULL;
	return finalize != NULL ? finalize : call;
}

const char *
tree_why_undescribed(Relation rel, const char **remedy)
{
	ListCell *cell;

	foreach(cell, tree_roster(rel))
	{
		const TreeEntrant *entrant = lfirst(cell);
		TreeProblem problem = {0};

		if (entrant->description != NULL)
			problem =
				tree_options_problem(rel, &entrant->options,
									 get_func_namespace(entrant->description->tgfoid));
		*remedy = problem.hint;
		if (problem.sqlstate != 0)
			return psprintf("The %s.", problem.message);
	}
	*remedy = call_from_above(rel);
	if (tree_own_triggers(rel) == NIL)
		return *remedy ? "The partition is newer than the last tree_attach." : NULL;
	if (*remedy == NULL)
		*remedy = "Call tree_attach with the options that the table had.";
	return "Trigger \"nested_tree\", which describes the tree, is missing or no longer "
		   "fits the columns.";
}

/* Raise the 55000 for a table that has no usable description. */
pg_noreturn static void
raise_undescribed(Relation rel)
{
	const char *remedy;
	const char *defect = tree_why_undescribed(rel, &remedy);

	if (defect != NULL)
		raise_defect(rel, defect, remedy);
	ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("table \"%s\" is not attached", RelationGetRelationName(rel)),
			errhint("Call tree_attach on the table first."));
}

void
tree_require_ready(Relation rel, const Tree *tree)
{
	if (tree->options.stage != TREE_STAGE_READY)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("table \"%s\" is still being attached",
					   RelationGetRelationName(rel)),
				errdetail("tree_attach_concurrently has not placed every row yet."),
				errhint("Wait for it to end. If it was interrupted, call it again."));
}

/* A hint for a defect that tree_attach mends.  Any tree's call mends them all. */
static const char *
mending_hint(Relation rel, const TreeTable *table)
{
	const Tree *tree = linitial(table->trees);
	ListCell *cell;

	if (table->lost != NULL)
		return psprintf(
			"Call tree_attach with the options that it had. To go on without it, run: %s",
			tree_call(tree->schema, "tree_detach", table->root,
					  psprintf(", tree => %s", quote_literal_cstr(table->lost))));
	foreach(cell, table->trees)
		if (!tree->is_damaged && ((Tree *) lfirst(cell))->is_damaged)
			tree = lfirst(cell);
	return tree_call_attach(rel, tree);
}

void
tree_require_whole(Relation rel, const TreeTable *table)
{
	if (table->defect == NULL)
		return;
	/* Citus fills a reference table before it adds the key, which is not the real
	 * fault. */
	tree_require_fit_shard(table->relid, &((Tree *) linitial(table->trees))->options);
	raise_defect(rel, table->defect,
				 table->remedy ? table->remedy : mending_hint(rel, table));
}

/* The command that enforces a foreign key, or the one of which it is a partition's. */
static const char *
call_enforce(Oid key)
{
	for (;;)
	{
		HeapTuple tuple = SearchSysCacheCopy1(CONSTROID, ObjectIdGetDatum(key));
		Form_pg_constraint row;

		if (!HeapTupleIsValid(tuple))
			elog(ERROR, "cache lookup failed for constraint %u", key);
		row = (Form_pg_constraint) GETSTRUCT(tuple);
		if (!OidIsValid(key = row->conparentid))
			return psprintf("ALTER TABLE %s ALTER CONSTRAINT %s ENFORCED;",
							tree_relation_name(row->conrelid),
							quote_identifier(NameStr(row->conname)));
	}
}

/* A level above may have the note, so the hint is to rebuild the whole table. */
const char *
tree_stale_remedy(const TreeTable *table)
{
	ListCell *cell;

	foreach(cell, table->trees)
		if (OidIsValid(((Tree *) lfirst(cell))->unenforced_key))
			return call_enforce(((Tree *) lfirst(cell))->unenforced_key);
	return tree_call_rebuild(linitial(table->trees));
}

void
tree_require_fresh(const TreeTable *table)
{
	if (table->stale)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("the tree in table \"%s\" is stale", get_rel_name(table->relid)),
				errdetail("It has been written without upkeep, and not mended since."),
				errhint("%s", tree_stale_remedy(table)));
}

/*
 * Raise 40001 if the active snapshot is older than the description.  The description is
 * always the latest, but rows are read with the snapshot.  One from before an attach or
 * a resize shows positions that mean something else, or none.
 */
static void
require_current(Relation rel, const Tree *tree)
{
	TransactionId xid = tree->described_by;
	const char *seen;

	if (!ActiveSnapshotSet() || !IsMVCCSnapshot(GetActiveSnapshot()) ||
		!XidInMVCCSnapshot(xid, GetActiveSnapshot()) ||
		TransactionIdIsCurrentTransactionId(xid))
		return;
	/* The trigger may only have been renamed or enabled. */
	seen = tree_description_as_of(tree, GetActiveSnapshot(), &xid);
	if (strcmp(seen, tree_description_as_of(tree, NULL, &xid)) != 0)
		ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
				errmsg("could not serialize access because table \"%s\" was attached, "
					   "resized or mended concurrently",
					   RelationGetRelationName(rel)),
				errhint("Retry the transaction."));
}

/* Raise the errors that tree.h lists for this use. */
static void
require_usable(Relation rel, const Tree *tree, TreeUse use)
{
	bool writes = use >= TREE_FOR_UPKEEP;
	ListCell *cell;

	Assert(tree->relid == RelationGetRelid(rel));
	tree_require_trust(rel, tree, writes ? ACL_SELECT | ACL_UPDATE : ACL_SELECT);
	if (writes && tree->table->defect != NULL)
	{
		/* The hint must not lead the owner to confirm a tree that another has made. */
		foreach(cell, tree->table->trees)
		{
			const Tree *each = lfirst(cell);

			if (each->is_damaged && tree->table->has_several)
				tree_require_confirmed(rel, each);
			tree_require_trust(rel, each, ACL_SELECT | ACL_UPDATE);
		}
		tree_require_whole(rel, tree->table);
	}
	if (use != TREE_FOR_UPKEEP)
		tree_require_ready(rel, tree);

	/*
	 * At READ COMMITTED a writer takes a new snapshot anyway.  An online attach expects
	 * writers with old snapshots.
	 */
	if (!writes ||
		(IsolationUsesXactSnapshot() && tree->options.stage == TREE_STAGE_READY))
		require_current(rel, tree);
	if (use == TREE_FOR_READ)
		tree_require_storage(rel);
}

/*
 * Read pending invalidations for a reader.  A resize does not conflict with a reader's
 * lock, so a reader that already holds its lock may not have heard of one.
 */
static void
catch_up(TreeUse use)
{
	if (use < TREE_FOR_UPKEEP)
		AcceptInvalidationMessages();
}

/* The trees whose attach has ended.  If none's has, all, so that a check refuses them.
 */
static List *
attached_trees(const TreeTable *table)
{
	List *trees = NIL;
	ListCell *cell;

	foreach(cell, table->trees)
		if (((Tree *) lfirst(cell))->options.stage == TREE_STAGE_READY)
			trees = lappend(trees, lfirst(cell));
	return trees != NIL ? trees : table->trees;
}

TreeTable *
tree_table_get(Relation rel, TreeUse use)
{
	TreeTable *table;
	ListCell *cell;

	catch_up(use);
	if ((table = tree_table_lookup(rel)) == NULL)
		raise_undescribed(rel);
	foreach(cell, use == TREE_FOR_UPKEEP ? table->trees : attached_trees(table))
		require_usable(rel, lfirst(cell), use);
	return table;
}

Tree *
tree_get(Relation rel, int number, TreeUse use)
{
	Tree *tree;

	catch_up(use);
	if ((tree = tree_lookup(rel, number)) == NULL)
		raise_undescribed(rel);
	require_usable(rel, tree, use);
	return tree;
}

const char *
tree_name_argument(FunctionCallInfo fcinfo)
{
	int last = PG_NARGS() - 1;

	return PG_ARGISNULL(last) ? NULL : NameStr(*PG_GETARG_NAME(last));
}

Tree *
tree_named(Relation rel, const char *name)
{
	ListCell *cell;

	if (name == NULL)
		return tree_lookup(rel, TREE_FIRST);
	foreach(cell, tree_list(rel))
	{
		Tree *tree = lfirst(cell);

		if (strcmp(name, tree_column_name(rel, tree->options.parent)) == 0)
			return tree;
	}
	return NULL;
}

void
tree_raise_unchosen(Relation rel, const char *name, List *names)
{
	StringInfoData choices;
	ListCell *cell;

	if (names == NIL)
		raise_undescribed(rel);
	initStringInfo(&choices);
	foreach(cell, names)
		appendStringInfo(&choices, "%stree => %s", choices.len > 0 ? " or " : "",
						 quote_literal_cstr(lfirst(cell)));
	if (name == NULL)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("the first tree of table \"%s\" has been detached",
					   RelationGetRelationName(rel)),
				errdetail("A call that names no tree is about the first."),
				errhint("Pass %s.", choices.data));
	ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT),
			errmsg("tree \"%s\" of table \"%s\" does not exist", name,
				   RelationGetRelationName(rel)),
			errdetail("A tree is named by its parent column."),
			errhint("Pass %s.", choices.data));
}

Tree *
tree_choose(Relation rel, const char *name, TreeUse use)
{
	List *names = NIL;
	ListCell *cell;
	Tree *tree;

	catch_up(use);
	if ((tree = tree_named(rel, name)) != NULL)
	{
		require_usable(rel, tree, use);
		return tree;
	}
	foreach(cell, tree_list(rel))
	{
		const TreeTable *table = ((Tree *) lfirst(cell))->table;

		/* It may be the one whose description is missing. */
		if (table->lost != NULL)
			tree_require_whole(rel, table);
		names = lappend(names, pstrdup(tree_name(lfirst(cell))));
	}
	tree_raise_unchosen(rel, name, names);
}

List *
tree_choose_all(Relation rel, const char *name, TreeUse use)
{
	return name != NULL ? list_make1(tree_choose(rel, name, use))
						: attached_trees(tree_table_get(rel, use));
}

Oid
tree_root_of(Relation rel)
{
	const TreeTable *table =
		rel->rd_rel->relispartition ? tree_table_lookup(rel) : NULL;

	return table != NULL ? table->root : RelationGetRelid(rel);
}

bool
tree_is_restoring(void)
{
	return !check_function_bodies && fetch_search_path(false) == NIL;
}

/*
 * A parallel restore creates a table's triggers after its own rows, and a partitioned
 * table has none, so they may come while its partitions are still being loaded.  Every
 * dump turns check_function_bodies off and empties the search path.  Any role can do
 * that, so only the owner is believed, who could as well disable the triggers.
 */
bool
tree_awaits_restore(Relation rel, const Trigger *trigger)
{
	const TreeTable *table;

	if (!tree_is_restoring() || !tree_is_owner(RelationGetRelid(rel)))
		return false;
	if (rel->rd_rel->relkind != RELKIND_PARTITIONED_TABLE)
		return trigger->tgisclone;
	table = tree_table_lookup(rel);
	return table == NULL || table->defect != NULL;
}
