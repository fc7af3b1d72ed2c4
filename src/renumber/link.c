/*
 * link.c
 *	  Linking all the rows of a table by their parent column.
 *
 * One sort brings each family together, in sibling order.  Then each row searches the
 * families for its own children.  Most rows are leaves, so there are far fewer families
 * than rows.
 *
 * The order of the families does not matter, so they are sorted by a hash of the parent
 * first.  That decides most comparisons without reading the rows, which are too many
 * for the processor's cache.  The keys themselves break ties.  So an id's type needs
 * only to be sortable, and colliding hashes make this slower only by a constant factor.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "renumber/link.h"
#include "utils/memutils.h"

typedef struct Child
{
	uint32 hash; /* of the row's scope and parent */
	TreeRow *row;
} Child;

/* Compare a child's scope and parent with a row's link, whose hash is given. */
static inline int
compare_family(Tree *tree, const Child *child, uint32 hash, const TreeRow *row, int key)
{
	if (child->hash != hash)
		return child->hash < hash ? -1 : 1;
	return tree_compare_links(tree, child->row, TREE_KEY_PARENT, row, key);
}

static inline int
compare_children(const Child *a, const Child *b, TreeForest *forest)
{
	int order = compare_family(forest->tree, a, b->hash, b->row, TREE_KEY_PARENT);

	if (order != 0)
		return order;
	return forest->reordered ? tree_compare_sorted(forest->tree, a->row, b->row)
							 : tree_compare_placed(forest->tree, a->row, b->row);
}

#define ST_SORT sort_children
#define ST_ELEMENT_TYPE Child
#define ST_COMPARE(a, b, forest) compare_children(a, b, forest)
#define ST_COMPARE_ARG_TYPE TreeForest
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

/* Hash in a scratch context, since a hash function may leak a copy of its argument. */
static uint32
hash_link(Tree *tree, const TreeRow *row, int key, MemoryContext scratch)
{
	MemoryContext caller = MemoryContextSwitchTo(scratch);
	uint32 hash = tree_link_hash(tree, row, key);

	MemoryContextSwitchTo(caller);
	MemoryContextReset(scratch);
	return hash;
}

/*
 * Link each sorted child to its next sibling, and compact the array to the eldest child
 * of each family.  Returns the number of families.
 */
static int64
chain_families(TreeForest *forest, Child *children)
{
	int64 nfamilies = 0;
	Child elder = {0};

	for (int64 i = 0; i < forest->nrows; i++)
	{
		Child child = children[i];

		CHECK_FOR_INTERRUPTS();
		if (i > 0 && compare_family(forest->tree, &elder, child.hash, child.row,
									TREE_KEY_PARENT) == 0)
			elder.row->next = child.row;
		else
			children[nfamilies++] = child;
		elder = child;
	}
	return nfamilies;
}

/* Return a row's eldest child, or NULL.  "hash" is that of the row's scope and id. */
static TreeRow *
find_family(Tree *tree, const Child *families, int64 nfamilies, const TreeRow *parent,
			uint32 hash)
{
	int64 low = 0;
	int64 high = nfamilies;

	while (low < high)
	{
		int64 middle = low + (high - low) / 2;
		int order = compare_family(tree, &families[middle], hash, parent, TREE_KEY_ID);

		if (order == 0)
			return families[middle].row;
		if (order < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return NULL;
}

/* Make a chain of siblings the children of a row. */
static void
adopt(TreeRow *parent, TreeRow *eldest)
{
	Assert(parent->children == NULL && eldest->parent == NULL);
	parent->children = eldest;
	for (TreeRow *child = eldest; child != NULL; child = child->next)
	{
		CHECK_FOR_INTERRUPTS();
		child->parent = parent;
	}
}

static int
compare_parents(const void *a, const void *b, void *tree)
{
	return tree_compare_links(tree, lfirst((const ListCell *) a), TREE_KEY_PARENT,
							  lfirst((const ListCell *) b), TREE_KEY_PARENT);
}

/*
 * Deal with the families that no row has adopted.  Those whose parent is NULL are
 * roots, and get a top.  The others are orphans, and are returned.
 */
static List *
link_tops(TreeForest *forest, const Child *families, int64 nfamilies)
{
	List *unadopted = NIL;
	List *orphans = NIL;
	ListCell *cell;

	for (int64 i = 0; i < nfamilies; i++)
	{
		CHECK_FOR_INTERRUPTS();
		if (families[i].row->parent == NULL)
			unadopted = lappend(unadopted, families[i].row);
	}
	/* Sort them by key, so that messages do not list rows in the order of a hash. */
	if (unadopted != NIL)
		qsort_interruptible(list_head(unadopted), list_length(unadopted),
							sizeof(ListCell), compare_parents, forest->tree);

	foreach(cell, unadopted)
	{
		TreeRow *row = lfirst(cell);

		CHECK_FOR_INTERRUPTS();
		if (tree_row_is_null(row, TREE_KEY_PARENT))
		{
			forest->tops =
				lappend(forest->tops, tree_row_top(forest->tree, &forest->arena, row));
			adopt(llast(forest->tops), row);
		}
		else
			for (; row != NULL; row = row->next)
				orphans = lappend(orphans, row);
	}
	list_free(unadopted);
	return orphans;
}

List *
tree_link_rows(TreeForest *forest)
{
	Tree *tree = forest->tree;
	Child *children = palloc_extended(forest->nrows * sizeof(Child), MCXT_ALLOC_HUGE);
	MemoryContext scratch = AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree hashing", ALLOCSET_SMALL_SIZES);
	int64 nfamilies;
	List *orphans;

	for (int64 i = 0; i < forest->nrows; i++)
	{
		TreeRow *row = tree_forest_row(forest, i);

		CHECK_FOR_INTERRUPTS();
		children[i] = (Child){hash_link(tree, row, TREE_KEY_PARENT, scratch), row};
	}
	sort_children(children, forest->nrows, forest);
	nfamilies = chain_families(forest, children);

	for (int64 i = 0; i < forest->nrows; i++)
	{
		TreeRow *row = tree_forest_row(forest, i);
		TreeRow *eldest;

		CHECK_FOR_INTERRUPTS();
		/* A stored row whose id is NULL must not adopt the roots. */
		if (tree_row_is_null(row, TREE_KEY_ID))
			continue;
		eldest = find_family(tree, children, nfamilies, row,
							 hash_link(tree, row, TREE_KEY_ID, scratch));
		/* tree_check may meet duplicate ids.  The first such row gets the children. */
		if (eldest != NULL && eldest->parent == NULL)
			adopt(row, eldest);
	}
	orphans = link_tops(forest, children, nfamilies);
	MemoryContextDelete(scratch);
	pfree(children);
	return orphans;
}
