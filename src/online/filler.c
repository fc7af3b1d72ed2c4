/*
 * filler.c
 *	  Placing the rows of a table that is in use, a batch at a time.
 *
 * The filler reads the table page by page.  From an unplaced row it climbs to the
 * first placed ancestor, and fills each family on the way back down, eldest first.
 * So it remembers only a page, a path and a family.
 *
 * It locks the parent and then each child, but waits for no row while it has one: at
 * a busy one it commits, and waits for that one alone.  Nearly any call here may
 * therefore commit, after which only TreeRows are still valid.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/tableam.h"
#include "locks/claim.h"
#include "miscadmin.h"
#include "online/filler.h"
#include "online/unplaced.h"
#include "online/verify.h"
#include "renumber/update.h"
#include "rows/report.h"
#include "storage/bufmgr.h"
#include "triggers/unfinished.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

/* A batch looks at the clock after this many row locks. */
#define ROWS_PER_CLOCK 64
/* A batch ends after this many pages, even if it has placed nothing. */
#define PAGES_PER_BATCH 4096
/* A batch that has row locks lists at most this many siblings. */
#define SHORT_LISTING 10000
/* A row goes before at most this many newcomers that have overtaken it. */
#define MAX_OVERTAKERS 1000

typedef struct Filler
{
	TreeOnline *online;
	Oid relid;
	const TreeOptions *options;
	Tree layout; /* the first batch's tree, which fixes the layout of a TreeRow */
	int64 placed;

	MemoryContext page;	  /* the unplaced rows of the page */
	MemoryContext path;	  /* the ancestors of one of those */
	MemoryContext parent; /* a locked parent and its last child */
	MemoryContext child;  /* the current context; reset for every row */
	TreeSiblings siblings;

	/* The rest lasts for one batch, which is one transaction. */
	Relation rel;
	Tree *tree; /* sorted by initial_order, if that was given */
	TreeReader reader;
	TreeUpdater *updater;
	TreeClaim claim;
	int32 locked;	   /* about as many rows as it has locked */
	TimestampTz since; /* when it locked the first */
	bool is_full;	   /* should it commit before the next row? */
	bool has_path;	   /* was the path read in it, so that its addresses are valid? */
	bool holds_top;	   /* does it hold the top of the path's scope? */
} Filler;

/* What became of an attempt at one row. */
typedef enum Attempt
{
	ATTEMPT_DONE,
	ATTEMPT_BUSY,
	ATTEMPT_GONE /* it is no longer what it was listed as */
} Attempt;

static void
begin_batch(Filler *filler)
{
	TreeOnline *online = filler->online;

	filler->rel = tree_step_begin(online, filler->relid, RowExclusiveLock);
	filler->tree = tree_step_require_options(filler->rel, filler->options);
	tree_require_whole(filler->rel, filler->tree->table);
	if (online->request->initial_order != NULL)
		filler->tree = tree_survey(filler->relid, filler->options, online->schema,
								   online->request->initial_order);
	if (filler->layout.nkeys == 0)
		filler->layout = *filler->tree;
	if (!tree_same_keys(&filler->layout, filler->tree) ||
		!OidIsValid(filler->tree->children_index.oid))
		tree_step_raise_changed(filler->rel);
	tree_reader_open(&filler->reader, filler->rel, filler->tree, true);
	filler->updater = tree_updater_open(filler->rel, filler->tree, false);
	filler->locked = 0;
	filler->is_full = filler->has_path = filler->holds_top = false;
	MemoryContextSwitchTo(filler->child);
}

static void
end_batch(Filler *filler)
{
	tree_release_claim(&filler->claim);
	tree_updater_close(filler->updater);
	tree_reader_close(&filler->reader);
	if (tree_step_report_is_due(filler->online))
		ereport(NOTICE, errmsg("placed %lld rows of table \"%s\"",
							   (long long) (filler->online->placed + filler->placed),
							   RelationGetRelationName(filler->rel)));
	table_close(filler->rel, NoLock);
	tree_step_end();
}

static void
next_batch(Filler *filler)
{
	end_batch(filler);
	begin_batch(filler);
	filler->siblings.has_addresses = false;
}

/*
 * Has the batch held row locks for half of lock_wait?  It must then end, since writers
 * wait for those rows.
 */
static bool
has_run_out(Filler *filler)
{
	return filler->locked > 0 &&
		   TimestampDifferenceExceeds(filler->since, GetCurrentTimestamp(),
									  filler->online->lock_wait / 2);
}

