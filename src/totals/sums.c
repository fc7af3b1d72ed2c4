/*
 * sums.c
 *	  Amounts by key, in memory, and carrying them up the tree.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "locks/lock.h"
#include "miscadmin.h"
#include "rows/report.h"
#include "rows/row.h"
#include "storage/lmgr.h"
#include "totals/hints.h"
#include "totals/safeguards.h"
#include "totals/sums.h"
#include "utils/memutils.h"

/* A table that holds rows of the tree. */
typedef struct SumsLeaf
{
	Relation rel;
	TreeProbe *rows;	/* NULL if it is a partition that is not attached yet */
	List *parent_key;	/* the attnums of the key, with the parent for the id */
	TreeReader *reader; /* for pinning rows; NULL until needed */
	struct SumsLeaf *next;
} SumsLeaf;

static int
compare_sums(const RBTNode *a, const RBTNode *b, void *sums)
{
	Tree *tree = ((TreeSums *) sums)->tree;

	return tree_keys_compare(tree->keys, tree->rules.key, ((const TreeSum *) a)->key,
							 ((const TreeSum *) b)->key);
}

static void
keep_existing(RBTNode *existing, const RBTNode *proposed, void *sums)
{
}

static RBTNode *
allocate_sum(void *sums)
{
	return MemoryContextAlloc(((TreeSums *) sums)->context, sizeof(TreeSum));
}

TreeSums *
tree_sums_create(Relation root, Tree *tree)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree sums", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	TreeSums *sums = palloc0(sizeof(TreeSums));

	sums->root = root;
	sums->tree = tree;
	sums->context = context;
	sums->evaluator.context = context;
	sums->by_key = rbt_create(sizeof(TreeSum), compare_sums, keep_existing,
							  allocate_sum, NULL, sums);
	MemoryContextSwitchTo(caller);
	return sums;
}

void
tree_sums_free(TreeSums *sums)
{
	for (SumsLeaf *leaf = sums->leaves; leaf != NULL; leaf = leaf->next)
	{
		if (leaf->reader != NULL)
			tree_reader_close(leaf->reader);
		if (leaf->rows != NULL)
			tree_probe_close(leaf->rows);
		table_close(leaf->rel, NoLock);
	}
	MemoryContextDelete(sums->context);
}

TreeSum *
tree_sums_find(TreeSums *sums, const Datum *key)
{
	TreeSum wanted = {.key = key};

	return (TreeSum *) rbt_find(sums->by_key, &wanted.node);
}

TreeSum *
tree_sums_enter(TreeSums *sums, const Datum *key)
{
	TreeSum wanted = {.key = key};
	MemoryContext caller;
	bool is_new;

	if (sums->last != NULL && compare_sums(&sums->last->node, &wanted.node, sums) == 0)
		return sums->last;
	sums->last = (TreeSum *) rbt_insert(sums->by_key, &wanted.node, &is_new);
	if (!is_new)
		return sums->last;

	caller = MemoryContextSwitchTo(sums->context);
	sums->last->key = tree_keys_duplicate(sums->tree->keys, sums->tree->rules.key, key);
	sums->last->amounts = tree_amounts_new(sums->tree);
	sums->all = lappend(sums->all, sums->last);
	MemoryContextSwitchTo(caller);
	return sums->last;
}

List *
tree_sums_sorted(TreeSums *sums)
{
	RBTreeIterator iterator;
	List *sorted = NIL;
	RBTNode *node;

	rbt_begin_iterate(sums->by_key, LeftRightWalk, &iterator);
	while ((node = rbt_iterate(&iterator)) != NULL)
		sorted = lappend(sorted, node);
	return sorted;
}

/*
 * Make a row of the root that has only the key's scope, and is otherwise NULL.  That is
 * enough to route it, since all partition keys are in the scope.
 */
static HeapTuple
row_in_scope(TreeSums *sums, List *scope, const Datum *key)
{
	TupleDesc columns = RelationGetDescr(sums->root);
	Datum *values = palloc0(columns->natts * sizeof(Datum));
	bool *isnull = memset(palloc(columns->natts), true, columns->natts);
	ListCell *cell;

	/* An integer needs no narrowing: its Datum is the same at any width. */
	foreach(cell, scope)
	{
		int column = sums->tree->keys[lfirst_int(cell)].attnum - 1;

		values[column] = key[foreach_current_index(cell)];
		isnull[column] = false;
	}
	return heap_form_tuple(columns, values, isnull);
}

