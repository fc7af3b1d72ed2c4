/*
 * verify.c
 *	  Looking for what would stop an online attach, in bounded memory.
 *
 * From each row we climb through the id index, until we reach a row whose depth is
 * known.  Only the depths of parents are remembered.  When memory is full they are all
 * forgotten, which only makes some later climbs longer.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "online/verify.h"
#include "rows/reader.h"
#include "rows/report.h"
#include "rows/row.h"
#include "storage/cycle.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"
#include "utils/tuplesort.h"
#include "utils/typcache.h"

/* The depth of a row that is in a cycle or below one.  Adding 1 leaves it negative. */
#define NO_DEPTH (-2)

/* A climb stops here: such a path is too deep, whether or not it ends in a cycle. */
#define LONGEST_PATH 100000

/* The depths get this much memory, however low maintenance_work_mem is. */
#define MIN_BYTES ((Size) 8 * 1024 * 1024)

/* Memory and the clock are checked after this many rows. */
#define ROWS_PER_CLOCK 1024

/* Only this many orphans, and as many rows in cycles, are copied for the message. */
#define MAX_KEPT 10000

typedef struct Ancestor
{
	ItemPointerData tid;
	uint32 flags; /* for the search for cycles */
	int depth;
} Ancestor;

typedef struct Verifier
{
	Tree *tree;
	TreeReader reader;
	MemoryContext memory; /* holds "ancestors" */
	HTAB *ancestors;
	TreeArena scratch; /* for the rows of one climb */
	List *path;		   /* the rows that the current climb has passed, lowest first */
	TreeRow *reached;  /* the parent of the last of those, or NULL */
	TreeArena flawed;  /* holds the rows of the next two lists */
	List *orphans;
	List *cyclic;
	int depth;		/* the greatest so far */
	bool misplaced; /* does some row's position not lie under its parent's? */
} Verifier;