/* Count a row lock, and look at the clock now and then. */
static void
count_lock(Filler *filler)
{
	if (filler->locked++ == 0)
		filler->since = GetCurrentTimestamp();
	if (filler->locked % ROWS_PER_CLOCK == 0 && has_run_out(filler))
		filler->is_full = true;
}

/*
 * Read the present version of a row into the reader's slot, by its address or by its
 * id.  Return false if it is gone.
 */
static bool
find_again(Filler *filler, const TreeRow *row, bool by_address)
{
	TreeReader *reader = &filler->reader;
	ItemPointerData tid = row->tid;

	return by_address
			   ? tree_fetch_version(reader->rel, &tid, reader->snapshot, reader->slot)
			   : tree_read_row(reader, row, TREE_KEY_ID);
}

/*
 * Lock the row in the reader's slot without waiting.  Return false if it is busy, or no
 * longer the latest version.  Set "places" if the row is to be written.
 */
static bool
try_lock(Filler *filler, bool places)
{
	if (tree_version_is_ours(&filler->reader))
		return true;
	if (!tree_try_lock_row(&filler->reader, places))
		return false;
	count_lock(filler);
	return true;
}

/*
 * Try for up to lock_wait to lock the row that has this one's id.  Return false if it
 * is still busy then.
 */
static bool
poll_row(Filler *filler, const TreeRow *busy, bool places)
{
	TimestampTz deadline =
		TimestampTzPlusMilliseconds(GetCurrentTimestamp(), filler->online->lock_wait);

	do
	{
		tree_step_sleep(1);
		tree_reader_refresh(&filler->reader);
		if (!find_again(filler, busy, false) || try_lock(filler, places))
			return true;
	} while (GetCurrentTimestamp() < deadline);
	return false;
}

typedef struct RowLock
{
	Filler *filler;
	const TreeRow *row;
	bool places;
} RowLock;

/*
 * Wait in the row's queue for its lock.  This runs in a subtransaction, which must own
 * the reader that it uses.
 */
static void
queue_for_row(void *arg)
{
	RowLock *lock = arg;
	Tree *tree = lock->filler->tree;
	TreeReader reader;
	TreeArena arena;

	tree_arena_init(&arena, CurrentMemoryContext);
	tree_reader_open(&reader, lock->filler->rel, tree, true);
	if (tree_read_row(&reader, lock->row, TREE_KEY_ID))
		(void) tree_lock_row(&reader, tree_row_read(tree, &arena, reader.slot),
							 lock->places && tree->unique_index);
	tree_reader_close(&reader);
}

/*
 * Commit, and lock the row that has this one's id, however long that takes.
 *
 * Polling comes first, since writers wait behind us in the row's queue, even those that
 * its holder does not block.  But only the queue gets us a row that is never free, so
 * we also join it, for lock_wait at a time.
 */
static void
wait_for_row(Filler *filler, const TreeRow *busy, bool places)
{
	TreeReader *reader = &filler->reader;
	RowLock lock = {filler, busy, places};

	next_batch(filler);
	while (!poll_row(filler, busy, places))
	{
		bool locked = tree_step_briefly(filler->online, queue_for_row, &lock);

		tree_reader_refresh(reader);
		if (locked)
		{
			count_lock(filler);
			return;
		}
		if (find_again(filler, busy, false))
			tree_step_await_holders(filler->rel, reader->slot);
		next_batch(filler);
	}
}

/* Read the row that has the id of this row of the path into the reader's slot. */
static bool
find_parent(Filler *filler, const TreeRow *parent)
{
	ItemPointerData tid = parent->tid;

	/*
	 * The address is used only for that very version, as a newer may have another id.
	 */
	return (filler->has_path &&
			table_tuple_fetch_row_version(filler->rel, &tid, filler->reader.snapshot,
										  filler->reader.slot)) ||
		   find_again(filler, parent, false);
}

static void
queue_for_top(void *arg)
{
	RowLock *lock = arg;

	(void) tree_hold_parent(&lock->filler->reader, lock->row, TREE_KEY_ID,
							lock->filler->tree->turns);
}

/*
 * Hold the top of a scope.  The batch is committed before the wait, unless it has just
 * one row.  That may be a busy root that was hard to lock, so it is kept for up to
 * lock_wait.
 */
static void
hold_top(Filler *filler, const TreeRow *top)
{
	RowLock lock = {filler, top, false};

	if (filler->locked != 1 || !tree_step_briefly(filler->online, queue_for_top, &lock))
	{
		if (filler->locked > 0)
			next_batch(filler);
		queue_for_top(&lock);
	}
	count_lock(filler);
	filler->holds_top = true;
}