Oid
tree_sums_route(TreeSums *sums, const Datum *key)
{
	Tree *tree = sums->tree;
	List *scope;

	if (!tree->table->partitioned)
		return tree->relid;
	scope = list_copy_head(tree->rules.key, list_length(tree->rules.key) - 1);
	if (sums->routed.key == NULL ||
		tree_keys_compare(tree->keys, scope, sums->routed.key, key) != 0)
	{
		MemoryContext caller;

		/* The scope may change with every row, so free the last one's copy. */
		if (sums->routing == NULL)
			sums->routing = AllocSetContextCreate(sums->context, "nested_tree routing",
												  ALLOCSET_DEFAULT_SIZES);
		MemoryContextReset(sums->routing);
		caller = MemoryContextSwitchTo(sums->routing);
		sums->routed.key = tree_keys_duplicate(tree->keys, scope, key);
		sums->routed.leaf =
			tree_route_stored(sums->root, row_in_scope(sums, scope, key));
		MemoryContextSwitchTo(caller);
	}
	list_free(scope);
	return sums->routed.leaf;
}

/*
 * Return the leaf for an entry, opened if need be, or NULL if no row can have its key.
 */
static SumsLeaf *
leaf_of(TreeSums *sums, TreeSum *sum)
{
	MemoryContext caller;
	SumsLeaf *leaf;
	Tree *tree;

	if (!OidIsValid(sum->leaf) &&
		!OidIsValid(sum->leaf = tree_sums_route(sums, sum->key)))
		return NULL;
	for (leaf = sums->leaves; leaf != NULL; leaf = leaf->next)
		if (RelationGetRelid(leaf->rel) == sum->leaf)
			return leaf->rows != NULL ? leaf : NULL;

	caller = MemoryContextSwitchTo(sums->context);
	leaf = palloc0(sizeof(SumsLeaf));
	leaf->rel = tree_open(sum->leaf, AccessShareLock);
	leaf->next = sums->leaves;
	sums->leaves = leaf;
	tree = tree_lookup(leaf->rel, sums->tree->options.number);
	if (tree != NULL && !tree->table->partitioned && tree->rules.ntotals > 0)
	{
		leaf->rows = tree_probe_rows(leaf->rel, tree, tree->rules.key);
		leaf->parent_key = tree_key_columns(tree, tree->rules.key, true);
	}
	MemoryContextSwitchTo(caller);
	return leaf->rows != NULL ? leaf : NULL;
}

/*
 * The row is found by its key, and then pinned by its id and its whole scope.  The key
 * may lack a column of the scope, and that column can change while we wait.  Then the
 * pin fails, and we find the row again.
 */
bool
tree_sums_pin(TreeSums *sums, TreeSum *sum)
{
	SumsLeaf *leaf = leaf_of(sums, sum);
	MemoryContext caller;
	TreeArena arena;
	bool pinned = false;

	if (leaf == NULL || !SAFEGUARD(PIN))
		return false;
	caller = MemoryContextSwitchTo(sums->context);
	if (leaf->reader == NULL)
	{
		LockRelation(leaf->rel, RowShareLock);
		leaf->reader = palloc(sizeof(TreeReader));
		tree_reader_open(
			leaf->reader, leaf->rel,
			tree_get(leaf->rel, sums->tree->options.number, TREE_FOR_WRITE), false);
	}
	tree_arena_init(&arena, sums->context);
	while (!pinned)
	{
		TreeView view = {.snapshot = leaf->reader->snapshot};
		TreeRow *row;

		tree_probe_start(leaf->rows, sum->key, &view);
		if (tree_probe_next(leaf->rows) == 0)
			break;
		row = tree_row_read(leaf->reader->tree, &arena, leaf->rows->slot);
		pinned = tree_hold_parent(leaf->reader, row, TREE_KEY_ID, TREE_TURNS_NONE);
	}
	MemoryContextSwitchTo(caller);
	return pinned;
}

/* Where a version of a row passes its amounts. */
typedef struct Link
{
	TreeSum *parent; /* NULL for a root */
	Bitmapset *skipped;
} Link;

