/*
 * get.c
 *	  Opening a table and getting its description, or saying why it cannot be used.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/call.h"
#include "catalog/inventory.h"
#include "catalog/namespace.h"
#include "catalog/options.h"
#include "catalog/pg_class.h"
#include "catalog/trust.h"
#include "miscadmin.h"
#include "tcop/utility.h"
#include "utils/acl.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

pg_noreturn static void
raise_defect(Relation rel, const char *defect, const char *remedy)
{
	ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("upkeep of the tree in table \"%s\" is incomplete",
				   RelationGetRelationName(rel)),
			errdetail("%s", defect), errhint("%s", remedy));
}

/* The call that attaches the nearest managed table above a partition, or NULL. */
static const char *
call_from_above(Relation rel)
{
	const char *call = NULL;
	const char *finalize;
	ListCell *cell;

	foreach(cell, tree_levels_above(RelationGetRelid(rel)))
	{
		Relation above = tree_open(lfirst_oid(cell), AccessShareLock);
		const Tree *tree = tree_lookup(above);

		if (tree != NULL && call == NULL)
			call = tree_call_attach(above, tree);
		relation_close(above, AccessShareLock);
	}
	/* That call would pass over a partition that is being detached. */
	finalize = call != NULL ? tree_call_finalize(RelationGetRelid(rel)) : NULL;
	return finalize != NULL ? finalize : call;
}

const char *
tree_why_undescribed(Relation rel, const char **remedy)
{
	const Trigger *description = tree_find_description(rel);
	TreeOptions options;

	if (description != NULL && tree_options_decode(description, &options))
	{
		TreeProblem problem = tree_options_problem(
			rel, &options, get_func_namespace(description->tgfoid));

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

static Tree *
get_described(Relation rel, AclMode rights)
{
	Tree *tree = tree_lookup(rel);
	const char *defect;
	const char *remedy;

	if (tree != NULL)
	{
		tree_require_trust(rel, tree, rights);
		return tree;
	}
	defect = tree_why_undescribed(rel, &remedy);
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

void
tree_require_whole(Relation rel, const Tree *tree)
{
	if (tree->defect != NULL)
		raise_defect(rel, tree->defect,
					 tree->remedy ? tree->remedy : tree_call_attach(rel, tree));
}

/*
 * The description is always the latest, but rows are read with a snapshot.  One from
 * before an attach or a resize shows positions that mean something else, or none.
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
				errmsg("could not serialize access because table \"%s\" was attached "
					   "or resized concurrently",
					   RelationGetRelationName(rel)),
				errhint("Retry the transaction."));
}

Tree *
tree_get_description(Relation rel)
{
	Tree *tree;

	/*
	 * A resize lets readers in, so one that has had its lock may not have heard
	 * of it.
	 */
	AcceptInvalidationMessages();
	tree = get_described(rel, ACL_SELECT);
	tree_require_ready(rel, tree);
	require_current(rel, tree);
	return tree;
}

/* The planner refuses these too, but we read tables past it. */
void
tree_require_storage(Relation rel)
{
	if (!RELKIND_HAS_STORAGE(rel->rd_rel->relkind))
		return;
	if (RELATION_IS_OTHER_TEMP(rel))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot read table \"%s\", which is another session's",
					   RelationGetRelationName(rel)),
				errhint("Make the call in the session that created the table."));
	if (!RelationIsPermanent(rel) && RecoveryInProgress())
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot read unlogged table \"%s\" during recovery",
					   RelationGetRelationName(rel)),
				errhint("Make the call on the primary, or make the table logged."));
}

Tree *
tree_get(Relation rel)
{
	Tree *tree = tree_get_description(rel);

	tree_require_storage(rel);
	return tree;
}

Tree *
tree_get_for_upkeep(Relation rel)
{
	Tree *tree = get_described(rel, ACL_SELECT | ACL_UPDATE);

	tree_require_whole(rel, tree);
	/*
	 * Otherwise a writer takes a new snapshot, and an online attach expects old
	 * ones.
	 */
	if (IsolationUsesXactSnapshot() && tree->options.stage == TREE_STAGE_READY)
		require_current(rel, tree);
	return tree;
}

Tree *
tree_get_for_write(Relation rel)
{
	Tree *tree = tree_get_for_upkeep(rel);

	tree_require_ready(rel, tree);
	return tree;
}

bool
tree_is_owner(Oid relid)
{
#if PG_VERSION_NUM >= 160000
	return object_ownercheck(RelationRelationId, relid, GetUserId());
#else
	return pg_class_ownercheck(relid, GetUserId());
#endif
}

void
tree_require_owner(Oid relid)
{
	if (!tree_is_owner(relid))
		aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_TABLE, get_rel_name(relid));
}

Relation
tree_open(Oid relid, LOCKMODE mode)
{
	Relation rel = try_relation_open(relid, mode);

	if (rel == NULL)
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
				errmsg("relation with OID %u does not exist", relid),
				errhint("Pass the table's name as the first argument."));
	return rel;
}

Relation
tree_try_open(Oid relid)
{
	if (isOtherTempNamespace(get_rel_namespace(relid)))
		return NULL;
	return try_relation_open(relid, AccessShareLock);
}

/* The owner is checked before the lock too, so that others cannot queue for it. */
Relation
tree_open_owned(FunctionCallInfo fcinfo, const char *function, LOCKMODE mode)
{
	Relation rel;

	PreventCommandIfReadOnly(function);
	if (PG_ARGISNULL(0))
		ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
				errmsg("the table for %s cannot be null", function),
				errhint("Pass the table's name as the first argument."));
	tree_require_owner(PG_GETARG_OID(0));
	rel = tree_open(PG_GETARG_OID(0), mode);
	tree_require_owner(PG_GETARG_OID(0));
	return rel;
}