/*
 * Lock the parent and return its present version, or return NULL if it is gone or has
 * lost its position.
 */
static TreeRow *
lock_parent(Filler *filler, TreeArena *arena, TreeRow *parent)
{
	TreeReader *reader = &filler->reader;

	/* Until the table is finishing, nobody else places a root. */
	if (parent->flags & ROW_TOP)
	{
		if (filler->options->stage == TREE_STAGE_FINISHING && !filler->holds_top)
			hold_top(filler, parent);
		return parent;
	}
	while (find_parent(filler, parent))
	{
		if (try_lock(filler, false))
		{
			parent = tree_row_read(filler->tree, arena, reader->slot);
			return parent->flags & ROW_PLACED ? parent : NULL;
		}
		wait_for_row(filler, parent, false);
	}
	return NULL;
}

/* Start a scan of the placed children, from the last to the first. */
static void
read_backward(Filler *filler, const TreeRow *parent)
{
	TreePosition end;

	filler->tree->options.encoding->subtree_end(&parent->position, &end);
	tree_read_siblings(&filler->reader, parent, BTLessStrategyNumber, &end);
}

static TreeRow *
next_backward(Filler *filler, TreeArena *arena)
{
	if (!tree_read_next_sibling(&filler->reader, BTLessStrategyNumber))
		return NULL;
	return tree_row_read(filler->tree, arena, filler->reader.slot);
}

/*
 * Place a locked row that cannot simply follow the last placed sibling, in the way that
 * a writer's row is placed.  Without order_by, it goes before the few newcomers that
 * have overtaken it.
 */
static void
insert_row(Filler *filler, TreeArena *arena, const TreeRow *parent, const TreeRow *row)
{
	TreeChange change = {.what = CHANGE_INSERTED, .tid = row->tid};
	const TreeRow *sibling;

	Assert(filler->options->stage == TREE_STAGE_FINISHING);
	read_backward(filler, parent);
	for (int i = 0; !filler->options->shape.sorted && i < MAX_OVERTAKERS &&
					(sibling = next_backward(filler, arena)) != NULL &&
					tree_compare_sorted(filler->tree, sibling, row) > 0;
		 i++)
	{
		change.what |= CHANGE_PLACED;
		change.place = TREE_PLACE_BEFORE;
		change.target = sibling->tid;
	}
	tree_release_claim(&filler->claim);
	filler->placed += tree_place_changes(filler->rel, filler->tree, &change, 1) > 0;
	filler->is_full |= has_run_out(filler);
}

/*
 * Prepare to place a row after the family's previous one.  Return false if there is no
 * room.
 */
static bool
begin_append(Filler *filler, TreeFamily *family, TreeRow *row)
{
	family->parent->children = row;
	return filler->tree->options.encoding->begin(family);
}

/* Place and store a locked row, after begin_append.  It becomes the previous one. */
static void
append_row(Filler *filler, TreeOpenFamily *open, TreeRow *row)
{
	Tree *tree = filler->tree;
	TreeFamily *family = &open->family;
	TreeFit fit;

	/* A placed row has a placed parent, and the filler places no row twice. */
	Assert((family->parent->flags & ROW_PLACED) && !(row->flags & ROW_PLACED));
	if (family->shape->max_depth != 0 && family->depth > family->shape->max_depth)
		tree_raise_too_deep(filler->rel, tree, row, family->depth);
	fit = tree->options.encoding->place(family, row);
	if (fit != TREE_FITS && fit != TREE_FITS_CLAIMED)
		tree_raise_misfit(filler->rel, tree, row, family->depth, fit);
	if (tree_updater_prepare(filler->updater, row, family->shape, &row->position, NULL))
		tree_updater_store(filler->updater, &row->tid);
	tree_position_keep(tree, open->arena, &row->position);
	family->previous = row;
	filler->is_full |= ++filler->placed % filler->online->batch_rows == 0;
}

/* Lock a listed child without waiting, and give its present version. */
static Attempt
lock_child(Filler *filler, TreeArena *arena, const TreeRow *parent,
		   const TreeRow *listed, TreeRow **row)
{
	Tree *tree = filler->tree;
	TreeReader *reader = &filler->reader;

	if (!find_again(filler, listed, filler->siblings.has_addresses) ||
		!tree_slot_is_child(tree, reader->slot, parent))
		return ATTEMPT_GONE;
	*row = tree_row_read(tree, arena, reader->slot);

	/* Skip a row whose sort key has changed, as it would put the rest out of order. */
	if (((*row)->flags & ROW_PLACED) ||
		(tree->options.shape.sorted && tree_compare_sorted(tree, listed, *row) != 0))
		return ATTEMPT_GONE;
	return try_lock(filler, true) ? ATTEMPT_DONE : ATTEMPT_BUSY;
}

