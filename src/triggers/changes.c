/*
 * changes.c
 *	  From a log's pending changes to the partial forest that they touch.
 *
 * The log only says which rows to look at.  What becomes of them follows from the
 * table as it is now, so a row that was moved and moved back, or whose parent
 * only got a new id, stays where it is.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "locks/lock.h"
#include "miscadmin.h"
#include "rows/report.h"
#include "triggers/ahead.h"
#include "triggers/changes.h"

/* A version of a row, which stands for the family that its parent column names. */
typedef struct Member
{
	TreeRow *row;
	bool former; /* is it an old version, of a row that has left that family? */
} Member;

typedef struct Members
{
	Member *items;
	Size count;
} Members;

/* Put the row's present version in the reader's slot; false if it is gone. */
static bool
read_changed_row(TreeReader *reader, TreeChange *change)
{
	return !(change->what & CHANGE_DELETED) &&
		   tree_fetch_version(reader->rel, &change->tid, reader->snapshot,
							  reader->slot);
}

/* Does the changed row lack its parent, or a row still name the id that it gave up? */
static bool
leaves_orphan(TreeReader *reader, TreeChange *change, TreeArena *arena)
{
	if (read_changed_row(reader, change))
	{
		TreeRow *row = tree_row_read(reader->tree, arena, reader->slot);

		if (!tree_row_is_null(row, TREE_KEY_PARENT) &&
			!tree_read_row(reader, row, TREE_KEY_PARENT))
		{
			tree_require_no_newer_parent(reader, row);
			return true;
		}
	}
	if (!(change->what & CHANGE_VACATED))
		return false;
	Assert(change->old != NULL);
	tree_read_children(reader, change->old);
	if (!tree_read_next_child(reader, change->old))
		return false;

	/*
	 * Raise 40001 if the child has left since our snapshot.  To wait for its parent
	 * would be wrong, because the foreign key's check would pass meanwhile.
	 */
	tree_require_current_row(reader);
	return !tree_read_row(reader, change->old, TREE_KEY_ID);
}

/*
 * A change that has passed is not checked again.  Only a later change can take its
 * row's parent away, and that one then fails the check.
 */
bool
tree_changes_have_parents(TreeReader *reader, TreeLog *log)
{
	TreeArena arena;

	tree_arena_init(&arena, CurrentMemoryContext);
	Assert(log->checked >= log->journal.settled);
	for (; log->checked < log->journal.count; log->checked++)
		if (leaves_orphan(reader, tree_journal_record(&log->journal, log->checked),
						  &arena))
			return false;
	return true;
}

/*
 * Does this change move the row, and so cancel an earlier request for a place?  A tool
 * logs its request before the update that it belongs to, and that update does not
 * count.
 */
static bool
moves_anew(const TreeArrival *arrival, const TreeChange *change)
{
	return (change->what & CHANGE_MOVED) &&
		   memcmp(&change->tid, &arrival->requested, sizeof(ItemPointerData)) != 0;
}

/* Mark a row as changed.  Its last move decides its order among other arrivals. */
static TreeArrival *
mark_changed(TreeForest *forest, TreeRow *row, const TreeChange *change, int64 sequence)
{
	TreeArrival *arrival = tree_forest_arrival(forest, row);

	if (!(row->flags & ROW_CHANGED) || (change->what & CHANGE_PLACED) ||
		moves_anew(arrival, change))
	{
		arrival->statement = change->statement;
		arrival->sequence = sequence;
	}
	row->flags |= ROW_CHANGED;
	return arrival;
}

/* Lock a row that the log leads to, unless we wrote it.  False if it is gone. */
static bool
lock_named(TreeForest *forest, TreeRow *row)
{
	TreeLocked locked;

	if (row->flags & (ROW_OURS | ROW_CHANGED))
		return true;
	locked = tree_lock_row(forest->reader, row, false);
	if (locked == TREE_LOCKED_NEWER)
		tree_forest_reread(forest, row);
	return locked != TREE_DELETED;
}

