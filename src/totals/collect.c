/*
 * collect.c
 *	  Entering in the ledger each row version that comes or goes.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "access/tableam.h"
#include "executor/executor.h"
#include "journal/log.h"
#include "storage/lmgr.h"
#include "totals/collect.h"
#include "totals/ledger.h"
#include "totals/safeguards.h"
#include "totals/sums.h"
#include "utils/memutils.h"

/*
 * A statement on a source pins the referenced rows for this many of its rows as they
 * are collected.  It pins the rest at its end, in key order.
 */
#define MAX_PINS_AHEAD 16

/* The prepared expressions serve all rows of a statement. */
static TreeEvaluator evaluator;
static int pins_ahead;

void
tree_collect_release(void)
{
	if (tree_values_are_running())
		return;
	evaluator = (TreeEvaluator){.context = evaluator.context};
	pins_ahead = 0;
	if (evaluator.context != NULL)
		MemoryContextReset(evaluator.context);
}

void
tree_collect_rollback(SubTransactionId subxact)
{
	tree_values_rollback(subxact);
	tree_collect_release();
}

/* The evaluator has room for one row, so an expression may not come back to it. */
static TreeEvaluator *
get_evaluator(void)
{
	tree_values_require_idle();
	if (evaluator.context == NULL)
		evaluator.context = AllocSetContextCreate(
			TopMemoryContext, "nested_tree totals", ALLOCSET_DEFAULT_SIZES);
	return &evaluator;
}

/* One write of a row. */
typedef struct Write
{
	Relation rel;
	Tree *tree;
	TupleTableSlot *before; /* NULL for an insert */
	TupleTableSlot *after;	/* NULL for a delete */
	List *pinned; /* the columns of "after" that reference a row which we pinned */

	/* Of a tree's row: the columns of the totals that skip each version. */
	Bitmapset *skipped_before;
	Bitmapset *skipped_after;
} Write;

/* The version that came if the sign is 1, or that went if it is -1. */
static TreeCountedRow
version_of(const Write *write, int sign)
{
	return (TreeCountedRow){write->rel, write->tree,
							sign > 0 ? write->after : write->before};
}

static Bitmapset *
skipped_in(const Write *write, int sign)
{
	return sign > 0 ? write->skipped_after : write->skipped_before;
}

/* The command that made the write.  Later ones may have begun since. */
static CommandId
command_of(const Write *write)
{
	TupleTableSlot *row = write->after != NULL ? write->after : write->before;
	HeapTupleHeader header = ExecFetchSlotHeapTuple(row, false, NULL)->t_data;

	return write->after != NULL ? HeapTupleHeaderGetCmin(header)
								: HeapTupleHeaderGetCmax(header);
}

/* Does the write change any of these columns?  An insert or a delete does. */
static bool
changes_any(const Write *write, List *columns)
{
	ListCell *cell;

	if (write->before == NULL || write->after == NULL)
		return true;
	foreach(cell, columns)
		if (tree_column_changed(write->before, write->after,
								(AttrNumber) lfirst_int(cell)))
			return true;
	return false;
}

/* Does an update change a column that the rule reads? */
static bool
changes_inputs(const Write *write, const TreeRule *rule)
{
	int attnum = -1;

	Assert(write->before != NULL && write->after != NULL);
	while ((attnum = bms_next_member(rule->inputs, attnum)) >= 0)
		if (tree_column_changed(write->before, write->after, (AttrNumber) attnum))
			return true;
	return false;
}

/* Has a later command of this transaction replaced or deleted the new version? */
static bool
is_superseded(const Write *write)
{
	TupleTableSlot *slot = table_slot_create(write->rel, NULL);
	bool found = table_tuple_fetch_row_version(write->rel, &write->after->tts_tid,
											   SnapshotSelf, slot);

	ExecDropSingleTupleTableSlot(slot);
	return !found;
}

/*
 * Enter what one row version adds under the key in these columns, if there is such a
 * version.
 *
 * The value of a new root or a skipped row counts under no key, but is computed all the
 * same, so that a bad value is refused when it is written.
 */
static void
enter_value(const Write *write, TreeRule *rule, List *columns, int8 sign)
{
	TreeCountedRow row = version_of(write, sign);
	bool has_source = OidIsValid(rule->source);
	bool is_held = !has_source || (sign > 0 && equal(columns, write->pinned));
	TreeEntry entry = {.kind = is_held ? ENTRY_BELOW : ENTRY_REFERENCE,
					   .sign = sign,
					   .column = rule->column};
	Datum key[TREE_MAX_LINK_KEYS];
	bool counts = row.slot != NULL && tree_keys_read(row.slot, columns, key) &&
				  !bms_is_member(rule->column, skipped_in(write, sign));

	if (!counts && (row.slot == NULL || sign < 0 || has_source))
		return;
	entry.amount = tree_total_value(get_evaluator(), rule, row);
	if (!counts || tree_amount_is_empty(rule, entry.amount))
		return;

	/*
	 * A statement in a trigger can remove a row of a source before we come to it.  That
	 * removal may be settled and forgotten, so an extreme must be told again.
	 */
	if (rule->aggregate != TOTAL_SUM && has_source && sign > 0 && is_superseded(write))
		entry.amount.removed = entry.amount.added;
	entry.command = command_of(write);
	(void) tree_keys_read(row.slot, columns, key);
	tree_ledger_add(tree_ledger(write->tree), write->tree, &entry, key);
}

/* Take the old version's value away and add the new one's, if anything differs. */
static void
enter_values(const Write *write, TreeRule *rule, List *columns)
{
	if (!changes_any(write, columns) && !changes_inputs(write, rule) &&
		bms_is_member(rule->column, write->skipped_before) ==
			bms_is_member(rule->column, write->skipped_after))
		return;
	enter_value(write, rule, columns, -1);
	enter_value(write, rule, columns, 1);
}

