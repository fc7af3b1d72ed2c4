/*
 * descent.c
 *	  Finding what lies below a key by asking its children.
 *
 * A key is "opened" if the rows directly below it must be read: its children, and the
 * rows of the source that reference it.  The opened keys are a queue, so depth takes no
 * stack, and a set, so a cycle ends the search.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "rows/report.h"
#include "totals/descent.h"
#include "totals/safeguards.h"
#include "utils/memutils.h"

typedef struct Search
{
	const TreeDescent *descent;
	TreeRule *total;
	const TreeAmount *bound; /* that no value beats; NULL to count from rows alone */
	TreeAmount result;
	bool has_given_up;

	TreeSums *opened; /* the first amount of each is a bound for what lies below it */
	MemoryContext scratch;

	Tree *tree;			  /* the leaf's */
	TreeRule *own;		  /* the total as that has it */
	TreeProbe *children;  /* by the whole scope and the parent */
	Datum *link;		  /* those values for the key that is being opened */
	Relation source;	  /* or NULL */
	TreeProbe *referrers; /* NULL if the source has no index on its foreign key */
} Search;

/* One total's amount in a key's subtotals, with the pending change of it. */
static TreeAmount
with_pending(const TreeDescent *descent, const TreeRule *total, const Datum *key,
			 TreeSubtotals stored)
{
	int place = tree_total_place(descent->side->tree, total->column);
	TreeAmount amount = stored.sums[place];
	const TreeSum *change =
		descent->pending ? tree_sums_find(descent->pending, key) : NULL;

	if (change == NULL)
		return amount;
	/* What is stored under a new key was left by an earlier row. */
	if (change->births > 0)
		amount = (TreeAmount){0};
	place = tree_total_place(descent->pending->tree, total->column);
	tree_amount_merge(total, &amount, change->amounts[place]);
	return amount;
}

TreeAmount
tree_descent_kept(const TreeDescent *descent, const TreeRule *total, const Datum *key)
{
	return with_pending(descent, total, key,
						tree_side_read(descent->side, key, descent->view));
}

/* Can nothing change the result any more?  A value that reaches the bound is the best.
 */
static bool
is_over(const Search *search)
{
	return search->has_given_up ||
		   (search->bound != NULL &&
			!tree_amount_beats(search->total, *search->bound, search->result));
}

/*
 * Above READ COMMITTED a writer gives up if anything that it meets has changed since
 * its snapshot.  Its own move may have brought that here, and then no subtotal of the
 * key knows of the change.
 */
static void
require_current(Search *search, bool is_current)
{
	search->has_given_up |= !is_current && SAFEGUARD(COMPARE_BELOW);
}

/* Does a version with these SEEN_* flags count? */
static bool
counts(Search *search, int seen)
{
	require_current(search, seen == SEEN_BOTH);
	return (seen & SEEN_NOW) != 0;
}

static void
add_to_result(Search *search, TreeAmount amount)
{
	MemoryContext caller = MemoryContextSwitchTo(search->opened->context);

	tree_amount_accumulate(search->total, &search->result, amount, search->scratch);
	MemoryContextSwitchTo(caller);
}

/*
 * Add the value of a source's row that references an opened key.
 *
 * A row that this transaction wrote may be yet to be collected.  Its value can be
 * stored for the key that it references, but not only further up, since a move of that
 * key would then not take it along.
 */
static void
add_referrer(Search *search, const TreeSum *key, TupleTableSlot *slot)
{
	TreeCountedRow row = {search->source, search->descent->side->tree, slot};

	search->has_given_up |=
		search->descent->is_stored && key != linitial(search->opened->all) &&
		TransactionIdIsCurrentTransactionId(tree_version_xmin(slot));
	add_to_result(search,
				  tree_total_value(&search->opened->evaluator, search->total, row));
}

