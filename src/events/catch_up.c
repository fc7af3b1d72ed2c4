/*
 * catch_up.c
 *	  Mending what was written while upkeep was absent, or noting that we could not.
 *
 * A level that is noted as stale has no upkeep, so its rows can be mended by plain SQL,
 * and the tools refuse it.  The note goes when its rows have been numbered again.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/call.h"
#include "catalog/citus.h"
#include "catalog/gaps.h"
#include "catalog/notes.h"
#include "commands/trigger.h"
#include "events/catch_up.h"
#include "events/command.h"
#include "events/session.h"
#include "schema/mend.h"
#include "schema/side_follow.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"

/* One call of tree_mend. */
typedef struct Work
{
	const CatchUp *job;
	List *levels; /* that can be mended now, parents first */
} Work;

List *
ddl_trees(Oid relid)
{
	Relation rel = tree_try_open(relid);
	List *trees = rel != NULL ? tree_list(rel) : NIL;

	if (rel != NULL)
		table_close(rel, NoLock);
	return trees;
}

bool
ddl_upkeep_is_off(Oid level)
{
	ListCell *above;
	ListCell *cell;

	foreach(above, lcons_oid(level, tree_levels_above(level)))
		foreach(cell, ddl_triggers(lfirst_oid(above)))
		{
			const DdlTrigger *trigger = lfirst(cell);

			if (trigger->function == TREE_UPKEEP_FUNCTION && trigger->is_off &&
				!trigger->is_clone)
				return true;
		}
	return false;
}

void
ddl_plan_side(TreeLockPlan *plan, Oid root, LOCKMODE mode)
{
	ListCell *cell;

	foreach(cell, ddl_trees(root))
		if (OidIsValid(tree_side_of(lfirst(cell))))
			tree_plan_lock(plan, tree_side_of(lfirst(cell)), mode);
}

/* Writers of other partitions may go on using the side table while one is counted. */
void
ddl_plan_rows(TreeLockPlan *plan, Oid root, Oid level)
{
	Relation rel = tree_open(level, AccessShareLock);

	tree_plan_table(plan, rel, ExclusiveLock, AccessShareLock);
	table_close(rel, NoLock);
	ddl_plan_side(plan, root, level == root ? ExclusiveLock : RowExclusiveLock);
}

/* The lock on the root is for the note, in case the count fails. */
void
ddl_plan_totals(TreeLockPlan *plan, Oid root)
{
	Relation rel = tree_open(root, AccessShareLock);

	tree_plan_table(plan, rel, ShareRowExclusiveLock, AccessShareLock);
	table_close(rel, NoLock);
	ddl_plan_side(plan, root, ExclusiveLock);
}

ErrorData *
ddl_try(bool (*action)(void *argument), void *argument)
{
	ErrorData *error = tree_attempt(action, argument);

	if (error != NULL &&
		(ERRCODE_TO_CATEGORY(error->sqlerrcode) == ERRCODE_OPERATOR_INTERVENTION ||
		 ERRCODE_TO_CATEGORY(error->sqlerrcode) == ERRCODE_TRANSACTION_ROLLBACK ||
		 error->sqlerrcode == ERRCODE_LOCK_NOT_AVAILABLE))
		ReThrowError(error);
	return error;
}

