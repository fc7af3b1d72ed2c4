/*
 * preview.c
 *	  What lies below a key for a reader, with its own changes that are not stored yet.
 *
 * Users' AFTER triggers fire before the ledger is settled.  So a reader sums the
 * pending entries as settling will, but in memory, and adds them to what is stored.
 * A row trigger reads once for each row, so that "preview" is kept, and only
 * extended by the entries that have come since.  README has the argument, under
 * "Reading".
 */
#include "postgres.h"

#include "access/table.h"
#include "journal/activity.h"
#include "miscadmin.h"
#include "rows/report.h"
#include "totals/carry.h"
#include "totals/descent.h"
#include "totals/parking.h"
#include "totals/preview.h"
#include "utils/memutils.h"

/*
 * So few entries are summed anew for each read.  A preview that is kept does not follow
 * what others commit meanwhile.
 */
#define MIN_ENTRIES_KEPT 8

typedef struct TreePreview
{
	MemoryContext context;
	Tree *tree; /* the root's */

	/* The pending entries that a reader's snapshot has shown: */
	int64 shown;
	CommandId last_write; /* the latest command among them */
	TreeEntryCause cause; /* the gravest of their causes */

	/* What the first of those come to: */
	int64 summed;
	TreeSums *changes;
	CommandId first_unseen; /* the command that the earliest climb did not see */

	/* Or, for each total, the keys that were counted since the last write: */
	List *counts;
	uint64 counted_at; /* the number of statements that had begun */
} TreePreview;

/* The ledger's preview, made anew unless it serves this snapshot. */
static TreePreview *
get_preview(TreeLedger *ledger, Tree *tree, Snapshot snapshot)
{
	TreePreview *preview = ledger->preview;
	MemoryContext context;

	if (preview != NULL && ledger->preview_is_valid && preview->tree == tree &&
		preview->shown >= MIN_ENTRIES_KEPT && preview->last_write < snapshot->curcid)
		return preview;
	ledger->preview = NULL;
	if (preview != NULL)
		MemoryContextDelete(preview->context);
	context = AllocSetContextCreate(TopTransactionContext, "nested_tree preview",
									ALLOCSET_SMALL_SIZES);
	preview = MemoryContextAllocZero(context, sizeof(TreePreview));
	preview->context = context;
	preview->tree = tree;
	return ledger->preview = preview;
}

static void
forget_counts(TreePreview *preview)
{
	for (; preview->counts != NIL; preview->counts = list_delete_last(preview->counts))
		tree_sums_free(llast(preview->counts));
}

/* Take in the further entries whose writes the snapshot shows. */
static void
show_entries(TreePreview *preview, TreeLedger *ledger, Snapshot snapshot)
{
	tree_unpark_mentioned(ledger, preview->shown);
	for (; preview->shown < tree_ledger_npending(ledger); preview->shown++)
	{
		const TreeEntry *entry = tree_ledger_pending(ledger, preview->shown);

		CHECK_FOR_INTERRUPTS();
		if (entry->command >= snapshot->curcid)
			break;
		if (entry->command > preview->last_write)
			forget_counts(preview);
		preview->last_write = Max(preview->last_write, entry->command);
		preview->cause = Max(preview->cause, entry->cause);
	}
}

/*
 * Does this entry undo what has been summed?  It does if its row was written after
 * changes had climbed through that key, or if it brings back a key that went.
 */
static bool
outdates_changes(TreePreview *preview, const TreeEntry *entry)
{
	const TreeSum *sum =
		tree_entry_is_link(entry) ? tree_sums_find(preview->changes, entry->key) : NULL;

	if (sum == NULL)
		return false;
	return (sum->births < 0 && entry->sign > 0) ||
		   (entry->command >= preview->first_unseen &&
			!tree_amounts_are_empty(preview->tree, sum->amounts));
}

/* Merge the changes that some further entries make into the preview's. */
static void
merge_changes(TreePreview *preview, const TreeSums *further)
{
	MemoryContext caller = MemoryContextSwitchTo(preview->changes->context);
	ListCell *cell;

	foreach(cell, further->all)
	{
		const TreeSum *change = lfirst(cell);
		TreeSum *sum = tree_sums_enter(preview->changes, change->key);

		CHECK_FOR_INTERRUPTS();
		sum->births += change->births;
		for (int i = 0; i < preview->tree->rules.ntotals; i++)
			tree_amount_accumulate(tree_total_at(preview->tree, i), &sum->amounts[i],
								   change->amounts[i], further->context);
	}
	MemoryContextSwitchTo(caller);
}

