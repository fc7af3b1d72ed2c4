/*
 * reserve.c
 *	  Locking the subtrees that are about to move, while others can still pin in them.
 *
 * A statement has locked its own rows before it pins their parents.  If the walk came
 * to such a row after it had passed that parent, each would wait for the other.  So the
 * waiting is done here, where nothing is written yet, and pins can be let past for as
 * long as a wait lasts.  The walk then finds its rows locked already.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "access/xact.h"
#include "locks/lock.h"
#include "locks/reserved.h"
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

/* What was reserved before a row was stored. */
typedef struct TreeReservation
{
	TreeRow *root;
	bool is_whole;		/* or only as far as its new inherited values reach? */
	bool is_sorted;		/* has the row its place among its siblings? */
	uint64 withdrawals; /* the count when the last pass ended */
	struct TreeReserved *reserved;
} TreeReservation;

typedef struct Pass
{
	TreeReader *reader;
	TreeForest *forest; /* whose changed rows are reserved; or NULL, and then: */
	TreeRow *root;		/* the one row, which is not stored yet */
	NullableDatum *root_inherited;
	MemoryContext context;	  /* the current one is reset for every row */
	TreeInheritor *inheritor; /* NULL if whole subtrees move */
	List *todo;				  /* of Stop, the next one last */

	/*
	 * The row at which we last withdrew.  It and the rows after it were reserved later,
	 * so no pin has come on them unless the count of withdrawals has changed again.
	 */
	TreeRow *clear_from;
	uint64 withdrawals;
	bool clear; /* has this pass come to that row, and not withdrawn since? */
} Pass;

/*
 * Add the row's children to the pass.  False if it has none.  Those that we wrote are
 * left out: if anything happens to them, they are in the log themselves.
 */
static bool
push_children(Pass *pass, const TreeRow *parent, const NullableDatum *inherited)
{
	TreeReader *reader = pass->reader;
	MemoryContext scratch = CurrentMemoryContext;
	NullableDatum *from = NULL;
	List *stops = NIL;
	bool has_children = false;
	TreeArena arena;

	tree_arena_init(&arena, scratch);
	tree_reader_refresh(reader);
	tree_read_children(reader, parent);
	while (tree_read_next_child(reader, parent))
	{
		TreeRow *child;
		Stop *stop;

		has_children = true;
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
		return has_children;

	((Stop *) llast(stops))->is_last = true;
	MemoryContextSwitchTo(pass->context);
	for (int i = list_length(stops) - 1; i >= 0; i--)
		pass->todo = lappend(pass->todo, list_nth(stops, i));
	MemoryContextSwitchTo(scratch);
	return true;
}

/* The row's new inherited values, or NULL if it keeps those that it has. */
static NullableDatum *
inherit(Pass *pass, TreeRow *row, const NullableDatum *from)
{
	TreeReader *reader = pass->reader;
	NullableDatum *values =
		palloc(reader->tree->rules.ninherited * sizeof(NullableDatum));

	if (row == pass->root)
		return pass->root_inherited;
	if (!table_tuple_fetch_row_version(reader->rel, &row->tid, SnapshotAny,
									   reader->slot))
		return NULL;
	tree_inherit(pass->inheritor, reader->slot, from, values);
	if (!(row->flags & ROW_PASSES_DOWN) &&
		tree_inherited_match(reader->tree, reader->slot, values))
		return NULL;
	return values;
}

/* If we withdrew at this row and are a reserver again, the rest is clear from here. */
static void
note_withdrawal(Pass *pass, const TreeRow *row)
{
	Tree *tree = pass->reader->tree;
	MemoryContext scratch;

	if (pass->withdrawals == tree_count_withdrawals() || !tree_is_reserver(tree))
		return;
	if (pass->clear_from != NULL)
		pfree(pass->clear_from);
	scratch = MemoryContextSwitchTo(pass->context);
	pass->clear_from = tree_row_copy_link(tree, row);
	pass->withdrawals = tree_count_withdrawals();
	MemoryContextSwitchTo(scratch);
}

/* Is this the row of the last withdrawal? */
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
	TreeRow *newer;

	if (locked == TREE_LOCKED && moves)
		tree_note_reserved(reader, row, !push_children(pass, row, values));
	if (locked != TREE_LOCKED_NEWER)
		return;

	/* It is ours by now, so this happens only once. */
	newer = tree_row_of(reader->tree, reader->slot);
	if (tree_compare_links(reader->tree, row, TREE_KEY_PARENT, newer,
						   TREE_KEY_PARENT) == 0)
		visit(pass, newer, from);
}