/* The command with which this transaction has replaced a version. */
static CommandId
replaced_by(TreeReader *reader, const TreeRow *version)
{
	TupleTableSlot *slot = tree_reader_spare_slot(reader);
	ItemPointerData tid = version->tid;

	if (!table_tuple_fetch_row_version(reader->rel, &tid, SnapshotAny, slot))
		elog(ERROR, "a version that this transaction has replaced has vanished");
	return HeapTupleHeaderGetCmax(tree_header_of(slot));
}

/*
 * Was this change made before all that the arrival knows to have stored the row
 * elsewhere?  Its old version then has the position where the subtree still is.  The
 * log's order does not tell, as a trigger's statement is logged before the outer one's
 * remaining rows.
 */
static bool
left_first(TreeForest *forest, const TreeArrival *arrival, const TreeChange *change)
{
	return arrival->old == NULL || replaced_by(forest->reader, change->old) <
									   replaced_by(forest->reader, arrival->old);
}

/* Add one change to what the forest knows of its row, in the order of the log. */
static void
apply_change(TreeForest *forest, TreeRow *row, const TreeChange *change, int64 sequence)
{
	Tree *tree = forest->tree;
	TreeArrival *arrival = mark_changed(forest, row, change, sequence);

	Assert(!(change->what & CHANGE_DELETED));

	if (moves_anew(arrival, change))
		arrival->what &= ~(CHANGE_PLACED | CHANGE_GRANTED | CHANGE_WAITED);
	if (change->what & CHANGE_PLACED)
		arrival->what &= ~CHANGE_GRANTED;
	if (change->what & CHANGE_RESCOPED)
		arrival->what &= ~CHANGE_AHEAD;
	if (change->what & CHANGE_INHERITED)
		row->flags |= ROW_PASSES_DOWN;
	arrival->what |= change->what & ~CHANGE_INHERITED;
	arrival->skip_changed |= change->skip_changed;
	if (change->what & CHANGE_INSERTED)
	{
		/* The row is new, so any children that it has are in the log too. */
		row->flags = (row->flags & ~ROW_PLACED) | ROW_FRESH;
		arrival->given = change->old;
		if (change->old != NULL)
			tree_position_copy(tree, &row->position, &change->old->position);
		else
			tree_position_clear(tree, &row->position);
	}
	else if (change->what & CHANGE_TENTATIVE)
		arrival->given = change->old;
	else if ((change->what & (CHANGE_RESCOPED | CHANGE_AHEAD)) &&
			 !(row->flags & ROW_FRESH) && left_first(forest, arrival, change))
		arrival->old = change->old;
	if (change->what & CHANGE_MOVED)
		arrival->given = row->flags & ROW_FRESH ? arrival->given : NULL;
	if (change->what & CHANGE_PLACED)
	{
		arrival->requested = change->tid;
		arrival->place = change->place;
		arrival->target = change->target;
	}
	if (change->what & CHANGE_REBUILD)
		row->flags |= ROW_REBUILD;

	/*
	 * Its children may need new numbers.  Those that left it name it by its former id,
	 * so link_families will not find it from them.
	 */
	if ((change->what & CHANGE_VACATED) &&
		tree->options.encoding->needs_siblings(&forest->shape, TREE_REARRANGED))
		row->flags |= ROW_CHILD_LEFT;
}

/* Enter in the forest each changed row that still exists. */
static void
read_changed_rows(TreeForest *forest, TreeChanges changes)
{
	for (int64 i = 0; i < changes.count; i++)
	{
		TreeRow *row;

		CHECK_FOR_INTERRUPTS();
		if (!read_changed_row(forest->reader, &changes.items[i]))
			continue;
		row = tree_forest_intern(forest);
		if (lock_named(forest, row))
			apply_change(forest, row, &changes.items[i], i);
	}
}

/*
 * Mark as changed the rows that still name a vacated id.  They now have another row for
 * their parent, or none.
 */
