/*
 * reserve.c
 *	  Locking the subtrees that are about to move, while others can still pin in them.
 *
 * A statement has locked its own rows before it pins their parents.  If the walk came
 * to such a row after it had passed that parent, each would wait for the other.  So the
 * waiting is done here, where nothing is written yet, and pins can be let past for as
 * long as a wait lasts.  The walk takes every lock again, and does not rely on these.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "locks/holders.h"
#include "locks/lock.h"
#include "rows/inherited.h"
#include "rules/inherit.h"
#include "triggers/reserve.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

/* After this many passes the walk begins anyway, so that a move cannot starve. */
#define MAX_PASSES 8

/* A row that is yet to be reserved. */
typedef struct Stop
{
	TreeRow *row;
	NullableDatum *from; /* its parent's new inherited values, shared by its siblings */
	bool is_last;		 /* of those */
	bool is_locked;		 /* had we locked it when it was listed? */
} Stop;

typedef struct Pass
{
	TreeReader *reader;
	MemoryContext context;	  /* the current one is reset for every row */
	TreeInheritor *inheritor; /* NULL if whole subtrees move */
	List *todo;				  /* of Stop, the next one last */

	/* No pin has come from this row on, as long as there is no further withdrawal. */
	TreeRow *clear_from;
	uint64 withdrawals;
	bool clear; /* has this pass come to that row, and not withdrawn since? */
} Pass;

/* If anything happens to a row of our own writing, it is in the log itself. */
static void
push_children(Pass *pass, const TreeRow *parent, const NullableDatum *inherited)
{
	TreeReader *reader = pass->reader;
	MemoryContext scratch = CurrentMemoryContext;
	NullableDatum *from = NULL;
	List *stops = NIL;
	TreeArena arena;

	tree_arena_init(&arena, scratch);
	tree_reader_refresh(reader);
	tree_read_children(reader, parent);
	while (tree_read_next_child(reader, parent))
	{
		TreeRow *child;
		Stop *stop;

		if (tree_version_is_ours(reader))
			continue;
		child = tree_row_read(reader->tree, &arena, reader->slot);
		MemoryContextSwitchTo(pass->context);
		if (from == NULL && inherited != NULL)
			from = tree_inherited_copy(reader->tree, reader->rel, inherited,
									   pass->context);
		stop = palloc(sizeof(Stop));
		*stop = (Stop){.row = tree_row_copy_link(reader->tree, child), .from = from};
		MemoryContextSwitchTo(scratch);
		stop->row->tid = child->tid;
		stop->is_locked = pass->clear_from != NULL &&
						  tree_read_holders(reader->slot, NULL).ours_strong;
		stops = lappend(stops, stop);
	}
	if (stops == NIL)
		return;

	((Stop *) llast(stops))->is_last = true;
	MemoryContextSwitchTo(pass->context);
	for (int i = list_length(stops) - 1; i >= 0; i--)
		pass->todo = lappend(pass->todo, list_nth(stops, i));
	MemoryContextSwitchTo(scratch);
}

/* The row's new inherited values, or NULL if it keeps those that it has. */
static NullableDatum *
inherit(Pass *pass, TreeRow *row, const NullableDatum *from)
{
	TreeReader *reader = pass->reader;
	NullableDatum *values =
		palloc(reader->tree->rules.ninherited * sizeof(NullableDatum));

	if (!table_tuple_fetch_row_version(reader->rel, &row->tid, SnapshotAny,
									   reader->slot))
		return NULL;
	tree_inherit(pass->inheritor, reader->slot, from, values);
	return tree_inherited_match(reader->tree, reader->slot, values) ? NULL : values;
}

static void
note_withdrawal(Pass *pass, const TreeRow *row)
{
	Tree *tree = pass->reader->tree;
	MemoryContext scratch;

	if (pass->withdrawals == tree_count_withdrawals() ||
		!tree_has_role(tree, TREE_RESERVER))
		return;
	if (pass->clear_from != NULL)
		pfree(pass->clear_from);
	scratch = MemoryContextSwitchTo(pass->context);
	pass->clear_from = tree_row_copy_link(tree, row);
	pass->withdrawals = tree_count_withdrawals();
	MemoryContextSwitchTo(scratch);
}

static bool
is_clear_from(Pass *pass, const TreeRow *row)
{
	return pass->clear_from != NULL && pass->withdrawals == tree_count_withdrawals() &&
		   tree_compare_links(pass->reader->tree, pass->clear_from, TREE_KEY_ID, row,
							  TREE_KEY_ID) == 0;
}

