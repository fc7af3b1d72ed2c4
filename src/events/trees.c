/*
 * trees.c
 *	  Following a command on a tree, a partition, a source or a side table.
 *
 * We compare the catalogs before and after the command, and so need not know what each
 * kind of command does to them.  A trigger that is off, and a key that is not enforced,
 * are their own record that upkeep is absent.  Any other absence gets a note.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/gaps.h"
#include "catalog/notes.h"
#include "catalog/trust.h"
#include "events/catch_up.h"
#include "events/lift.h"
#include "events/retype.h"
#include "events/trees.h"
#include "miscadmin.h"
#include "schema/side_follow.h"
#include "schema/sweep.h"
#include "utils/lsyscache.h"

/* The triggers that must fire for a table's writes to be followed. */
#define WORKING (TREE_UPKEEP_FUNCTION | TREE_TOTALS_FUNCTION)

/* What a root was like before the command. */
typedef struct Before
{
	Oid root;
	List *totals;  /* by name */
	List *gaps;	   /* the totals that had one */
	List *ledgers; /* see ddl_busy_ledgers */
} Before;

/* The root of a level that has a description; else 0. */
static Oid
root_of_level(Oid relid)
{
	List *trees;

	if (!ddl_has_trigger(relid, TREE_DESCRIPTION_FUNCTION))
		return InvalidOid;
	trees = ddl_trees(relid);
	return trees != NIL ? ((Tree *) linitial(trees))->table->root : relid;
}

/* The root's totals of which the table is the source or the side table. */
static List *
totals_on(Oid root, Oid host)
{
	List *names = NIL;
	ListCell *cell;

	foreach(cell, ddl_trees(root))
		names = list_concat(names, tree_total_names(lfirst(cell), host));
	return names;
}

/* Anybody can name a tree in a trigger, so the tree must name the table in turn. */
List *
ddl_roots_of(Oid relid)
{
	Oid own = root_of_level(relid);
	List *roots = OidIsValid(own) ? list_make1_oid(own) : NIL;
	ListCell *cell;

	foreach(cell, ddl_triggers(relid))
	{
		const DdlTrigger *trigger = lfirst(cell);

		if (trigger->function == TREE_TOTALS_FUNCTION && OidIsValid(trigger->from) &&
			totals_on(trigger->from, relid) != NIL)
			roots = list_append_unique_oid(roots, trigger->from);
	}
	return roots;
}

static List *
roots_of_command(const DdlCommand *command)
{
	List *roots = NIL;
	ListCell *cell;

	foreach(cell, command->tables)
		roots = list_concat_unique_oid(roots, ddl_roots_of(lfirst_oid(cell)));
	return roots;
}

/* A restore keeps the notes that it brings, unless it turns triggers off and on. */
static bool
may_end_absence(const DdlCommand *command)
{
	return (command->kinds & DDL_ENABLES) ||
		   ((command->kinds & (DDL_RESTORES | DDL_SETS_LOGGING)) &&
			!tree_is_restoring());
}

static bool
is_stale(Oid level)
{
	List *trees = ddl_trees(level);

	return trees != NIL && ((Tree *) linitial(trees))->table->stale;
}

static bool
has_uncounted(Oid root)
{
	List *trees = ddl_trees(root);

	return trees != NIL && ((Tree *) linitial(trees))->table->uncounted != NIL;
}

/* The aspects in which the command makes a side table follow. */
static int
side_aspects(const DdlCommand *command)
{
	return (command->kinds & DDL_SETS_LOGGING ? SIDE_PERSISTENCE : 0) |
		   (command->kinds & DDL_SETS_OWNER ? SIDE_OWNER | SIDE_REVOKING : 0) |
		   (command->kinds & (DDL_HIDES | DDL_UNHIDES) ? SIDE_HIDING : 0) |
		   (command->kinds & DDL_UNHIDES ? SIDE_UNHIDING : 0);
}