static void
read_left_behind(TreeForest *forest, TreeChanges changes)
{
	for (int64 i = 0; i < changes.count; i++)
	{
		TreeChange *change = &changes.items[i];
		List *children = NIL;
		ListCell *cell;

		if (!(change->what & CHANGE_VACATED))
			continue;
		tree_require_current_children(forest->reader, change->old);
		tree_read_children(forest->reader, change->old);
		while (tree_read_next_child(forest->reader, change->old))
			children = lappend(children, tree_forest_intern(forest));

		/* Lock them after the scan, since a lock may replace the reader's snapshot. */
		foreach(cell, children)
		{
			TreeRow *row = lfirst(cell);

			if (!(row->flags & ROW_CHANGED) && lock_named(forest, row))
				mark_changed(forest, row, change, i);
		}
		list_free(children);
	}
}

static int
compare_members(const void *a, const void *b, void *tree)
{
	return tree_compare_links(tree, ((const Member *) a)->row, TREE_KEY_PARENT,
							  ((const Member *) b)->row, TREE_KEY_PARENT);
}

/*
 * List the families that rows have joined and, if the encoding cares, those that rows
 * have left.  The list is sorted by parent, so that two statements take their locks in
 * the same order.
 */
static Members
list_members(TreeForest *forest, TreeChanges changes)
{
	bool leavers_matter =
		forest->tree->options.encoding->needs_siblings(&forest->shape, TREE_REARRANGED);
	Size most = forest->narrivals + (leavers_matter ? changes.count : 0);
	Members members = {MemoryContextAllocHuge(forest->context, most * sizeof(Member)),
					   0};

	for (uint32 i = 0; i < forest->narrivals; i++)
		members.items[members.count++] = (Member){forest->arrivals[i].row, false};
	for (int64 i = 0; leavers_matter && i < changes.count; i++)
		if (changes.items[i].what & (CHANGE_MOVED | CHANGE_DELETED))
			members.items[members.count++] = (Member){changes.items[i].old, true};
	qsort_interruptible(members.items, members.count, sizeof(Member), compare_members,
						forest->tree);
	return members;
}

/* Is this member the first of its family in the sorted list? */
static bool
starts_family(TreeForest *forest, Members members, Size i)
{
	return i == 0 ||
		   compare_members(&members.items[i - 1], &members.items[i], forest->tree) != 0;
}

static bool
starts_scope(TreeForest *forest, Members members, Size i)
{
	return i == 0 || tree_compare_scopes(forest->tree, members.items[i - 1].row,
										 members.items[i].row) != 0;
}

/* Take the turn in each scope that the changes touch, and then a new snapshot. */
static void
lock_scopes(TreeForest *forest, TreeChanges changes)
{
	Members members = list_members(forest, changes);

	for (Size i = 0; i < members.count; i++)
		if (starts_scope(forest, members, i))
			tree_lock_scope(forest->tree, members.items[i].row);
	pfree(members.items);
	tree_reader_refresh(forest->reader);
}

/*
 * Have all members of the family that starts here changed only what inherited columns
 * read?  Then their own row locks keep the parent still, and they need no hold.  A hold
 * would deadlock with a move that is on its way down to them.
 */
static bool
only_inputs_changed(TreeForest *forest, Members members, Size first)
{
	for (Size i = first; i < members.count; i++)
	{
		TreeRow *row = members.items[i].row;

		if (i > first && starts_family(forest, members, i))
			break;
		if (members.items[i].former ||
			tree_forest_arrival(forest, row)->what != CHANGE_INPUT)
			return false;
	}
	return forest->tree->options.stage == TREE_STAGE_READY;
}

static bool
hold_parent(TreeForest *forest, const Member *member)
{
	if (!member->former && (tree_forest_arrival(forest, member->row)->what &
							(CHANGE_TENTATIVE | CHANGE_MOVED)) == CHANGE_TENTATIVE)
		return tree_hold_for_new_row(forest->reader, member->row);
	return tree_hold_parent(forest->reader, member->row, TREE_KEY_PARENT,
							forest->tree->turns);
}

