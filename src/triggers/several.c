/*
 * several.c
 *	  Keeping the writers of a table's different trees out of each other's way.
 *
 * Each tree's writers lock rows in that tree's order, and two trees have no order in
 * common.  src/README has the argument, under "Several trees".
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "catalog/beside.h"
#include "locks/retreat.h"
#include "storage/lmgr.h"
#include "triggers/executor.h"
#include "triggers/parent.h"
#include "triggers/several.h"

/* After this many retreats a statement waits with its locks, so that it cannot starve.
 */
#define MAX_RETREATS 16

/*
 * Only this many of a transaction's statements on a table may retreat.  Each takes a
 * subtransaction id, and later ones cannot give up the rows of the earlier.
 */
#define MAX_RETREATING_STATEMENTS 4

static bool
sets_input(const TriggerData *data, const Tree *tree)
{
	Bitmapset *inputs = tree_read_columns(data->tg_relation, tree);
	int attnum = -1;

	while ((attnum = bms_next_member(inputs, attnum)) >= 0)
		if (bms_is_member(attnum - FirstLowInvalidHeapAttributeNumber,
						  data->tg_updatedcols))
			return true;
	return false;
}

bool
tree_statement_passes_by(const TriggerData *data, const Tree *tree)
{
	ListCell *cell;

	if (list_length(tree->table->trees) == 1 ||
		!TRIGGER_FIRED_BY_UPDATE(data->tg_event) || sets_input(data, tree))
		return false;
	foreach(cell, tree->table->trees)
		if (lfirst(cell) != tree && sets_input(data, lfirst(cell)))
			return true;
	return false;
}

/* A new row's parent in a tree whose turns are row locks. */
typedef struct Turn
{
	Tree *tree;
	Datum parent;
	bool is_top;
} Turn;

/* All trees share the id, so any of them can compare two parents. */
static int
compare_turns(const void *left, const void *right)
{
	const Turn *a = left;
	const Turn *b = right;
	int order = ApplySortComparator(a->parent, a->is_top, b->parent, b->is_top,
									&a->tree->keys[TREE_KEY_ID].sort);

	return order != 0 ? order : a->tree->options.number - b->tree->options.number;
}

/* Is the new row's turn under its parent taken in any case, and known by now? */
static bool
takes_parent_turn(Relation rel, const Tree *tree)
{
	return tree->turns == TREE_TURNS_BY_PARENT &&
		   tree->options.stage == TREE_STAGE_READY &&
		   !TupleDescAttr(RelationGetDescr(rel), tree->options.parent - 1)
				->attgenerated;
}

/* The turns of whole scopes come first, since their holders may need any row. */
void
tree_take_turns_in_order(Relation rel, const TreeTable *table, TupleTableSlot *slot)
{
	Turn turns[TREE_MAX_TREES];
	int count = 0;
	ListCell *cell;

	if (list_length(table->trees) == 1)
		return;
	foreach(cell, table->trees)
	{
		Tree *tree = lfirst(cell);

		tree_take_scope_turn(tree, slot);
		if (!takes_parent_turn(rel, tree))
			continue;
		turns[count].tree = tree;
		turns[count].parent =
			tree_key_value(&tree->keys[TREE_KEY_PARENT], slot, &turns[count].is_top);
		count++;
	}
	if (count < 2 || tree_activity(table->root)->uncollected > 1 ||
		!tree_query_writes_one_row())
		return;
	qsort(turns, count, sizeof(Turn), compare_turns);
	for (int i = 0; i < count; i++)
		tree_take_parent_turn(rel, turns[i].tree, slot);
}

bool
tree_will_retreat(const TreeTable *table, const TreeActivity *activity)
{
	return list_length(table->trees) > 1 &&
		   activity->retreating < MAX_RETREATING_STATEMENTS;
}

/* A subtree that was reserved before its row was stored cannot be given up. */
static bool
is_worth_retreating(const TreeActivity *activity)
{
	bool is_worth = false;
	ListCell *cell;

	foreach(cell, tree_logs)
	{
		const TreeLog *log = lfirst(cell);

		if (log->activity != activity || !tree_log_has_pending(log))
			continue;
		if (log->reservation != NULL || !tree_will_retreat(log->tree->table, activity))
			return false;
		is_worth = true;
	}
	return is_worth;
}

/* The logs that borrowed a turn to place a row, the last first. */
static List *
list_borrowers(const TreeActivity *activity)
{
	List *logs = NIL;
	ListCell *cell;

	foreach(cell, tree_logs)
	{
		TreeLog *log = lfirst(cell);

		if (log->activity == activity && log->loan.subxact != InvalidSubTransactionId)
			logs = lcons(log, logs);
	}
	return logs;
}

static void
wait_for_obstacle(const TreeObstacle *obstacle)
{
	if (obstacle->mode != NoLock)
		tree_await_lock(&obstacle->tag, obstacle->mode);
	else
		XactLockTableWait(obstacle->xid, NULL, NULL, XLTW_None);
}

/*
 * Settling ends the loans, as it comes to rely on them.  A retreat undoes that, so they
 * are noted beforehand, and given back before the wait.
 */
static bool
try_settling(TreeActivity *activity, void (*action)(void *), void *argument)
{
	List *borrowers = list_borrowers(activity);
	List *lenders = NIL;
	TreeObstacle obstacle;
	ListCell *log;
	ListCell *lender;

	foreach(log, borrowers)
		lenders = lappend_oid(lenders, ((TreeLog *) lfirst(log))->loan.subxact);
	if (tree_run_or_retreat(action, argument, borrowers != NIL, &obstacle))
		return true;
	forboth(log, borrowers, lender, lenders)
	{
		((TreeLog *) lfirst(log))->loan.subxact = lfirst_oid(lender);
		tree_parent_give_back(lfirst(log));
	}
	wait_for_obstacle(&obstacle);
	return false;
}

void
tree_settle_retreating(TreeActivity *activity, void (*action)(void *), void *argument)
{
	if (is_worth_retreating(activity))
	{
		/* A tool has reserved its row, and a subtransaction could not withdraw that. */
		tree_withdraw();
		activity->retreating++;
		for (int retreats = 0; retreats < MAX_RETREATS; retreats++)
			if (try_settling(activity, action, argument))
				return;
	}
	action(argument);
}