static void
plan_root(TreeLockPlan *plan, const DdlCommand *command, Oid root)
{
	bool enables = (command->kinds & (DDL_ENABLES | DDL_RESTORES)) != 0;
	bool alters_side = (command->kinds & DDL_DROPS_TABLE) != 0;
	bool counts = may_end_absence(command) && has_uncounted(root);
	ListCell *cell;

	tree_plan_lock(plan, root,
				   list_member_oid(command->referenced, root) ? command->mode
															  : AccessShareLock);
	if (may_end_absence(command) && is_stale(root))
		ddl_plan_rows(plan, root, root);
	foreach(cell, command->tables)
	{
		Oid relid = lfirst_oid(cell);
		bool is_host = totals_on(root, relid) != NIL;
		bool is_level = root_of_level(relid) == root;
		bool retypes = (is_host || is_level) && ddl_changes_used_column(command, relid);
		bool may_mend = retypes || (enables && ddl_had_off(command, relid, WORKING));

		if (is_level && (may_mend || (may_end_absence(command) && is_stale(relid))))
			ddl_plan_rows(plan, root, relid);
		counts |= is_host && (may_mend || (command->kinds & DDL_SETS_LOGGING));
		alters_side |=
			retypes || ((is_host || relid == root) && side_aspects(command) != 0);
		if (is_host && (command->kinds & DDL_REMOVES))
			tree_plan_lock(plan, root, ShareRowExclusiveLock);
		if (is_host && (command->kinds & DDL_DROPS_TABLE))
			tree_plan_lock(plan, root, AccessExclusiveLock);
	}
	if (counts || (command->kinds & DDL_SETS_LOGGING && command->tables != NIL &&
				   linitial_oid(command->tables) == root))
		ddl_plan_totals(plan, root);
	ddl_plan_side(plan, root, alters_side ? AccessExclusiveLock : AccessShareLock);
	foreach(cell, ddl_trees(root))
	{
		ListCell *rule;

		foreach(rule, ((Tree *) lfirst(cell))->rules.totals)
			if (OidIsValid(((TreeRule *) lfirst(rule))->source))
				tree_plan_lock(plan, ((TreeRule *) lfirst(rule))->source,
							   AccessShareLock);
	}
}

static void
plan_locks(TreeLockPlan *plan, const DdlCommand *command)
{
	ListCell *cell;

	foreach(cell, roots_of_command(command))
		plan_root(plan, command, lfirst_oid(cell));
}

typedef struct SideJob
{
	Oid root;
	int aspects;
} SideJob;

/*
 * An action for tree_attempt.  The side table's owner can be changed only by the user
 * who has changed the tree's, and that runs nobody's code.
 */
static bool
follow_with_side(void *argument)
{
	const SideJob *job = argument;
	ListCell *cell;

	foreach(cell, ddl_trees(job->root))
	{
		Oid side = tree_side_of(lfirst(cell));
		TreeIdentity caller;

		if (!OidIsValid(side))
			continue;
		tree_side_follow(lfirst(cell), job->aspects & SIDE_OWNER);
		caller = ddl_become_owner(job->root);
		if (tree_is_owner(side))
			tree_side_follow(lfirst(cell), job->aspects & ~SIDE_OWNER);
		tree_restore_identity(caller);
	}
	return true;
}

void
ddl_follow_with_side(Oid root, int aspects)
{
	SideJob job = {root, aspects};
	ErrorData *error = ddl_try(follow_with_side, &job);

	if (error != NULL)
		ereport(WARNING, errcode(error->sqlerrcode),
				errmsg("could not change the side table of table \"%s\" to match",
					   get_rel_name(root)),
				errdetail("The error was: %s.", error->message),
				errhint("Call tree_add_total again, as the owner of both."));
}

/*
 * Before SET LOGGED or SET UNLOGGED, note the totals whose tables differ in that
 * already. A crash may have emptied one of them.
 */
static void
note_unlogged(const Tree *tree)
{
	tree_note_uncounted(tree, tree_side_differences(tree) & SIDE_PERSISTENCE
								  ? tree_total_names(tree, InvalidOid)
								  : tree_totals_with_gaps(tree));
}

static void *
begin(const DdlCommand *command)
{
	List *state = NIL;
	ListCell *root;
	ListCell *cell;

	foreach(root, roots_of_command(command))
	{
		Before *before = palloc0(sizeof(Before));
		bool is_named = list_member_oid(command->named, lfirst_oid(root));

		before->root = lfirst_oid(root);
		before->totals = totals_on(before->root, InvalidOid);
		foreach(cell, ddl_trees(before->root))
		{
			before->gaps =
				list_concat(before->gaps, tree_totals_with_gaps(lfirst(cell)));
			if ((command->kinds & DDL_SETS_LOGGING) &&
				(is_named ||
				 totals_on(before->root, linitial_oid(command->named)) != NIL))
				note_unlogged(lfirst(cell));
		}
		if (command->kinds & DDL_RETYPES)
			before->ledgers = ddl_busy_ledgers(before->root);
		/* A dump does not keep the dependency by which the side table goes along. */
		if ((command->kinds & DDL_DROPS_TABLE) && is_named)
			ddl_follow_with_side(before->root, SIDE_DROPPING);
		state = lappend(state, before);
	}
	foreach(cell, command->columns != NIL ? command->tables : NIL)
		ddl_free_foreign_keys(command, lfirst_oid(cell));
	return state;
}