/* Hold each family's parent until commit.  Returns the rows whose parent is missing. */
static List *
hold_parents(TreeForest *forest, Members members)
{
	List *orphans = NIL;
	bool found = false;

	for (Size i = 0; i < members.count; i++)
	{
		/* Holds are taken in key order. */
		Assert(i == 0 || compare_members(&members.items[i - 1], &members.items[i],
										 forest->tree) <= 0);
		if (starts_family(forest, members, i))
			found = only_inputs_changed(forest, members, i)
						? tree_rely_on_parent(forest->reader, members.items[i].row)
						: hold_parent(forest, &members.items[i]);
		if (found || members.items[i].former)
			continue;
		tree_require_no_newer_parent(forest->reader, members.items[i].row);
		orphans = lappend(orphans, members.items[i].row);
	}
	return orphans;
}

/* Enter the row's parent in the forest, and return it; NULL if it is missing. */
static TreeRow *
find_parent(TreeForest *forest, const TreeRow *row, TreeRow *top)
{
	if (tree_row_is_null(row, TREE_KEY_PARENT))
		return top;
	if (!tree_read_row(forest->reader, row, TREE_KEY_PARENT))
		return NULL;
	return tree_forest_intern(forest);
}

/*
 * Link a row to its ancestors.  This stops at a changed row, which link_families links
 * as a member of its own family.
 */
static void
link_ancestors(TreeForest *forest, TreeRow *row, TreeRow *top)
{
	while (row->parent == NULL && !(row->flags & (ROW_TOP | ROW_CHANGED)))
	{
		TreeRow *parent = find_parent(forest, row, top);

		if (parent == NULL && forest->tree->options.stage != TREE_STAGE_READY)
			tree_raise_orphans(forest->rel, forest->tree, list_make1(row), NIL);
		if (parent == NULL)
			tree_raise_unplaced(forest->rel, forest->tree, row);
		tree_forest_link(parent, row);
		row = parent;
	}
}

/*
 * Link the members up to their tops.  This needs no locks: their parents are held, and
 * the ancestors of a held row cannot move.
 */
static void
link_families(TreeForest *forest, Members members)
{
	TreeRow *top = NULL;
	TreeRow *parent = NULL;

	for (Size i = 0; i < members.count; i++)
	{
		TreeRow *row = members.items[i].row;

		if (starts_scope(forest, members, i))
		{
			top = tree_row_top(forest->tree, &forest->arena, row);
			forest->tops = lappend(forest->tops, top);
		}
		if (starts_family(forest, members, i) &&
			(parent = find_parent(forest, row, top)))
			link_ancestors(forest, parent, top);

		if (members.items[i].former)
		{
			if (parent != NULL)
				parent->flags |= ROW_CHILD_LEFT;
			continue;
		}
		if (parent == NULL)
			elog(ERROR, "a parent that is held has vanished");
		tree_forest_link(parent, row);
		if (tree_forest_arrival(forest, row)->what != CHANGE_INPUT)
			parent->flags |= ROW_CHILD_ARRIVED;
	}
}

/*
 * All locks are taken first.  The paths to the top, which the locks keep still, are
 * then read with one new snapshot.
 */
List *
tree_changes_load(TreeForest *forest, TreeChanges changes)
{
	List *cyclic = NIL;
	List *orphans;
	Members members;

	Assert(changes.count > 0 && forest->narrivals == 0);
	read_changed_rows(forest, changes);
	if (forest->tree->turns == TREE_TURNS_BY_SCOPE)
		lock_scopes(forest, changes);
	read_left_behind(forest, changes);
	members = list_members(forest, changes);
	orphans = hold_parents(forest, members);
	if (orphans != NIL)
		return orphans;

	tree_reader_refresh(forest->reader);
	link_families(forest, members);
	for (Size i = 0; i < members.count; i++)
		if (!members.items[i].former)
			cyclic = tree_forest_find_cycle(members.items[i].row, cyclic);
	if (cyclic != NIL)
		tree_raise_cycle(forest->rel, forest->tree, cyclic, false);
	tree_judge_stored_positions(forest);
	pfree(members.items);
	return NIL;
}