/* Copies of a position follow it by a foreign key's action, which is such a trigger. */
TreeIdentity
ddl_become_owner(Oid root)
{
	TreeIdentity caller = tree_become_owner(root);

	if (SessionReplicationRole == SESSION_REPLICATION_ROLE_REPLICA)
		(void) set_config_option("session_replication_role", "origin", PGC_SUSET,
								 PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
	return caller;
}

static void
warn_stale(Oid level, const char *reason)
{
	List *trees = ddl_trees(level);

	ereport(WARNING, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("could not bring the tree in table \"%s\" up to date",
				   get_rel_name(level)),
			errdetail_internal("%s", reason),
			trees != NIL
				? errhint("It has no upkeep until that is put right, and you run: %s",
						  tree_call_rebuild(linitial(trees)))
				: 0);
}

/* Why a level that has a description cannot be mended now, or NULL. */
static const char *
obstacle(Oid level)
{
	List *trees = ddl_trees(level);
	ListCell *cell;

	if (trees == NIL)
		return "Its description does not fit its columns.";
	foreach(cell, trees)
		if (((Tree *) lfirst(cell))->options.stage != TREE_STAGE_READY)
			return "tree_attach_concurrently has not placed every row yet.";
	return ((Tree *) linitial(trees))->table->defect;
}

/* Note the level as stale, and return whether that is news. */
static bool
note_stale(Oid level)
{
	List *trees = ddl_trees(level);
	bool is_news = trees == NIL || !((Tree *) linitial(trees))->table->stale;

	tree_note_stale(level, true);
	return is_news;
}

static bool
has_unenforced_key(Oid level)
{
	ListCell *cell;

	foreach(cell, ddl_trees(level))
		if (OidIsValid(((Tree *) lfirst(cell))->unenforced_key))
			return true;
	return false;
}

/*
 * Can the level be mended now?  If its upkeep is still off, the command that ends that
 * will mend it.  Otherwise it needs a note.
 */
static bool
is_ready(const CatchUp *job, Oid level)
{
	const char *reason;

	if (!ddl_has_trigger(level, TREE_DESCRIPTION_FUNCTION) || ddl_upkeep_is_off(level))
		return false;
	if (has_unenforced_key(level))
	{
		tree_note_stale(level, true);
		return false;
	}
	if ((reason = obstacle(level)) == NULL)
		return true;
	if (note_stale(level) && !job->is_quiet)
		warn_stale(level, reason);
	return false;
}

/* The error was raised as the tree's owner, and may show values that others cannot
 * read. */
static const char *
explain(const ErrorData *error, Oid root)
{
	if (!tree_is_owner(root))
		return "The table's owner can learn the reason from tree_rebuild.";
	return psprintf("The error was: %s.%s%s", error->message, error->detail ? " " : "",
					error->detail ? error->detail : "");
}

/* An action for tree_attempt. */
static bool
mend(void *argument)
{
	const Work *work = argument;
	List *trees = ddl_trees(work->job->root);
	TreeIdentity caller;

	ddl_require_harmless_session(work->job->root, work->levels);
	caller = ddl_become_owner(work->job->root);
	if (trees != NIL)
	{
		const Tree *tree = linitial(trees);
		TreeMend request = {.root = tree->relid,
							.schema = tree->schema,
							.options = tree->options,
							.cause = TREE_MEND_ABSENCE,
							.levels = work->levels,
							.totals = work->job->totals};

		tree_mend(&request);
	}
	tree_restore_identity(caller);
	return true;
}

/* A source's owner may spoil its totals, but must not end the upkeep of another's tree.
 */
static void
leave_uncounted(const CatchUp *job, const char *reason)
{
	List *trees = ddl_trees(job->root);
	ListCell *cell;

	foreach(cell, trees)
		tree_note_uncounted(
			lfirst(cell),
			list_intersection(tree_total_names(lfirst(cell), InvalidOid), job->totals));
	ereport(
		WARNING, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
		errmsg("could not count the totals of table \"%s\"", get_rel_name(job->root)),
		errdetail_internal("%s", reason),
		errhint("They cannot be read until the table's owner runs: %s",
				tree_call_rebuild(linitial(trees))));
}

void
ddl_catch_up(const CatchUp *job)
{
	CatchUp possible = *job;
	Work work = {&possible, NIL};
	List *levels = NIL;
	const char *reason;
	ErrorData *error;
	ListCell *cell;

	foreach(cell, job->suspects)
		if (!list_member_oid(levels, lfirst_oid(cell)))
			levels = list_concat(levels, tree_stored_levels(lfirst_oid(cell), NoLock));
	foreach(cell, levels)
		if (is_ready(job, lfirst_oid(cell)))
			work.levels = lappend_oid(work.levels, lfirst_oid(cell));
	if (job->totals != NIL && (reason = obstacle(job->root)) != NULL)
	{
		if (note_stale(job->root) && !job->is_quiet)
			warn_stale(job->root, reason);
		possible.totals = NIL;
	}
	if (work.levels == NIL && possible.totals == NIL)
		return;

	/* A shard that Citus moves gets its table's triggers, and would lose its note. */
	if (job->must_succeed || OidIsValid(tree_shard_of(job->root)))
		(void) mend(&work);
	else if ((error = ddl_try(mend, &work)) == NULL)
		return;
	else if (work.levels == NIL && !tree_is_owner(job->root))
		leave_uncounted(job, explain(error, job->root));
	else
	{
		List *failed = possible.totals != NIL ? list_make1_oid(job->root) : work.levels;

		/* A level that has the note covers those below it, which come after it. */
		foreach(cell, failed)
		{
			List *trees = ddl_trees(lfirst_oid(cell));

			if (trees == NIL || !((Tree *) linitial(trees))->table->stale)
				tree_note_stale(lfirst_oid(cell), true);
		}
		warn_stale(linitial_oid(failed), explain(error, job->root));
	}
}

static void
plan_job(TreeLockPlan *plan, void *argument)
{
	const CatchUp *job = argument;

	if (ddl_trees(job->root) == NIL)
		return;
	ddl_plan_totals(plan, job->root);
	if (job->suspects != NIL)
		ddl_plan_rows(plan, job->root, job->root);
}

void
ddl_lock_and_catch_up(CatchUp *job)
{
	tree_take_locks(plan_job, job);
	if (ddl_trees(job->root) != NIL)
		ddl_catch_up(job);
}