static void
forget_ancestors(Verifier *verifier)
{
	HASHCTL control = {.keysize = sizeof(ItemPointerData),
					   .entrysize = sizeof(Ancestor),
					   .hcxt = verifier->memory};

	MemoryContextReset(verifier->memory);
	verifier->ancestors = hash_create("nested_tree ancestors", 1024, &control,
									  HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
}

/* Find or make the entry for a row that has children. */
static Ancestor *
find_ancestor(Verifier *verifier, const TreeRow *row)
{
	bool found;
	Ancestor *ancestor =
		hash_search(verifier->ancestors, &row->tid, HASH_ENTER, &found);

	if (!found)
		*ancestor = (Ancestor){.tid = row->tid, .depth = NO_DEPTH};
	return ancestor;
}

/*
 * Append a lasting copy of the row to a list of flaws, and return it.  Past MAX_KEPT
 * the last copy is repeated, so that the list's length is still the count.
 */
static TreeRow *
note_flaw(Verifier *verifier, List **list, TreeRow *row)
{
	TreeReader *reader = &verifier->reader;
	MemoryContext caller = MemoryContextSwitchTo(verifier->flawed.context);

	if (list_length(*list) >= MAX_KEPT)
		row = llast(*list);
	else if (tree_fetch_version(reader->rel, &row->tid, reader->snapshot, reader->slot))
		row = tree_row_read(verifier->tree, &verifier->flawed, reader->slot);
	*list = lappend(*list, row);
	MemoryContextSwitchTo(caller);
	return row;
}

/*
 * Read a row's parent into the scratch memory.  Returns NULL for a root or an orphan.
 */
static TreeRow *
read_parent(Verifier *verifier, const TreeRow *row)
{
	if (!tree_read_row(&verifier->reader, row, TREE_KEY_PARENT))
		return NULL;
	return tree_row_read(verifier->tree, &verifier->scratch, verifier->reader.slot);
}

/* The callback of the search for cycles, which has just come to verifier->reached. */
static void *
nth_parent(void *context, void *ancestor, int n)
{
	Verifier *verifier = context;

	if (n > 0)
		return NULL;
	Assert(ItemPointerEquals(&((Ancestor *) ancestor)->tid, &verifier->reached->tid));
	verifier->path = lappend(verifier->path, verifier->reached);
	if (list_length(verifier->path) > LONGEST_PATH)
		tree_raise_misfit(verifier->reader.rel, verifier->tree,
						  linitial(verifier->path), LONGEST_PATH, TREE_TOO_DEEP);
	verifier->reached = read_parent(verifier, verifier->reached);
	return verifier->reached ? find_ancestor(verifier, verifier->reached) : NULL;
}

/*
 * Return the depth of a row that has children, or NO_DEPTH.  Notes a new cycle above
 * it.
 */
static int
depth_of(Verifier *verifier, TreeRow *row)
{
	Ancestor *start = find_ancestor(verifier, row);
	int ncyclic;
	int depth;
	ListCell *cell;

	verifier->path = NIL;
	verifier->reached = row;
	ncyclic = list_length(
		tree_find_cycle(start, offsetof(Ancestor, flags), nth_parent, verifier));
	if (verifier->path == NIL)
		return start->depth;

	/*
	 * A cycle is the end of the path.  The hint is special for a row that is its own
	 * parent.
	 */
	for_each_from(cell, verifier->path, list_length(verifier->path) - ncyclic)
	{
		TreeRow *cyclic = note_flaw(verifier, &verifier->cyclic, lfirst(cell));

		if (ncyclic == 1)
			cyclic->parent = cyclic;
	}
	depth = verifier->reached ? find_ancestor(verifier, verifier->reached)->depth : 0;
	for (int i = list_length(verifier->path) - 1; i >= 0 && depth != NO_DEPTH; i--)
		find_ancestor(verifier, list_nth(verifier->path, i))->depth = ++depth;
	return depth;
}

/* Check one row's parent, depth and position.  Returns whether it has a position. */
static bool
verify_row(Verifier *verifier, TupleTableSlot *slot)
{
	Tree *tree = verifier->tree;
	TreeRow *row = tree_row_read(tree, &verifier->scratch, slot);
	TreeRow *parent = read_parent(verifier, row);
	int depth = parent != NULL ? depth_of(verifier, parent) + 1 : 1;

	if (parent == NULL && !tree_row_is_null(row, TREE_KEY_PARENT))
		note_flaw(verifier, &verifier->orphans, row);
	if (depth > TREE_DEEPEST)
		tree_raise_misfit(verifier->reader.rel, tree, row, depth, TREE_TOO_DEEP);
	verifier->depth = Max(verifier->depth, depth);
	/* The encoding has no columns while the tree column is yet to be added. */
	if (tree->options.encoding->ncolumns == 0 || !(row->flags & ROW_PLACED))
		return false;
	if (parent == NULL)
		parent = tree_row_top(tree, &verifier->scratch, row);
	verifier->misplaced |= !tree->options.encoding->is_child(
		&tree->options.shape, &row->position, &parent->position);
	return true;
}

static int
compare_orphans(const void *a, const void *b, void *tree)
{
	const TreeRow *first = lfirst((const ListCell *) a);
	const TreeRow *second = lfirst((const ListCell *) b);
	int order =
		tree_compare_links(tree, first, TREE_KEY_PARENT, second, TREE_KEY_PARENT);

	return order != 0 ? order : tree_compare_sorted(tree, first, second);
}

/* Raise the error for the orphans or the cycles found so far, if there are any. */
static void
raise_flaws(Verifier *verifier)
{
	Relation rel = verifier->reader.rel;

	if (verifier->orphans != NIL)
	{
		qsort_interruptible(list_head(verifier->orphans),
							Min(list_length(verifier->orphans), MAX_KEPT),
							sizeof(ListCell), compare_orphans, verifier->tree);
		tree_raise_orphans(rel, verifier->tree, verifier->orphans, verifier->cyclic);
	}
	if (verifier->cyclic != NIL)
		tree_raise_cycle(rel, verifier->tree, verifier->cyclic, true);
}

/* Check all the rows, and return the number of those that have a position. */
static int64
verify_rows(TreeOnline *online, Verifier *verifier)
{
	Relation rel = verifier->reader.rel;
	TreeTableScan scan =
		tree_table_scan(rel, (TreeView){.snapshot = verifier->reader.snapshot});
	MemoryContext scratch = AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree verify", ALLOCSET_DEFAULT_SIZES);
	Size limit = Max((Size) maintenance_work_mem * 1024 / 4 * 3, MIN_BYTES);
	int64 placed = 0;

	for (int64 done = 1; tree_table_next(&scan); done++)
	{
		MemoryContext caller = MemoryContextSwitchTo(scratch);

		tree_arena_init(&verifier->scratch, scratch);
		placed += verify_row(verifier, scan.slot);
		MemoryContextSwitchTo(caller);
		MemoryContextReset(scratch);
		if (done % ROWS_PER_CLOCK != 0)
			continue;
		if (MemoryContextMemAllocated(verifier->memory, true) > limit)
		{
			/* Raise now, or a cycle would be found and counted a second time. */
			raise_flaws(verifier);
			forget_ancestors(verifier);
		}
		if (tree_step_report_is_due(online))
			ereport(NOTICE, errmsg("checked %lld rows of table \"%s\"",
								   (long long) done, RelationGetRelationName(rel)));
	}
	return placed;
}

/*
 * Sort the placed rows by parent, scope and position.  Only those and the keys are
 * kept.
 */
static Tuplesortstate *
sort_placed_rows(TreeReader *reader)
{
	const Tree *tree = reader->tree;
	TupleDesc columns = RelationGetDescr(reader->rel);
	AttrNumber position = tree->options.columns[0];
	int nsorted = tree->options.nscope + 2;
	AttrNumber sorted[TREE_MAX_SCOPE + 2];
	Oid operators[TREE_MAX_SCOPE + 2];
	Oid collations[TREE_MAX_SCOPE + 2];
	bool nulls_first[TREE_MAX_SCOPE + 2] = {false};
	TreeTableScan scan =
		tree_table_scan(reader->rel, (TreeView){.snapshot = reader->snapshot});
	TupleTableSlot *keys = MakeSingleTupleTableSlot(columns, &TTSOpsVirtual);
	Tuplesortstate *sort;

	for (int i = 0; i < nsorted; i++)
	{
		const TreeKey *key = i < nsorted - 1 ? &tree->keys[TREE_KEY_PARENT + i] : NULL;

		sorted[i] = key != NULL ? key->attnum : position;
		operators[i] = lookup_type_cache(key ? key->column_type : tree->column_types[0],
										 TYPECACHE_LT_OPR)
						   ->lt_opr;
		collations[i] = key != NULL ? key->sort.ssup_collation : InvalidOid;
	}
	sort =
		tuplesort_begin_heap(columns, nsorted, sorted, operators, collations,
							 nulls_first, maintenance_work_mem, NULL, TUPLESORT_NONE);

	while (tree_table_next(&scan))
	{
		if (slot_attisnull(scan.slot, position))
			continue;
		ExecStoreAllNullTuple(keys);
		for (int i = 0; i <= tree->nkeys; i++)
		{
			AttrNumber attnum = i < tree->nkeys ? tree->keys[i].attnum : position;

			keys->tts_values[attnum - 1] =
				slot_getattr(scan.slot, attnum, &keys->tts_isnull[attnum - 1]);
		}
		tuplesort_puttupleslot(sort, keys);
	}
	ExecDropSingleTupleTableSlot(keys);
	tuplesort_performsort(sort);
	return sort;
}

/*
 * Do the placed children of each parent have distinct positions, in the tree's order?
 */
static bool
siblings_are_in_order(TreeReader *reader)
{
	Tree *tree = reader->tree;
	Tuplesortstate *sort = sort_placed_rows(reader);
	TupleTableSlot *slot =
		MakeSingleTupleTableSlot(RelationGetDescr(reader->rel), &TTSOpsMinimalTuple);
	MemoryContext contexts[2];
	const TreeRow *elder = NULL;
	bool in_order = true;

	/* Rows are read into two contexts in turn, so the previous one stays valid. */
	for (int i = 0; i < 2; i++)
		contexts[i] = AllocSetContextCreate(CurrentMemoryContext, "nested_tree sibling",
											ALLOCSET_DEFAULT_SIZES);
	for (int i = 0; in_order && tuplesort_gettupleslot(sort, true, false, slot, NULL);
		 i = !i)
	{
		MemoryContext caller = MemoryContextSwitchTo(contexts[i]);
		const TreeRow *row;
		TreeArena arena;

		CHECK_FOR_INTERRUPTS();
		MemoryContextReset(contexts[i]);
		tree_arena_init(&arena, contexts[i]);
		row = tree_row_read(tree, &arena, slot);
		if (elder != NULL &&
			tree_compare_links(tree, elder, TREE_KEY_PARENT, row, TREE_KEY_PARENT) == 0)
			in_order =
				!tree->options.encoding->equal(&elder->position, &row->position) &&
				(tree->options.order.ncolumns == 0 ||
				 tree_compare_sorted(tree, elder, row) <= 0);
		elder = row;
		MemoryContextSwitchTo(caller);
	}
	ExecDropSingleTupleTableSlot(slot);
	tuplesort_end(sort);
	return in_order;
}

int64
tree_online_verify(TreeOnline *online, Relation rel, Tree *tree)
{
	int32 max_depth = tree->options.shape.max_depth;
	Verifier verifier = {.tree = tree};
	int64 placed;

	verifier.memory = AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree ancestors", ALLOCSET_DEFAULT_SIZES);
	forget_ancestors(&verifier);
	tree_arena_init(&verifier.flawed, CurrentMemoryContext);
	tree_reader_open(&verifier.reader, rel, tree, true);
	placed = verify_rows(online, &verifier);
	MemoryContextDelete(verifier.memory);

	raise_flaws(&verifier);
	if (max_depth != 0 && verifier.depth > max_depth)
		ereport(
			ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
			errmsg("the tree in table \"%s\" does not fit max_depth => %d",
				   RelationGetRelationName(rel), max_depth),
			errdetail("Its depth is %d.", verifier.depth),
			errhint("Move the deepest rows up, or %s with at least max_depth => %d.",
					tree_table_lookup(rel) != NULL ? "call tree_detach and start anew"
												   : "start anew",
					verifier.depth),
			errtable(rel));
	if (verifier.misplaced || (placed > 0 && !siblings_are_in_order(&verifier.reader)))
		ereport(
			ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg(
				"cannot adopt the values in column \"%s\" of table \"%s\" concurrently",
				tree_column_name(rel, tree->options.columns[0]),
				RelationGetRelationName(rel)),
			errdetail("Some do not fit the parent column or the order of siblings."),
			errhint(
				"With the table detached, set the column to NULL and call again, or "
				"let tree_attach with adopt => true mend the values."),
			errtable(rel));
	tree_reader_close(&verifier.reader);
	return placed;
}