/* Add what lies below a child if that is known, and otherwise open its key. */
static void
ask_child(Search *search, const Datum *key)
{
	const TreeDescent *descent = search->descent;
	TreeAmount below = {0};
	MemoryContext caller;

	if (search->bound != NULL)
	{
		TreeSubtotals stored = tree_side_read(descent->side, key, descent->view);

		require_current(search, stored.is_current);
		below = with_pending(descent, search->total, key, stored);
		if (!tree_amount_beats(search->total, below, search->result))
			return;
		if (tree_amount_is_exact(search->total, below))
		{
			add_to_result(search, (TreeAmount){.added = below.added});
			return;
		}
	}
	caller = MemoryContextSwitchTo(search->opened->context);
	tree_sums_enter(search->opened, key)->amounts[0] =
		tree_amount_copy(search->total, below);
	MemoryContextSwitchTo(caller);
}

static void
add_child(Search *search)
{
	TreeCountedRow row = {search->descent->leaf, search->tree, search->children->slot};
	TreeEvaluator *evaluator = &search->opened->evaluator;
	Datum key[TREE_MAX_LINK_KEYS];

	if (tree_total_skips(evaluator, search->own, row))
		return;
	if (search->source == NULL)
		add_to_result(search, tree_total_value(evaluator, search->own, row));
	if (tree_keys_read(row.slot, search->own->key, key))
		ask_child(search, key);
}

/* Read the rows that lie directly below an opened key. */
static void
open_key(Search *search, const TreeSum *sum)
{
	const TreeView *view = search->descent->view;
	int seen;

	if (search->referrers != NULL)
	{
		tree_probe_start(search->referrers, sum->key, view);
		while (!is_over(search) && (seen = tree_probe_next(search->referrers)) != 0)
		{
			if (counts(search, seen))
				add_referrer(search, sum, search->referrers->slot);
			MemoryContextReset(search->scratch);
		}
	}
	search->link[search->tree->options.nscope] =
		sum->key[list_length(search->tree->rules.key) - 1];
	tree_probe_start(search->children, search->link, view);
	while (!is_over(search) && (seen = tree_probe_next(search->children)) != 0)
	{
		if (counts(search, seen))
			add_child(search);
		MemoryContextReset(search->scratch);
	}
}

/* Without an index, one scan of the source serves all the opened keys. */
static void
scan_source(Search *search)
{
	TreeTableScan scan = tree_table_scan(search->source, *search->descent->view);
	MemoryContext caller = MemoryContextSwitchTo(search->scratch);

	while (tree_table_next(&scan))
	{
		Datum key[TREE_MAX_LINK_KEYS];
		const TreeSum *sum;

		if (tree_keys_read(scan.slot, search->total->source_key, key) &&
			(sum = tree_sums_find(search->opened, key)) != NULL &&
			counts(search, scan.seen))
			add_referrer(search, sum, scan.slot);
		MemoryContextReset(search->scratch);
	}
	MemoryContextSwitchTo(caller);
}

/*
 * Prepare to list children.  Their index begins with the whole scope, of which the key
 * may have only a part, so we take the scope from the key's row.  Returns false if
 * there is no such row, or it has no scope.
 */
static bool
open_children(Search *search, const Datum *key)
{
	Relation leaf = search->descent->leaf;
	Tree *tree = search->tree;
	TreeProbe *rows = tree_probe_rows(leaf, tree, tree->rules.key);
	List *shape = tree_link_shape(tree);
	Datum link[TREE_MAX_LINK_KEYS];
	int seen;

	tree_probe_start(rows, key, search->descent->view);
	while (search->link == NULL && (seen = tree_probe_next(rows)) != 0)
		if ((seen & SEEN_LATEST) &&
			tree_keys_read(rows->slot, tree_key_columns(tree, shape, false), link))
			search->link = tree_keys_duplicate(tree->keys, shape, link);
	tree_probe_close(rows);
	if (search->link == NULL)
		return false;
	search->children =
		tree_probe_open_many(leaf, tree, shape, tree_key_columns(tree, shape, true));
	if (search->children != NULL)
		return true;
	tree_require_whole(leaf, tree->table);
	elog(ERROR, "a whole tree has no index on its parent column");
}

/*
 * Open the source.  A rewrite hides its rows from older snapshots, and its owner may
 * have withheld them.  Either is an error for a reader, and makes a writer give up.
 */