/*
 * Place listed rows under a locked parent, for as long as the batch lasts and no
 * sibling is renumbered.  Returns the row that was busy, if one was.
 */
static const TreeRow *
place_children(Filler *filler, TreeArena *arena, TreeRow *parent)
{
	Tree *tree = filler->tree;
	TreeSiblings *siblings = &filler->siblings;
	bool finishing = filler->options->stage == TREE_STAGE_FINISHING;
	TreeOpenFamily open = {
		.family = {.shape = &tree->options.shape,
				   .parent = parent,
				   .depth = tree->options.encoding->level(&parent->position) + 1,
				   .claims = finishing ? &tree_claims : NULL},
		.reader = &filler->reader,
		.claim = tree->turns == TREE_TURNS_NONE ? &filler->claim : NULL,
		.arena = arena};

	tree_reader_refresh(&filler->reader);
	read_backward(filler, parent);
	open.family.previous = next_backward(filler, arena);

	/* A wait for the parent may have used up the batch, but one row is always tried. */
	do
	{
		const TreeRow *listed = siblings->rows[siblings->next];
		TreeRow *row;
		Attempt attempt;

		CHECK_FOR_INTERRUPTS();
		MemoryContextReset(filler->child);
		attempt = lock_child(filler, arena, parent, listed, &row);
		if (attempt == ATTEMPT_BUSY)
			return listed;
		siblings->next++;
		if (attempt == ATTEMPT_GONE)
			continue;
		if ((open.family.previous == NULL ||
			 (!finishing && !tree->options.shape.sorted) ||
			 tree_compare_sorted(tree, open.family.previous, row) <= 0) &&
			begin_append(filler, &open.family, row))
			append_row(filler, &open, row);
		else if (finishing)
		{
			insert_row(filler, arena, parent, row);
			break;
		}
	} while (siblings->next < siblings->count && !filler->is_full);
	return NULL;
}

/*
 * List the next unplaced children.  A long listing starts a new batch, so that no
 * writer waits for it.
 */
static void
list_children(Filler *filler, TreeRow *parent)
{
	TreeSiblings *siblings = &filler->siblings;

	if (filler->is_full)
		next_batch(filler);
	while (!tree_siblings_list(siblings, &filler->reader, parent,
							   filler->locked > 0 ? SHORT_LISTING : PG_INT64_MAX))
		next_batch(filler);
}

/* Place the parent's unplaced children.  Return false if the parent has no position. */
static bool
fill_family(Filler *filler, TreeRow *parent)
{
	TreeSiblings *siblings = &filler->siblings;

	tree_siblings_reset(siblings);
	do
	{
		list_children(filler, parent);
		while (siblings->next < siblings->count)
		{
			const TreeRow *busy;
			TreeRow *locked;
			TreeArena arena;

			if (filler->is_full)
				next_batch(filler);
			MemoryContextReset(filler->parent);
			tree_arena_init(&arena, filler->parent);
			if ((locked = lock_parent(filler, &arena, parent)) == NULL)
				return false;

			/* A row without an id is known only by an address from this batch. */
			if (!siblings->has_addresses &&
				tree_row_is_null(siblings->rows[siblings->next], TREE_KEY_ID))
				break;
			if ((busy = place_children(filler, &arena, locked)) != NULL)
				wait_for_row(filler, busy, true);
		}
	} while (tree_siblings_remain(siblings));
	return true;
}

/*
 * Must this child of a placed row wait for the finishing stage?  It must if it cannot
 * be appended.  Filling its family would find that out too, but would list the family
 * again for every row below.
 */
static bool
is_left_for_last(Filler *filler, TreeArena *arena, TreeRow *parent, const TreeRow *row)
{
	TreeFamily family = {.shape = &filler->options->shape, .parent = parent};
	TreeRow stand_in = {0};
	bool has_room;

	if (filler->options->stage != TREE_STAGE_FILLING)
		return false;
	read_backward(filler, parent);
	if ((family.previous = next_backward(filler, arena)) == NULL)
		return false;
	has_room = begin_append(filler, &family, &stand_in);
	parent->children = NULL;
	return !has_room || (family.shape->sorted &&
						 tree_compare_sorted(filler->tree, family.previous, row) > 0);
}