/* Read the link of the row that was found last, and enter its parent. */
static Link
read_link(TreeSums *sums, const SumsLeaf *leaf)
{
	TreeCountedRow row = {leaf->rel, leaf->rows->tree, leaf->rows->slot};
	Datum key[TREE_MAX_LINK_KEYS];
	Link link = {0};

	if (!tree_keys_read(row.slot, leaf->parent_key, key))
		return link;
	link.parent = tree_sums_enter(sums, key);
	link.skipped = tree_totals_skipping(&sums->evaluator, row, sums->wanted);
	return link;
}

/* Look an entry's row up in the index, and read its link.  Is there such a row? */
static bool
search_index(TreeSums *sums, const SumsLeaf *leaf, const TreeSum *sum,
			 const TreeView *view, Link *now)
{
	TreeProbe *rows = leaf->rows;
	Link latest = {0};
	int found = 0;
	int seen;

	tree_probe_start(rows, sum->key, view);
	while (found != SEEN_BOTH && (seen = tree_probe_next(rows)) != 0)
	{
		Link link = read_link(sums, leaf);

		if (seen & SEEN_NOW)
			*now = link;
		if (seen & SEEN_LATEST)
			latest = link;
		found |= seen;
	}
	if (SAFEGUARD(COMPARE_LINKS) && found != 0 &&
		(found != SEEN_BOTH || now->parent != latest.parent))
		tree_raise_conflict(leaf->rel);
	if (SAFEGUARD(COMPARE_SKIPS) && !bms_equal(now->skipped, latest.skipped))
		tree_raise_conflict(leaf->rel);
	if (sums->uses_hints && found == SEEN_BOTH)
		tree_hint_note(rows, sum->key, &rows->chain);
	return (found & SEEN_NOW) != 0;
}

/*
 * A hint gives only a version that has the key and that both snapshots see.  The key is
 * unique, so the index would give that version and no other.
 */
void
tree_sums_seek(TreeSums *sums, TreeSum *sum, const TreeView *view)
{
	SumsLeaf *leaf = leaf_of(sums, sum);
	Link link = {0};

	Assert(sum->presence == KEY_NOT_SOUGHT);
	sum->presence = KEY_MISSING;
	if (leaf == NULL)
		return;
	if (sums->uses_hints && tree_hint_follow(leaf->rows, sum->key, view))
		link = read_link(sums, leaf);
	else if (!search_index(sums, leaf, sum, view, &link))
		return;
	sum->presence = KEY_PRESENT;
	sum->parent = link.parent;
	sum->skipped = link.skipped;
	if (sum->parent != NULL)
		sum->parent->leaf = sum->leaf;
}

/*
 * The first loop finds the rows on all paths to the top.  In the second, an entry
 * passes its amounts to its parent once all its children have passed theirs.  That
 * never happens to an entry in a cycle, so the loop always ends.
 */
void
tree_sums_climb(TreeSums *sums, const TreeView *view)
{
	MemoryContext caller = MemoryContextSwitchTo(sums->context);
	ListCell *cell;

	foreach(cell, sums->all)
	{
		TreeSum *sum = lfirst(cell);

		if (sum->presence != KEY_NOT_SOUGHT ||
			tree_amounts_are_empty(sums->tree, sum->amounts))
			continue;
		for (; sum != NULL && sum->presence == KEY_NOT_SOUGHT; sum = sum->parent)
		{
			tree_sums_seek(sums, sum, view);
			if (sum->parent != NULL)
				sum->parent->children++;
		}
	}
	foreach(cell, sums->all)
	{
		for (TreeSum *sum = lfirst(cell);
			 sum != NULL && sum->children == 0 && sum->presence == KEY_PRESENT;
			 sum = sum->parent)
		{
			CHECK_FOR_INTERRUPTS();
			sum->children = -1;
			sums->climbed = lappend(sums->climbed, sum);
			if (sum->parent == NULL)
				continue;
			tree_amounts_add(sums->tree, sum->parent->amounts, sum->amounts, 1,
							 sum->skipped);
			Assert(sum->parent->children > 0);
			sum->parent->children--;
		}
	}
	MemoryContextSwitchTo(caller);
}

/* It can if its partition is dropped, or if a temporary table is emptied at commit. */
bool
tree_sums_may_be_stale(const TreeSums *sums)
{
	return sums->tree->table->partitioned ||
		   sums->root->rd_rel->relpersistence == RELPERSISTENCE_TEMP;
}