/* Lock the row as the walk will, and go below it if the walk will. */
static void
visit(Pass *pass, TreeRow *row, const NullableDatum *from)
{
	TreeReader *reader = pass->reader;
	NullableDatum *values = pass->inheritor ? inherit(pass, row, from) : NULL;
	bool moves = pass->inheritor == NULL || values != NULL;
	TreeLocked locked =
		moves ? tree_reserve_row(reader, row) : tree_lock_row(reader, row, false);
	TreeArena arena;
	TreeRow *newer;

	if (locked == TREE_LOCKED && moves)
		push_children(pass, row, values);
	if (locked != TREE_LOCKED_NEWER)
		return;

	/* It is ours by now, so this happens only once. */
	tree_arena_init(&arena, CurrentMemoryContext);
	newer = tree_row_read(reader->tree, &arena, reader->slot);
	if (tree_compare_links(reader->tree, row, TREE_KEY_PARENT, newer,
						   TREE_KEY_PARENT) == 0)
		visit(pass, newer, from);
}

/* A row that we have not locked came while we had withdrawn. */
static void
visit_unless_clear(Pass *pass, const Stop *stop)
{
	pass->clear = pass->clear || is_clear_from(pass, stop->row);
	if (!pass->clear || !stop->is_locked)
	{
		visit(pass, stop->row, stop->from);
		pass->clear &= pass->withdrawals == tree_count_withdrawals();
		note_withdrawal(pass, stop->row);
	}
	MemoryContextReset(CurrentMemoryContext);
}

/* Depth first and in the order of siblings, which is one order for all writers. */
static void
reserve_subtree(Pass *pass, TreeRow *root)
{
	TreeReader *reader = pass->reader;
	NullableDatum *from = NULL;

	if (pass->inheritor != NULL && tree_read_row(reader, root, TREE_KEY_PARENT))
		from = tree_inherited_copy(reader->tree, reader->rel,
								   tree_inherited_read(reader->tree, reader->slot),
								   CurrentMemoryContext);
	visit_unless_clear(pass, &(Stop){root, from, false, true});
	while (pass->todo != NIL)
	{
		Stop *stop = llast(pass->todo);

		pass->todo = list_delete_last(pass->todo);
		visit_unless_clear(pass, stop);
		if (stop->is_last && stop->from != NULL)
			pfree(stop->from);
		pfree(stop->row);
		pfree(stop);
	}
}

/* A row stays where it is if its parent only got a new id. */
static bool
will_move(const TreeForest *forest, const TreeArrival *arrival)
{
	const TreeRow *row = arrival->row;

	if ((row->flags & (ROW_PRIVATE | ROW_FRESH)) || !(row->flags & ROW_PLACED))
		return false;
	if (arrival->what & (CHANGE_PLACED | CHANGE_REBUILD))
		return true;
	return (arrival->what & CHANGE_MOVED) &&
		   !((row->parent->flags & ROW_PLACED) &&
			 forest->tree->options.encoding->is_child(&forest->shape, &row->position,
													  &row->parent->position));
}

/*
 * How far new inherited values reach is known only by computing them.  With several
 * changed rows, that could run an expression on values that never go together.
 */
static bool
only_inherits(const TreeForest *forest)
{
	return forest->narrivals == 1 && forest->arrivals[0].what == CHANGE_INPUT &&
		   !(forest->arrivals[0].row->flags & ROW_PRIVATE);
}

void
tree_reserve_subtrees(TreeForest *forest)
{
	Pass pass = {.reader = forest->reader, .context = CurrentMemoryContext};
	MemoryContext scratch;

	/* Pins wait for a transaction that has moved a row, whatever it does next. */
	if (!tree_may_reserve(forest->tree) || tree_has_role(forest->tree, TREE_MOVER))
		return;
	if (only_inherits(forest))
		pass.inheritor = tree_inheritor_open(forest->rel, forest->tree);
	scratch = AllocSetContextCreate(pass.context, "nested_tree reserve",
									ALLOCSET_DEFAULT_SIZES);
	MemoryContextSwitchTo(scratch);
	pass.withdrawals = tree_count_withdrawals();
	for (int passes = 0; passes < MAX_PASSES; passes++)
	{
		uint64 withdrawals = tree_count_withdrawals();

		pass.clear = false;
		for (uint32 i = 0; i < forest->narrivals; i++)
			if (pass.inheritor != NULL || will_move(forest, &forest->arrivals[i]))
				reserve_subtree(&pass, forest->arrivals[i].row);
		if (tree_count_withdrawals() == withdrawals)
			break;
	}
	MemoryContextSwitchTo(pass.context);
	MemoryContextDelete(scratch);
}
