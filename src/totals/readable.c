/*
 * readable.c
 *	  Whether a reader's snapshot shows the subtotals that belong to its rows.
 *
 * A missing subtotal looks like a sum of 0, so the side table cannot show that one is
 * missing.  Subtotals may be missing if the total is newer than the snapshot, if the
 * side table has been rewritten since, or on a subscriber.  If the catalogs cannot
 * decide, we count the total and compare.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/gaps.h"
#include "catalog/pg_trigger.h"
#include "totals/readable.h"
#include "totals/recount.h"
#include "totals/replica.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

/* Raise 40001 unless the snapshot shows the trigger that defines the total. */
static void
require_current(const TreeRule *rule, Snapshot snapshot)
{
	SysScanDesc scan =
		tree_catalog_scan(TriggerRelationId, TriggerOidIndexId, Anum_pg_trigger_oid,
						  rule->trigger_oid, snapshot);
	bool found = false;

	while (tree_catalog_next(scan) != NULL)
		found = true;
	if (!found)
		ereport(
			ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
			errmsg("could not serialize access because total \"%s\" is newer than the "
				   "snapshot",
				   rule->name),
			errhint("Retry the transaction."));
}

/*
 * A call in a function serves many statements, so the checks are repeated whenever the
 * snapshot differs.  Transactions below xmax can only end.  So two snapshots with the
 * same bounds and the same number of running transactions show the same commits.
 */
void
tree_total_require_visible(TreeTotalChecks *checks, const TreeRule *rule)
{
	Snapshot snapshot = GetActiveSnapshot();
	uint32 running =
		snapshot->takenDuringRecovery ? (uint32) snapshot->subxcnt : snapshot->xcnt;

	if (checks->rule == rule->trigger_oid && checks->xmin == snapshot->xmin &&
		checks->xmax == snapshot->xmax && checks->running == running)
		return;
	require_current(rule, snapshot);
	list_free(checks->leaves);
	*checks = (TreeTotalChecks){.context = checks->context,
								.rule = rule->trigger_oid,
								.xmin = snapshot->xmin,
								.xmax = snapshot->xmax,
								.running = running};
}

static void
note_wrong(void *is_right, List *shape, const Datum *key, const char *problem,
		   const char *detail)
{
	*(bool *) is_right = false;
}

/* Count the whole total in the active snapshot.  Do the subtotals agree? */
static bool
agrees_with_count(const Tree *tree, const TreeRule *rule)
{
	bool is_right = true;

	tree_totals_verify(rule->table, tree->options.number, rule->table,
					   list_make1(makeString(pstrdup(rule->name))), note_wrong,
					   &is_right);
	return is_right;
}

static void
refuse_replica(const TreeRule *rule, const char *problem, const char *remedy)
{
	ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("total \"%s\" of table \"%s\" is not replicated to this subscriber",
				   rule->name, get_rel_name(rule->table)),
			errdetail("%s", problem), errhint("%s", remedy));
}

void
tree_total_require_complete(TreeTotalChecks *checks, const TreeSideTable *side,
							const TreeRule *rule, Oid leaf)
{
	Snapshot snapshot = GetActiveSnapshot();

	tree_total_require_counted(side->tree, rule);
	/* A partition can be stale by itself. */
	if (leaf != side->tree->relid)
	{
		Relation rel = tree_open(leaf, AccessShareLock);

		tree_require_fresh(
			tree_get(rel, side->tree->options.number, TREE_FOR_READ)->table);
		table_close(rel, NoLock);
	}
	if (!checks->is_complete)
		checks->is_replica = tree_is_replica(side->tree);
	if (checks->is_replica && !list_member_oid(checks->leaves, leaf))
	{
		const char *remedy;
		const char *problem = tree_replica_problem(rule, leaf, &remedy);
		MemoryContext caller;

		if (problem != NULL)
			refuse_replica(rule, problem, remedy);
		caller = MemoryContextSwitchTo(checks->context);
		checks->leaves = lcons_oid(leaf, checks->leaves);
		MemoryContextSwitchTo(caller);
	}
	if (checks->is_complete)
		return;

	/*
	 * Refuse a side table that was rewritten after the snapshot.  But at READ COMMITTED
	 * a statement that has waited for VACUUM FULL expects no 40001, so it counts first.
	 * Only that one statement pays for the count.
	 */
	if (tree_side_is_newer(side->rel, snapshot) &&
		(IsolationUsesXactSnapshot() || !agrees_with_count(side->tree, rule)))
		tree_side_require_older(side->rel, snapshot);
	if (checks->is_replica &&
		!tree_replica_has_sums(side->rel, rule->column, snapshot) &&
		!agrees_with_count(side->tree, rule))
		refuse_replica(rule, "The publisher has sent no sums for it.",
					   "Add it on the publisher, or drop it here.");
	checks->is_complete = true;
}