/* Fill the families from the row's first placed ancestor down to its own. */
static void
fill_path(Filler *filler, const TreeRow *row)
{
	TreeArena arena;
	List *path = NIL;
	const TreeRow *child = NULL;

	filler->has_path = true;
	filler->holds_top = false;
	MemoryContextReset(filler->path);
	MemoryContextSwitchTo(filler->path);
	tree_arena_init(&arena, filler->path);
	tree_reader_refresh(&filler->reader);
	/* It may have been placed with an earlier row of its page. */
	if (find_again(filler, row, false))
		row = tree_row_read(filler->tree, &arena, filler->reader.slot);
	while (!(row->flags & ROW_PLACED) && list_length(path) <= TREE_DEEPEST)
	{
		TreeRow *parent;

		if (tree_row_is_null(row, TREE_KEY_PARENT))
			parent = tree_row_top(filler->tree, &arena, row);
		else if (tree_read_row(&filler->reader, row, TREE_KEY_PARENT))
			parent = tree_row_read(filler->tree, &arena, filler->reader.slot);
		else
			break;
		path = lappend(path, parent);
		child = row;
		row = parent;
	}
	MemoryContextSwitchTo(filler->child);

	if (list_length(path) > TREE_DEEPEST)
	{
		next_batch(filler);
		(void) tree_online_verify(filler->online, filler->rel, filler->tree);
	}
	else if (child != NULL && (row->flags & ROW_PLACED) &&
			 !is_left_for_last(filler, &arena, llast(path), child))
		for (int i = list_length(path) - 1; i >= 0; i--)
			if (!fill_family(filler, list_nth(path, i)))
				break;
}

/* List the unplaced rows of a page, but only the first of each run of siblings. */
static List *
read_page(Filler *filler, BlockNumber block)
{
	TreeReader *reader = &filler->reader;
	ItemPointerData first;
	ItemPointerData last;
	TableScanDesc scan;
	TreeArena arena;
	List *rows = NIL;

	MemoryContextReset(filler->page);
	MemoryContextSwitchTo(filler->page);
	tree_arena_init(&arena, filler->page);
	tree_reader_refresh(reader);
	ItemPointerSet(&first, block, FirstOffsetNumber);
	ItemPointerSet(&last, block, MaxOffsetNumber);
	scan = table_beginscan_tidrange(filler->rel, reader->snapshot, &first, &last);
	while (table_scan_getnextslot_tidrange(scan, ForwardScanDirection, reader->slot))
	{
		TreeRow *row;

		if (!slot_attisnull(reader->slot, filler->options->columns[0]))
			continue;
		row = tree_row_read(filler->tree, &arena, reader->slot);
		if (rows == NIL ||
			tree_compare_links(filler->tree, llast(rows), TREE_KEY_PARENT, row,
							   TREE_KEY_PARENT) != 0)
			rows = lappend(rows, row);
	}
	ExecClearTuple(reader->slot);
	table_endscan(scan);
	MemoryContextSwitchTo(filler->child);
	return rows;
}

static MemoryContext
new_context(MemoryContext parent)
{
	return AllocSetContextCreate(parent, "nested_tree filler", ALLOCSET_DEFAULT_SIZES);
}

int64
tree_online_fill(TreeOnline *online, Oid relid, const TreeOptions *options)
{
	MemoryContext context = new_context(online->context);
	Filler filler = {.online = online,
					 .relid = relid,
					 .options = options,
					 .page = new_context(context),
					 .path = new_context(context),
					 .parent = new_context(context),
					 .child = new_context(context)};
	BlockNumber nblocks;

	tree_siblings_init(&filler.siblings, context);
	begin_batch(&filler);
	nblocks = RelationGetNumberOfBlocks(filler.rel);
	for (BlockNumber block = 0; block < nblocks; block++)
	{
		List *rows;
		ListCell *cell;

		CHECK_FOR_INTERRUPTS();
		/* Even a batch that finds nothing must let others at the table. */
		if (has_run_out(&filler) || (block + 1) % PAGES_PER_BATCH == 0)
			next_batch(&filler);
		rows = read_page(&filler, block);
		foreach(cell, rows)
			fill_path(&filler, lfirst(cell));
	}
	end_batch(&filler);
	MemoryContextDelete(context);
	online->placed += filler.placed;
	return filler.placed;
}