/* Enter that a row version has come to its parent, or has gone from it. */
static void
enter_link(const Write *write, List *own_key, List *parent_key, int8 sign)
{
	TupleTableSlot *row = version_of(write, sign).slot;
	TreeEntry entry = {.kind = ENTRY_ROOT, .sign = sign};
	Datum key[TREE_MAX_LINK_KEYS];

	if (row == NULL)
		return;
	if (write->before != NULL && write->after != NULL)
		entry.cause = changes_any(write, own_key)	   ? CAUSE_NEW_KEY
					  : changes_any(write, parent_key) ? CAUSE_MOVE
													   : CAUSE_OTHER;
	if (tree_keys_read(row, parent_key, key))
	{
		entry.kind = ENTRY_CHILD;
		entry.parent = key[list_length(parent_key) - 1];
		entry.skipped = skipped_in(write, sign);
	}
	entry.command = command_of(write);
	if (tree_keys_read(row, own_key, key))
		tree_ledger_add(tree_ledger(write->tree), write->tree, &entry, key);
}

/* Does the write change a column that a total reads, to count the row or to skip it? */
static bool
concerns_totals(const Write *write)
{
	ListCell *cell;

	foreach(cell, write->tree->rules.totals)
	{
		const TreeRule *rule = lfirst(cell);

		if ((!OidIsValid(rule->source) && changes_inputs(write, rule)) ||
			(rule->skip != NULL && changes_inputs(write, rule->skip)))
			return true;
	}
	return false;
}

/*
 * Find out which totals skip each version.  Returns whether an update changes that.
 * The row's subtree then goes from its parent or comes to it, and is locked as for a
 * move.  A rebuild needs no such locks, since it keeps writers and pins out of the
 * table.
 */
static bool
find_skips(Write *write)
{
	if (write->before != NULL)
		write->skipped_before =
			tree_totals_skipping(get_evaluator(), version_of(write, -1), NULL);
	if (write->after != NULL)
		write->skipped_after =
			tree_totals_skipping(get_evaluator(), version_of(write, 1), NULL);
	if (write->before == NULL || write->after == NULL ||
		bms_equal(write->skipped_before, write->skipped_after))
		return false;
	if (SAFEGUARD(LOCK_SKIPPED) &&
		!CheckRelationLockedByMe(write->rel, ExclusiveLock, true))
		tree_log_skip_change(write->rel, write->tree, &write->after->tts_tid);
	return true;
}

void
tree_totals_collect(Relation rel, Tree *tree, TupleTableSlot *before,
					TupleTableSlot *after)
{
	Write write = {.rel = rel, .tree = tree, .before = before, .after = after};
	List *own_key = tree_total_at(tree, 0)->key;
	List *parent_key = tree_key_columns(tree, tree->rules.key, true);
	bool relinks = changes_any(&write, own_key) || changes_any(&write, parent_key);
	ListCell *cell;

	if (tree->rules.has_skip && (relinks || concerns_totals(&write)))
		relinks |= find_skips(&write);
	foreach(cell, tree->rules.totals)
		if (!OidIsValid(((TreeRule *) lfirst(cell))->source))
			enter_values(&write, lfirst(cell), parent_key);
	if (relinks)
	{
		enter_link(&write, own_key, parent_key, -1);
		enter_link(&write, own_key, parent_key, 1);
	}
	list_free(parent_key);
	bms_free(write.skipped_before);
	bms_free(write.skipped_after);
}

static Write
write_of(const TriggerData *event, Tree *tree)
{
	Write write = {.rel = event->tg_relation, .tree = tree};

	if (TRIGGER_FIRED_BY_INSERT(event->tg_event))
		write.after = event->tg_trigslot;
	else
		write.before = event->tg_trigslot;
	if (TRIGGER_FIRED_BY_UPDATE(event->tg_event))
		write.after = event->tg_newslot;
	return write;
}

void
tree_totals_collect_event(const TriggerData *event, Tree *tree)
{
	Write write = write_of(event, tree);

	tree_totals_collect(write.rel, tree, write.before, write.after);
}

/*
 * Pin the row that a source's new version references, before the foreign key checks it.
 * The check's lock would overtake a move that is waiting for the row, and a stream of
 * checks would starve that move.  A pin queues behind the move.
 */
static void
pin_ahead(Write *write, List *columns)
{
	Datum key[TREE_MAX_LINK_KEYS];
	TreeSums *sums;
	Relation root;

	if (write->after == NULL || equal(columns, write->pinned) ||
		!changes_any(write, columns) || !tree_keys_read(write->after, columns, key) ||
		pins_ahead >= MAX_PINS_AHEAD)
		return;
	pins_ahead++;
	root = table_open(write->tree->relid, NoLock);
	sums = tree_sums_create(root, write->tree);
	/* A statement on the tree may have only borrowed this pin, and give it back. */
	if (tree_sums_pin(sums, tree_sums_enter(sums, key)) &&
		!tree_log_in_progress(write->tree->table->root))
		write->pinned = columns;
	tree_sums_free(sums);
	table_close(root, NoLock);
}

void
tree_totals_collect_source(const TriggerData *event, Tree *tree)
{
	Write write = write_of(event, tree);
	Relation source = write.rel;
	ListCell *cell;

	foreach(cell, tree->rules.totals)
	{
		TreeRule *rule = lfirst(cell);

		if (rule->source != RelationGetRelid(source))
			continue;
		tree_total_bind_source(rule, source, tree);
		pin_ahead(&write, rule->source_key);
		enter_values(&write, rule, rule->source_key);
	}
}