static void
open_source(Search *search)
{
	TreeRule *total = search->total;
	Tree *tree = search->descent->side->tree;
	Snapshot snapshot = search->descent->view->snapshot;

	search->source = tree_open(total->source, AccessShareLock);
	tree_total_bind_source(total, search->source, tree);
	if (search->descent->is_stored)
		search->has_given_up |=
			!tree_may_read_source(total, tree_owner(total->table)) ||
			tree_side_is_newer(search->source, snapshot);
	else
	{
		tree_total_require_readable(total);
		tree_side_require_older(search->source, snapshot);
	}
	search->referrers =
		tree_probe_open_many(search->source, tree, tree->rules.key, total->source_key);
}

/* Open each key in the queue, unless a value as good as its bound has been found. */
static void
open_all(Search *search)
{
	MemoryContext caller = MemoryContextSwitchTo(search->scratch);

	for (int i = 0; i < list_length(search->opened->all) && !is_over(search); i++)
	{
		const TreeSum *sum = list_nth(search->opened->all, i);

		if (i == 0 || search->bound == NULL ||
			tree_amount_beats(search->total, sum->amounts[0], search->result))
			open_key(search, sum);
	}
	MemoryContextSwitchTo(caller);
	if (search->source != NULL && search->referrers == NULL && !is_over(search))
		scan_source(search);
}

/* Run a search, and copy its result into the current memory context. */
static void
run(Search *search, const Datum *key)
{
	const TreeDescent *descent = search->descent;
	MemoryContext caller;

	if (is_over(search))
		return;
	search->tree =
		tree_get(descent->leaf, descent->side->tree->options.number, TREE_FOR_READ);
	search->own = tree_total_alike(search->tree, search->total);
	if (search->own == NULL)
		tree_raise_conflict(descent->leaf);
	search->opened = tree_sums_create(NULL, descent->side->tree);
	caller = MemoryContextSwitchTo(search->opened->context);
	search->scratch = AllocSetContextCreate(CurrentMemoryContext, "nested_tree descent",
											ALLOCSET_DEFAULT_SIZES);
	(void) tree_sums_enter(search->opened, key);
	if (OidIsValid(search->total->source))
		open_source(search);
	if (open_children(search, key))
	{
		open_all(search);
		tree_probe_close(search->children);
	}
	else
		search->has_given_up |= descent->is_stored;

	if (search->referrers != NULL)
		tree_probe_close(search->referrers);
	if (search->source != NULL)
		table_close(search->source, NoLock);
	MemoryContextSwitchTo(caller);
	search->result = tree_amount_copy(search->total, search->result);
	tree_sums_free(search->opened);
}

bool
tree_descend(const TreeDescent *descent, TreeRule *total, const Datum *key,
			 TreeAmount *amount)
{
	Search search = {.descent = descent, .total = total, .bound = amount};

	Assert(total->aggregate != TOTAL_SUM);
	run(&search, key);
	Assert(descent->is_stored || !search.has_given_up);
	if (!search.has_given_up)
		*amount = search.result;
	return !search.has_given_up;
}

TreeAmount
tree_descend_all(const TreeDescent *descent, TreeRule *total, const Datum *key)
{
	Search search = {.descent = descent, .total = total};

	Assert(!descent->is_stored);
	run(&search, key);
	return search.result;
}

/* Without an index we say yes, which is always safe. */
bool
tree_source_references(TreeRule *total, Tree *tree, const Datum *key,
					   const TreeView *view)
{
	Relation source = tree_open(total->source, AccessShareLock);
	TreeProbe *referrers;
	int seen = SEEN_LATEST;

	tree_total_bind_source(total, source, tree);
	referrers = tree_probe_open_many(source, tree, tree->rules.key, total->source_key);
	if (referrers != NULL)
	{
		tree_probe_start(referrers, key, view);
		while ((seen = tree_probe_next(referrers)) == SEEN_NOW)
			continue;
		tree_probe_close(referrers);
	}
	table_close(source, NoLock);
	return seen != 0;
}