/* Bring the preview's changes up to all the entries that it has taken in. */
static void
sum_entries(TreePreview *preview, TreeLedger *ledger, Relation root,
			const TreeView *view)
{
	TreeCarry carry = {.ledger = ledger, .view = *view};
	MemoryContext caller = CurrentMemoryContext;

	for (int64 i = preview->summed; preview->changes != NULL && i < preview->shown; i++)
		if (outdates_changes(preview, tree_ledger_pending(ledger, i)))
		{
			tree_sums_free(preview->changes);
			preview->changes = NULL;
		}
	if (preview->changes == NULL)
	{
		MemoryContextSwitchTo(preview->context);
		preview->changes = tree_sums_create(NULL, preview->tree);
		preview->summed = 0;
		preview->first_unseen = view->snapshot->curcid;
		MemoryContextSwitchTo(caller);
	}
	if (preview->summed == preview->shown)
		return;

	carry.sums = tree_sums_create(root, preview->tree);
	MemoryContextSwitchTo(carry.sums->context);
	carry.side = tree_side_open(preview->tree, AccessShareLock);
	tree_carry(&carry, preview->summed, preview->shown);
	merge_changes(preview, carry.sums);
	preview->summed = preview->shown;
	tree_side_close(carry.side);
	MemoryContextSwitchTo(caller);
	tree_sums_free(carry.sums);
}

/*
 * Are the entries only a part of some moves?  They would then climb a tree that has
 * the other part already, and give a total that the rows never had.
 */
static bool
is_amid_moves(const TreePreview *preview)
{
	return preview->cause == CAUSE_NEW_KEY ||
		   (preview->cause == CAUSE_MOVE &&
			tree_activity(preview->tree->relid)->uncollected > 0);
}

/* Count a total below a key from the rows, unless that was done since the last write.
 */
static TreeAmount
count_once(TreePreview *preview, const TreeDescent *descent, TreeRule *total,
		   const Datum *key)
{
	int place = tree_total_place(preview->tree, total->column);
	uint64 begun = tree_activity(preview->tree->relid)->begun;
	MemoryContext caller = MemoryContextSwitchTo(preview->context);
	TreeSum *sum;

	if (preview->counted_at != begun)
		forget_counts(preview);
	preview->counted_at = begun;
	while (list_length(preview->counts) <= place)
		preview->counts =
			lappend(preview->counts, tree_sums_create(NULL, preview->tree));
	MemoryContextSwitchTo(((TreeSums *) list_nth(preview->counts, place))->context);
	sum = tree_sums_enter(list_nth(preview->counts, place), key);
	if (sum->presence == KEY_NOT_SOUGHT)
		sum->amounts[place] = tree_descend_all(descent, total, key);
	sum->presence = KEY_PRESENT;
	MemoryContextSwitchTo(caller);
	return tree_amount_copy(total, sum->amounts[place]);
}

static TreeAmount
read_exact(const TreeDescent *descent, TreeRule *total, const Datum *key)
{
	TreeAmount amount = tree_descent_kept(descent, total, key);

	if (!tree_amount_is_exact(total, amount))
		(void) tree_descend(descent, total, key, &amount);
	return amount;
}

/* An error can leave the preview half extended, so it is not valid meanwhile. */
static TreeAmount
read_with_pending(TreeLedger *ledger, TreeDescent *descent, TreeRule *total,
				  const Datum *key)
{
	Relation root = tree_open(ledger->root, AccessShareLock);
	Tree *tree = tree_get(root, ledger->number, TREE_FOR_READ);
	TreePreview *preview;
	TreeAmount amount;

	tree_values_require_idle();
	if (tree_total_alike(tree, total) == NULL || tree_ledger_find(tree) != ledger)
		tree_raise_conflict(root);
	preview = get_preview(ledger, tree, descent->view->snapshot);
	ledger->preview_is_valid = false;
	show_entries(preview, ledger, descent->view->snapshot);
	if (is_amid_moves(preview))
		amount = count_once(preview, descent, total, key);
	else
	{
		sum_entries(preview, ledger, root, descent->view);
		descent->pending = preview->changes;
		amount = read_exact(descent, total, key);
	}
	ledger->preview_is_valid = true;
	table_close(root, NoLock);
	return amount;
}

TreeAmount
tree_total_below(TreeSideTable *side, TreeRule *total, Relation leaf, const Datum *key)
{
	TreeView view = {.snapshot = GetActiveSnapshot()};
	TreeDescent descent = {.side = side, .leaf = leaf, .view = &view};
	TreeLedger *ledger = tree_ledger_find(side->tree);

	if (ledger == NULL || !tree_ledger_has_pending(ledger))
		return read_exact(&descent, total, key);
	return read_with_pending(ledger, &descent, total, key);
}