/*
 * Visit a row, unless the previous pass reserved it after the last withdrawal.  A row
 * that we have not locked arrived while we had withdrawn, and is always visited.
 */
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

/* Reserve depth first and in the order of siblings, so that all writers agree. */
static void
reserve_subtree(Pass *pass, TreeRow *root)
{
	TreeReader *reader = pass->reader;
	NullableDatum *from = NULL;

	if (pass->inheritor != NULL && root != pass->root &&
		tree_read_row(reader, root, TREE_KEY_PARENT))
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

/* Does the row sort on the wrong side of its nearest sibling on this side? */
static bool
passes_neighbour(TreeReader *reader, const TreeRow *row, StrategyNumber side)
{
	int order;

	tree_read_placed_siblings(reader, row->parent, side, &row->position);
	if (!tree_read_next_sibling(reader, side))
		return false;
	order =
		tree_compare_sorted(reader->tree, row, tree_row_of(reader->tree, reader->slot));
	return side == BTLessStrategyNumber ? order < 0 : order > 0;
}

/*
 * Will the walk give the row another position?  It does not if the parent only got a
 * new id, or if a new sort key keeps the order.  The order is tested only for a single
 * changed row, whose neighbours stay.
 */
static bool
will_move(const TreeForest *forest, const TreeArrival *arrival)
{
	const TreeRow *row = arrival->row;

	if ((row->flags & (ROW_PRIVATE | ROW_FRESH)) || !(row->flags & ROW_PLACED))
		return false;
	if ((arrival->what & (CHANGE_PLACED | CHANGE_REBUILD)) || (row->flags & ROW_AHEAD))
		return true;
	if (!(row->parent->flags & ROW_PLACED) ||
		!forest->tree->options.encoding->is_child(&forest->shape, &row->position,
												  &row->parent->position))
		return (arrival->what & CHANGE_MOVED) != 0;
	if (!(arrival->what & CHANGE_RESORTED) || forest->narrivals > 1)
		return false;
	tree_reader_refresh(forest->reader);
	return passes_neighbour(forest->reader, row, BTLessStrategyNumber) ||
		   passes_neighbour(forest->reader, row, BTGreaterStrategyNumber);
}

/*
 * Has just one row changed, in what it passes down and perhaps in its sort key?  How
 * far new inherited values reach is known only by computing them.  With several changed
 * rows, that could run an expression on values that never go together.
 */
static bool
may_only_inherit(const TreeForest *forest)
{
	return forest->narrivals == 1 && !forest->arrivals[0].skip_changed &&
		   (forest->arrivals[0].what & ~(CHANGE_RESORTED | CHANGE_GRANTED)) ==
			   CHANGE_INPUT &&
		   !(forest->arrivals[0].row->flags & ROW_PRIVATE);
}

/* The parent of all the changed rows, if there is one and we have its turn; or NULL. */
static const TreeRow *
find_only_family(const TreeForest *forest)
{
	if (!tree_has_gate_turns(forest->tree) || forest->narrivals == 0)
		return NULL;
	for (uint32 i = 0; i < forest->narrivals; i++)
		if (forest->arrivals[i].what == CHANGE_INPUT ||
			forest->arrivals[i].row->parent != forest->arrivals[0].row->parent)
			return NULL;
	return forest->arrivals[0].row->parent;
}

/* Reserve below each changed row, as far as its move or its new values reach. */
static void
make_pass(Pass *pass, TreeInheritor *inheritor)
{
	TreeForest *forest = pass->forest;

	pass->clear = false;
	pass->inheritor = inheritor;
	if (forest == NULL)
		reserve_subtree(pass, pass->root);
	for (uint32 i = 0; forest != NULL && i < forest->narrivals; i++)
	{
		bool moves =
			forest->arrivals[i].skip_changed || will_move(forest, &forest->arrivals[i]);

		pass->inheritor = moves ? NULL : inheritor;
		if (moves || inheritor != NULL)
			reserve_subtree(pass, forest->arrivals[i].row);
	}
}

/*
 * Make passes until one needs no wait.  Whoever we wait for may want our turn among the
 * new siblings, so that is given up meanwhile, and taken again after the pass.
 */
static void
make_passes(Pass *pass, const TreeRow *parent, bool only_inherits)
{
	TreeReader *reader = pass->reader;
	TreeInheritor *inheritor =
		only_inherits ? tree_inheritor_open(reader->rel, reader->tree) : NULL;
	MemoryContext scratch = AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree reserve", ALLOCSET_DEFAULT_SIZES);

	pass->context = CurrentMemoryContext;
	pass->withdrawals = tree_count_withdrawals();
	for (int passes = 0; passes < MAX_PASSES; passes++)
	{
		uint64 withdrawals = tree_count_withdrawals();

		if (parent != NULL)
			tree_offer_turn(reader->tree, parent);
		MemoryContextSwitchTo(scratch);
		make_pass(pass, inheritor);
		MemoryContextSwitchTo(pass->context);
		if (tree_count_withdrawals() == withdrawals)
			break;
		if (parent != NULL && !tree_hold_to_move(reader, parent, TREE_KEY_ID))
			elog(ERROR, "a parent that is held has vanished");
	}
	MemoryContextDelete(scratch);
}

/* Can other transactions see any of the changed rows?  If not, none is in our way. */
static bool
has_stored_rows(const TreeForest *forest)
{
	for (uint32 i = 0; i < forest->narrivals; i++)
		if (!(forest->arrivals[i].row->flags & ROW_PRIVATE))
			return true;
	return false;
}

/* Pins wait for a transaction that has moved a row, whatever it does next. */
static bool
is_worth_reserving(const Tree *tree)
{
	return tree_may_reserve(tree) && !tree_has_role(tree, TREE_MOVER);
}

/* Was all that the walk will lock reserved before the only changed row was stored? */
static bool
covers(const TreeReservation *reservation, TreeForest *forest)
{
	const TreeArrival *arrival = &forest->arrivals[0];

	return reservation != NULL && forest->narrivals == 1 &&
		   tree_is_reserver(forest->tree) &&
		   reservation->withdrawals == tree_count_withdrawals() &&
		   tree_compare_links(forest->tree, reservation->root, TREE_KEY_ID,
							  arrival->row, TREE_KEY_ID) == 0 &&
		   (reservation->is_whole ||
			!(arrival->skip_changed || will_move(forest, arrival)));
}

void
tree_reserve_subtrees(TreeForest *forest, TreeLog *log)
{
	if (covers(log->reservation, forest))
	{
		TreeRow *row = forest->arrivals[0].row;

		/* We have had the turn ever since, so the place need not be sought again. */
		if (log->reservation->is_sorted && (row->flags & ROW_AHEAD) &&
			!IsolationUsesXactSnapshot())
			row->parent->flags &= ~ROW_CHILD_ARRIVED;

		/* The user's triggers may roll back a subtransaction during the walk. */
		MemoryContextSetParent(GetMemoryChunkContext(log->reservation),
							   forest->context);
		forest->reader->reserved = log->reservation->reserved;
		log->reservation = NULL;
	}
	else if (has_stored_rows(forest) && is_worth_reserving(forest->tree))
	{
		tree_begin_reserved(forest->reader);
		make_passes(&(Pass){.reader = forest->reader, .forest = forest},
					find_only_family(forest), may_only_inherit(forest));
	}
	tree_use_turn();
}

void
tree_reserve_ahead(TreeReader *reader, TreeLog *log, TreeRow *row,
				   NullableDatum *inherited, TreeRow *parent)
{
	MemoryContext context;
	MemoryContext caller;
	TreeReservation *reservation;

	Assert(log->reservation == NULL);
	if (!is_worth_reserving(reader->tree))
		return;
	context = AllocSetContextCreate(CurrentMemoryContext, "nested_tree reservation",
									ALLOCSET_DEFAULT_SIZES);
	caller = MemoryContextSwitchTo(context);
	tree_begin_reserved(reader);
	reservation = palloc(sizeof(TreeReservation));
	*reservation = (TreeReservation){.root = tree_row_copy_link(reader->tree, row),
									 .is_whole = inherited == NULL,
									 .reserved = reader->reserved};
	make_passes(&(Pass){.reader = reader, .root = row, .root_inherited = inherited},
				parent, inherited != NULL);
	tree_keep_turn();
	reservation->withdrawals = tree_count_withdrawals();
	MemoryContextSwitchTo(caller);
	MemoryContextSetParent(context, TopTransactionContext);
	reader->reserved = NULL;
	log->reservation = reservation;

	/* A child that a trigger adds must show that more has changed than this row. */
	log->checks_inserts = true;
}

void
tree_reserve_note_sorted(TreeLog *log)
{
	if (log->reservation != NULL)
		log->reservation->is_sorted = true;
}

void
tree_reserve_forget(TreeLog *log)
{
	if (log->reservation != NULL)
		tree_withdraw();
	tree_log_drop_reservation(log);
}
