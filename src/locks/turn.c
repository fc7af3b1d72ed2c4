/*
 * turn.c
 *	  Locks that tools and row triggers take before upkeep would.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "locks/lock.h"
#include "locks/turn.h"
#include "locks/version.h"
#include "rows/row.h"
#include "utils/snapmgr.h"

typedef enum StepKind
{
	HOLD_PARENT, /* hold the row's parent */
	HOLD_ROW,	 /* hold the row itself, as a parent or a neighbour */
	LOCK_ROW	 /* lock the row as its mover */
} StepKind;

/* One lock of a tool. */
typedef struct Step
{
	StepKind kind;
	TreeRow *row;
	int level; /* of the row that is locked */
} Step;

static int
key_of(const Step *step)
{
	return step->kind == HOLD_PARENT ? TREE_KEY_PARENT : TREE_KEY_ID;
}

/* Locks are taken from the top down, as upkeep takes them, and then by id. */
static int
compare_steps(const void *left, const void *right, void *tree)
{
	const Step *a = left;
	const Step *b = right;
	int order;

	if (a->level != b->level)
		return a->level < b->level ? -1 : 1;
	order = tree_compare_links(tree, a->row, key_of(a), b->row, key_of(b));
	return order != 0 ? order : (int) b->kind - (int) a->kind;
}

static Step
make_step(const Tree *tree, StepKind kind, TreeRow *row)
{
	int level =
		row->flags & ROW_PLACED ? tree->options.encoding->level(&row->position) : 0;

	return (Step){kind, row, level - (kind == HOLD_PARENT)};
}

/* The version at this address, or NULL for no address. */
static TreeRow *
read_version(TreeReader *reader, ItemPointer tid)
{
	if (tid == NULL)
		return NULL;
	if (!table_tuple_fetch_row_version(reader->rel, tid, SnapshotAny, reader->slot))
		elog(ERROR, "a row that the snapshot shows has vanished");
	return tree_row_of(reader->tree, reader->slot);
}

/* Is the row still there, with the same parent? */
static bool
is_unmoved(TreeReader *reader, const TreeRow *row)
{
	return tree_read_row(reader, row, TREE_KEY_ID) &&
		   tree_compare_links(reader->tree, row, TREE_KEY_PARENT,
							  tree_row_of(reader->tree, reader->slot),
							  TREE_KEY_PARENT) == 0;
}

/*
 * Take one lock; false if its row has changed or gone.  If a stored row "moves", a turn
 * at the gate is given up at once, and only the pin is kept.  The tool may yet have to
 * wait for a row whose writer wants that turn, and upkeep takes it again.
 */
static bool
take_step(TreeReader *reader, const Step *step, bool moves)
{
	bool found;

	if (step->kind == LOCK_ROW)
		return tree_lock_row(reader, step->row, true) == TREE_LOCKED;
	if (tree_row_is_null(step->row, TREE_KEY_ID))
		return true;
	tree_use_turn();
	found =
		moves ? tree_hold_to_move(reader, step->row, key_of(step))
			  : tree_hold_parent(reader, step->row, key_of(step), reader->tree->turns);
	tree_give_up_turn();
	/* A missing parent is for upkeep to report, or to wait for. */
	return found || step->kind == HOLD_PARENT;
}

