/*
 * unplaced.c
 *	  Listing a parent's unplaced children in order, in bounded memory.
 *
 * A list must last over many commits, which the server's sorts do not.  So it is
 * kept in memory, and when that is full, the younger half is left for another list.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "miscadmin.h"
#include "online/unplaced.h"
#include "utils/datum.h"
#include "utils/memutils.h"

#define MIN_BYTES ((Size) 8 * 1024 * 1024)
#define MAX_ROWS (1 << 26)

void
tree_siblings_init(TreeSiblings *siblings, MemoryContext context)
{
	*siblings =
		(TreeSiblings){.bounds = AllocSetContextCreate(context, "nested_tree siblings",
													   ALLOCSET_DEFAULT_SIZES)};
	tree_arena_init(
		&siblings->arena,
		AllocSetContextCreate(context, "nested_tree siblings", ALLOCSET_DEFAULT_SIZES));
}

void
tree_siblings_reset(TreeSiblings *siblings)
{
	siblings->count = siblings->next = 0;
	siblings->after = NULL;
	MemoryContextReset(siblings->bounds);
}

/* Free the listed rows, and start a new list. */
static void
empty(TreeSiblings *siblings)
{
	MemoryContextReset(siblings->arena.context);
	tree_arena_init(&siblings->arena, siblings->arena.context);
	siblings->count = 0;
	siblings->capacity = 64;
	siblings->rows = MemoryContextAlloc(siblings->arena.context,
										siblings->capacity * sizeof(TreeRow *));
}

static void
append(TreeSiblings *siblings, TreeReader *reader)
{
	if (siblings->count == siblings->capacity)
	{
		siblings->capacity *= 2;
		siblings->rows =
			repalloc(siblings->rows, siblings->capacity * sizeof(TreeRow *));
	}
	siblings->rows[siblings->count++] =
		tree_row_read(reader->tree, &siblings->arena, reader->slot);
}

static int
compare_rows(const void *a, const void *b, void *tree)
{
	return tree_compare_sorted(tree, *(TreeRow *const *) a, *(TreeRow *const *) b);
}

static void
sort(TreeSiblings *siblings, Tree *tree)
{
	qsort_interruptible(siblings->rows, siblings->count, sizeof(TreeRow *),
						compare_rows, tree);
}

/*
 * Keep only the elder half of the list.  An arena can only be freed whole, so the rows
 * that stay are read again.
 */
static void
drop_younger_half(TreeSiblings *siblings, TreeReader *reader)
{
	int count = (siblings->count + 1) / 2;
	ItemPointerData *addresses =
		MemoryContextAlloc(siblings->bounds, count * sizeof(ItemPointerData));

	sort(siblings, reader->tree);
	for (int i = 0; i < count; i++)
		addresses[i] = siblings->rows[i]->tid;
	empty(siblings);
	for (int i = 0; i < count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		if (!table_tuple_fetch_row_version(reader->rel, &addresses[i], reader->snapshot,
										   reader->slot))
			elog(ERROR, "a row has vanished from a snapshot");
		append(siblings, reader);
	}
	pfree(addresses);
	siblings->is_cut = true;
}

/* Does the row in the reader's slot sort between these, either of which may be NULL? */
static bool
lies_between(TreeReader *reader, const TreeRow *after, const TreeRow *last)
{
	TreeArena arena;
	const TreeRow *row;

	if (after == NULL && last == NULL)
		return true;
	MemoryContextReset(CurrentMemoryContext);
	tree_arena_init(&arena, CurrentMemoryContext);
	row = tree_row_read(reader->tree, &arena, reader->slot);
	return (after == NULL || tree_compare_sorted(reader->tree, after, row) < 0) &&
		   (last == NULL || tree_compare_sorted(reader->tree, row, last) <= 0);
}

/* Copy a row with its keys to memory that outlives the list. */
static TreeRow *
copy_keys(TreeSiblings *siblings, const Tree *tree, const TreeRow *row)
{
	MemoryContext caller = MemoryContextSwitchTo(siblings->bounds);
	TreeRow *copy = memcpy(palloc(tree_row_size(tree)), row, tree_row_size(tree));
	Datum *keys = tree_row_keys(tree, copy);

	for (int i = 0; i < tree->nkeys; i++)
		if (!tree_row_is_null(row, i))
			keys[i] = datumCopy(keys[i], tree->keys[i].by_value, tree->keys[i].length);
	MemoryContextSwitchTo(caller);
	return copy;
}

bool
tree_siblings_list(TreeSiblings *siblings, TreeReader *reader, const TreeRow *parent,
				   int64 limit)
{
	Tree *tree = reader->tree;
	Size room = Max((Size) maintenance_work_mem * 1024 / 4 * 3, MIN_BYTES);
	const TreeRow *last = NULL;
	TreePosition none;

	if (siblings->next > 0)
		siblings->after = copy_keys(siblings, tree, siblings->rows[siblings->next - 1]);
	empty(siblings);
	siblings->next = 0;
	siblings->is_cut = false;
	siblings->has_addresses = true;

	tree_position_clear(tree, &none);
	tree_read_siblings(reader, parent, BTEqualStrategyNumber, &none);
	while (tree_read_next_sibling(reader, BTEqualStrategyNumber))
	{
		if (limit-- == 0)
			return false;
		if (!lies_between(reader, siblings->after, last))
			continue;
		append(siblings, reader);
		if (siblings->count > 1 &&
			(MemoryContextMemAllocated(siblings->arena.context, false) > room ||
			 siblings->count == MAX_ROWS))
		{
			drop_younger_half(siblings, reader);
			last = siblings->rows[siblings->count - 1];
		}
	}
	sort(siblings, tree);
	return true;
}
