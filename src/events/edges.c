/*
 * edges.c
 *	  Following a command on a table of edges.
 *
 * There is nothing to mend, so we only look for cycles: when the guard is on again, and
 * when the ends have changed their values or their equality.
 */
#include "postgres.h"

#include "access/table.h"
#include "dag/whole.h"
#include "events/catch_up.h"
#include "events/edges.h"
#include "events/lift.h"

#define TRIGGERS (TREE_DAG_DESCRIPTION_FUNCTION | TREE_DAG_GUARD_FUNCTION)

/* Each command that makes us look has already locked the table's writers out. */
static void
plan_locks(TreeLockPlan *plan, const DdlCommand *command)
{
}

static void *
begin(const DdlCommand *command)
{
	return NULL;
}

/*
 * Raise why the columns cannot serve now.  But migration tools change one column at a
 * time, so the two ends may differ for a while.  The table then takes no writes.
 */
static void
require_fit_columns(Relation rel)
{
	TreeProblem problem = dag_columns_problem(rel);

	if (problem.sqlstate == ERRCODE_DATATYPE_MISMATCH)
		dag_note_stale(rel, true);
	else if (problem.sqlstate != 0)
		ereport(ERROR, errcode(problem.sqlstate), errmsg("%s", problem.message),
				errhint("Choose a type that can be sorted, or call dag_detach first."));
}

/* An action for ddl_try. */
static bool
check(void *rel)
{
	(void) dag_require_no_cycle(rel, dag_lookup(rel));
	return true;
}

static void
check_or_warn(Relation rel)
{
	ErrorData *error = ddl_try(check, rel);

	if (error == NULL)
		return;
	dag_note_stale(rel, true);
	ereport(WARNING, errcode(error->sqlerrcode), errmsg("%s", error->message),
			error->detail != NULL ? errdetail("%s", error->detail) : 0,
			errhint("%s", dag_stale_remedy(rel, dag_lookup(rel))));
}

static void
follow(const DdlCommand *command, Relation rel)
{
	Oid relid = RelationGetRelid(rel);
	bool retypes = ddl_changes_used_column(command, relid);
	const Dag *dag;

	if (retypes)
		require_fit_columns(rel);
	if ((dag = dag_lookup(rel)) == NULL)
		return;
	if (ddl_has_upset(command, relid, TRIGGERS))
		(void) check(rel);
	else if (ddl_has_enabled(command, relid, TRIGGERS) ||
			 (dag->table.stale && (retypes || (command->kinds & DDL_ENABLES))))
		check_or_warn(rel);
}

static void
end(const DdlCommand *command, void *state)
{
	ListCell *cell;

	foreach(cell, command->tables)
		if (ddl_has_trigger(lfirst_oid(cell), TREE_DAG_DESCRIPTION_FUNCTION))
		{
			Relation rel = tree_open(lfirst_oid(cell), AccessShareLock);

			follow(command, rel);
			table_close(rel, NoLock);
		}
}

const DdlFollower ddl_edges_follower = {plan_locks, begin, end};