/* An action for tree_attempt: drop the sums of the totals that went with their source.
 */
static bool
sweep(void *argument)
{
	const Tree *tree = argument;
	TreeIdentity caller = ddl_become_owner(tree->relid);

	tree_total_sweep(tree->relid, tree->schema);
	tree_restore_identity(caller);
	return true;
}

/* The totals that have lost their half or their column, and would return with it. */
static List *
broken_totals(const Before *before)
{
	List *names = NIL;
	ListCell *cell;

	foreach(cell, tree_rule_list(before->root))
	{
		const TreeRule *rule = lfirst(cell);

		if ((rule->kind == RULE_ENDED || rule->kind == RULE_MALFORMED) &&
			rule->name != NULL)
			names = lappend(names, makeString(pstrdup(rule->name)));
	}
	return list_intersection(names, before->totals);
}

/* Note what the command has taken away, through which writes can now go unseen. */
static void
note_absences(const DdlCommand *command, const Before *before)
{
	ListCell *level;
	ListCell *cell;

	foreach(cell, ddl_trees(before->root))
		tree_note_uncounted(
			lfirst(cell),
			list_concat(
				broken_totals(before),
				list_difference(tree_totals_with_gaps(lfirst(cell)), before->gaps)));
	foreach(level, command->tables)
		foreach(cell, ddl_trees(lfirst_oid(level)))
			if (OidIsValid(((Tree *) lfirst(cell))->unenforced_key))
				tree_note_stale(lfirst_oid(level), true);
}

/* Mend what the command has changed, and whatever absence it has ended. */
static void
catch_up(const DdlCommand *command, Oid root, List *totals)
{
	CatchUp job = {.root = root,
				   .totals = totals,
				   .must_succeed = command->upset != NIL,
				   .is_quiet = !(command->kinds & DDL_ENABLES)};
	ListCell *cell;

	if (may_end_absence(command) && is_stale(root))
		job.suspects = list_make1_oid(root);
	foreach(cell, command->tables)
	{
		Oid relid = lfirst_oid(cell);
		bool has_changed = ddl_has_enabled(command, relid, WORKING) ||
						   ddl_has_upset(command, relid, ~0);

		if (root_of_level(relid) == root &&
			(has_changed || (may_end_absence(command) && is_stale(relid))))
			job.suspects = lappend_oid(job.suspects, relid);
		if (has_changed)
			job.totals = list_union(job.totals, totals_on(root, relid));
	}
	foreach(cell, may_end_absence(command) ? ddl_trees(root) : NIL)
		job.totals = list_union(job.totals,
								list_difference(tree_uncounted_totals(lfirst(cell)),
												tree_totals_with_gaps(lfirst(cell))));
	ddl_catch_up(&job);
}

static bool
changes_used_columns(const DdlCommand *command, Oid root)
{
	ListCell *cell;

	foreach(cell, command->tables)
		if (list_member_oid(ddl_roots_of(lfirst_oid(cell)), root) &&
			ddl_changes_used_column(command, lfirst_oid(cell)))
			return true;
	return false;
}

/* The entry for this root, or NULL if the command has only now tied a table to it. */
static const Before *
find_before(List *state, Oid root)
{
	ListCell *cell;

	foreach(cell, state)
		if (((Before *) lfirst(cell))->root == root)
			return lfirst(cell);
	return NULL;
}

static void
end(const DdlCommand *command, void *state)
{
	List *roots = NIL;
	ListCell *cell;

	foreach(cell, (List *) state)
		roots = lappend_oid(roots, ((Before *) lfirst(cell))->root);
	if (command->kinds & DDL_DROPS_TABLE)
	{
		foreach(cell, roots)
			if (ddl_trees(lfirst_oid(cell)) != NIL)
				(void) ddl_try(sweep, linitial(ddl_trees(lfirst_oid(cell))));
		return;
	}

	foreach(cell, command->tables)
		if (ddl_changes_used_column(command, lfirst_oid(cell)))
			ddl_require_fit_options(lfirst_oid(cell));
	foreach(cell, list_concat_unique_oid(roots, roots_of_command(command)))
	{
		Oid root = lfirst_oid(cell);
		const Before *before = find_before(state, root);
		List *totals = NIL;

		if (changes_used_columns(command, root))
			totals = ddl_fit_rules(root, before != NULL ? before->ledgers : NIL);
		if (side_aspects(command) != 0)
			ddl_follow_with_side(root, side_aspects(command));
		if (before != NULL)
			note_absences(command, before);
		catch_up(command, root, totals);
	}
}

const DdlFollower ddl_tree_follower = {plan_locks, begin, end};