bool
tree_lock_for_tool(Relation rel, Tree *tree, ItemPointer row_tid, bool deletes,
				   ItemPointer target_tid, TreePlace place)
{
	bool beside = place == TREE_PLACE_BEFORE || place == TREE_PLACE_AFTER;
	bool taken = true;
	TreeReader reader;
	TreeArena arena;
	TreeRow *row;
	TreeRow *target;
	Step steps[4];
	int nsteps = 0;
	int gates = tree_count_gates();

	tree_arena_init(&arena, CurrentMemoryContext);
	tree_reader_open(&reader, rel, tree, false);
	row = read_version(&reader, row_tid);
	target = read_version(&reader, target_tid);
	if (tree->turns == TREE_TURNS_BY_SCOPE &&
		(row != NULL || target != NULL || tree->options.nscope == 0))
		tree_lock_scope(tree, row != NULL ? row : target);

	if (row != NULL)
		steps[nsteps++] = make_step(tree, LOCK_ROW, row);
	if (row != NULL && (deletes || tree->options.encoding->needs_siblings(
									   &tree->options.shape, TREE_REARRANGED)))
		steps[nsteps++] = make_step(tree, HOLD_PARENT, row);
	if (row != NULL && target == NULL && !deletes)
		steps[nsteps++] = make_step(tree, HOLD_PARENT, tree_row_top(tree, &arena, row));
	if (target != NULL && beside)
		steps[nsteps++] = make_step(tree, HOLD_PARENT, target);
	/* Without turns, only a pin keeps a neighbour in its family. */
	if (target != NULL && (!beside || tree->turns == TREE_TURNS_NONE))
		steps[nsteps++] = make_step(tree, HOLD_ROW, target);
	/* A pin that is a row lock cannot be given up to wait for the row. */
	if (tree_may_reserve(tree) && tree_moves_exclusively(&reader))
		for (int i = 0; i < nsteps; i++)
			if (steps[i].kind == HOLD_PARENT || (steps[i].kind == HOLD_ROW && !beside))
				steps[i].level = INT_MAX;
	qsort_arg(steps, nsteps, sizeof(Step), compare_steps, tree);

	for (int i = 0; i < nsteps && taken; i++)
		taken = steps[i].kind == LOCK_ROW && tree_may_reserve(tree)
					? tree_reserve_after_pins(&reader, row, gates)
					: take_step(&reader, &steps[i], row != NULL);
	if (taken && target != NULL && beside && !tree_row_is_null(target, TREE_KEY_ID))
	{
		tree_reader_refresh(&reader);
		taken = is_unmoved(&reader, target);
	}
	tree_reader_close(&reader);
	return taken;
}

/* A row trigger sees the rows of its own command. */
void
tree_take_parent_turn(Relation rel, Tree *tree, TupleTableSlot *slot)
{
	TreeReader reader;

	tree_reader_open(&reader, rel, tree, true);
	(void) tree_hold_for_new_row(&reader, tree_row_of(tree, slot));
	tree_reader_close(&reader);
}

void
tree_lock_as_mover(Relation rel, Tree *tree, TupleTableSlot *slot)
{
	TreeReader reader;

	tree_reader_open(&reader, rel, tree, true);
	(void) tree_lock_row(&reader, tree_row_of(tree, slot), true);
	tree_reader_close(&reader);
}

void
tree_lock_as_moved(Relation rel, Tree *tree, TupleTableSlot *old)
{
	TreeReader reader;
	TreeRow *row = tree_row_of(tree, old);

	tree_reader_open(&reader, rel, tree, false);
	if (tree_fetch_version(rel, &row->tid, reader.snapshot, reader.slot))
	{
		row->tid = reader.slot->tts_tid;
		(void) tree_lock_row(&reader, row, true);
	}
	tree_reader_close(&reader);
}

void
tree_take_scope_turn(Tree *tree, TupleTableSlot *slot)
{
	if (tree->turns == TREE_TURNS_BY_SCOPE)
		tree_lock_scope(tree, slot ? tree_row_of(tree, slot) : NULL);
}

bool
tree_lock_children(Relation rel, Tree *tree, TupleTableSlot *row, bool at_top)
{
	TreeReader reader;
	TreeArena arena;
	TreeRow *parent;
	bool found;

	tree_take_scope_turn(tree, row);
	tree_arena_init(&arena, CurrentMemoryContext);
	parent = tree_row_read(tree, &arena, row);
	if (at_top)
		parent = tree_row_top(tree, &arena, parent);

	tree_reader_open(&reader, rel, tree, false);
	found = tree_hold_parent(&reader, parent, TREE_KEY_ID, TREE_TURNS_BY_PARENT);
	if (found)
		tree_require_current_children(&reader, parent);
	tree_reader_close(&reader);
	return found;
}
