/*
 * walk.c
 *	  Planning: showing a forest to its encoding, from the tops down.
 *
 * In a partial forest, the walk goes below a row only if the row moves or something has
 * changed there.  It locks a row that moves before it lists the row's children, so that
 * no child can be added unseen.  src/README gives the argument, under "Holding a
 * parent".
 */
#include "postgres.h"

#include "locks/claim.h"
#include "locks/lock.h"
#include "locks/reserved.h"
#include "locks/try_lock.h"
#include "renumber/family.h"
#include "renumber/inheritance.h"
#include "renumber/walk.h"
#include "rows/inherited.h"
#include "rows/report.h"
#include "totals/safeguards.h"
#include "utils/memutils.h"

/* How many siblings are read at first on each side of a crowded spot. */
#define FIRST_REACH 32

/* One row on the path from the top, and the family below it. */
typedef struct Visit
{
	TreeOpenFamily open;
	TreePosition was;	/* the row's former position */
	TreeRow *cursor;	/* the next child to place */
	bool moved;			/* must its descendants be renumbered? */
	bool new_ancestors; /* set only in a tree with totals */
	bool as_stored;		/* is its new position the stored one? */
	TreeInherited inherited;
	bool passes_down; /* must its children's inherited values be computed again? */
	bool locked;	  /* has lock_visited locked the row? */
	bool vacant;	  /* is nothing stored at or below its new position? */
	struct Visit *up;
	struct Visit *down; /* is reused for each child */
} Visit;

/* A row that is written only when the walk has locked every row that moves. */
typedef struct PostponedWrite
{
	TreeRow *row;
	const NullableDatum *inherited; /* NULL if its inherited columns stay */
	bool stays;						/* does it keep its indexed position? */
} PostponedWrite;

typedef struct Walk
{
	TreeForest *forest;
	Tree *tree;
	const TreeEncoding *encoding;
	TreeWriter *writer;
	TreeInheritance *inheritance; /* NULL if there is nothing to pass down */
	MemoryContext scratch;		  /* the current context; reset for every row */
	TreeClaim claim;
	List *postponed; /* of PostponedWrite */
	int64 done;
} Walk;

/*
 * Does what happens to the row concern all its children?  If so, the row must be locked
 * against new children.
 */
static bool
reaches_below(const Visit *visit)
{
	return visit->moved || visit->new_ancestors || visit->passes_down;
}

/*
 * Set ROW_STAYS on the children whose positions lie under their parent's.  This is all
 * that a whole forest needs, since its children are linked in order.
 */
static void
classify_whole_family(Walk *walk, Visit *visit)
{
	const TreeShape *stored = &walk->tree->options.shape;
	TreeRow *parent = visit->open.family.parent;
	const TreePosition *under = &parent->position;

	/* Roots that have another tag than their scope's keep their levels, unless some
	 * root has the right one. */
	if ((parent->flags & ROW_TOP) && walk->encoding->retag != NULL)
	{
		TreeRow *root = parent->children;

		while (root->next != NULL &&
			   !walk->encoding->is_child(stored, &root->position, under) &&
			   root->next->position.node != 0)
			root = root->next;
		walk->encoding->retag(&visit->was, &root->position);
		tree_position_keep(walk->tree, &walk->forest->arena, &visit->was);
	}

	/* If only the parent was unsound, its children may be right as they are. */
	for (TreeRow *row = parent->children; row != NULL; row = row->next)
		if (walk->encoding->is_child(stored, &row->position, &visit->was))
			under = &visit->was;
	for (TreeRow *row = parent->children; row != NULL; row = row->next)
		if (walk->encoding->is_child(stored, &row->position, under))
			row->flags |= ROW_STAYS | (walk->forest->reordered ? ROW_LOOSE : 0);
}

/*
 * Call the encoding's "begin".  An encoding that has a "finish" keeps state until then,
 * which must not be in the memory that is reset for every row.
 */
static bool
begin_family(Walk *walk, TreeFamily *family)
{
	bool begun;

	MemoryContextSwitchTo(walk->encoding->finish ? walk->forest->context
												 : walk->scratch);
	begun = walk->encoding->begin(family);
	MemoryContextSwitchTo(walk->scratch);
	return begun;
}

/* Does our turn under this parent keep others from adding children already? */
static bool
has_turn(const Walk *walk, const TreeRow *parent)
{
	return tree_has_gate_turns(walk->tree) && !(parent->flags & ROW_TOP) &&
		   (parent->flags & (ROW_CHILD_ARRIVED | ROW_CHILD_LEFT));
}

/*
 * Lock the parent as a move would, so that nobody else can add children.  A parent that
 * moves is locked so already.
 */
static void
exclude_others(Walk *walk, Visit *visit)
{
	TreeRow *parent = visit->open.family.parent;

	if (reaches_below(visit) || has_turn(walk, parent))
		return;
	if (parent->flags & ROW_TOP)
		tree_lock_top(walk->tree, parent);
	else if (tree_lock_row(walk->forest->reader, parent, true) == TREE_LOCKED_NEWER)
		parent->tid = walk->forest->reader->slot->tts_tid;
}

/*
 * Begin the family with longer nodes, so that no sibling is renumbered.  Return false
 * if the nodes would be too long even so.
 */
static bool
begin_leniently(Walk *walk, TreeFamily *family, TreeLeniency leniency)
{
	bool begun;

	family->leniency = leniency;
	begun = begin_family(walk, family);
	family->leniency = TREE_STRICT;
	return begun;
}

/* List ever more siblings, until the encoding can spread them. */
static void
spread_family(Walk *walk, Visit *visit)
{
	TreeFamily *family = &visit->open.family;
	int64 reach = FIRST_REACH;

	do
	{
		tree_family_widen(walk->forest, family, reach);
		tree_family_arrange(walk->forest, family, &visit->was);
		reach = Min(2 * reach, PG_INT64_MAX / 2);
	} while (!begin_family(walk, family));
}

/*
 * Lock the subtrees of the siblings that are to make room.  Return false if that would
 * take a wait.
 */
static bool
try_lock_spread(Walk *walk, const TreeFamily *family)
{
	for (TreeRow *row = family->parent->children; row != NULL; row = row->next)
		if ((row->flags & (ROW_SPREAD | ROW_STAYS | ROW_LOOSE)) ==
				(ROW_SPREAD | ROW_STAYS) &&
			!tree_try_lock_subtree(walk->forest->reader, row))
			return false;
	return true;
}

/*
 * Have the encoding begin with a family that is crowded.
 *
 * We hold the parent, so a transaction that is in our way may be waiting for us, and to
 * wait for it could deadlock.  While any lock that renumbering needs is busy, the
 * newcomer therefore takes a longer node.  Once nodes are very long, one transaction
 * does wait.  It first claims the parent's own position, and others that find that
 * claim taken allow still longer nodes.
 */
static void
make_room(Walk *walk, Visit *visit)
{
	TreeFamily *family = &visit->open.family;
	TreeRow *parent = family->parent;
	TreeClaim waiting = {0};
	bool waits = !reaches_below(visit) && !has_turn(walk, parent) &&
				 !(parent->flags & (ROW_PRIVATE | ROW_FRESH)) &&
				 !tree_try_lock_parent(walk->forest->reader, parent);

	if (waits && begin_leniently(walk, family, TREE_LENIENT))
		return;
	if (waits && visit->open.claim != NULL &&
		!tree_try_claim(&waiting, walk->tree, parent, &parent->position) &&
		begin_leniently(walk, family, TREE_MOST_LENIENT))
		return;
	exclude_others(walk, visit);
	tree_release_claim(&waiting);
	spread_family(walk, visit);
	if (waits || reaches_below(visit) || try_lock_spread(walk, family))
		return;

	/* Arranging the family again forgets which siblings were to be spread. */
	tree_family_arrange(walk->forest, family, &visit->was);
	if (!begin_leniently(walk, family, TREE_LENIENT))
		spread_family(walk, visit);
}

/*
 * List and order the children of a row that has its new position, and have the encoding
 * begin.
 */
static void
open_family(Walk *walk, Visit *visit)
{
	TreeForest *forest = walk->forest;
	TreeFamily *family = &visit->open.family;
	TreeRow *parent = family->parent;

	/* Children are listed for a move only once no more can come. */
	Assert(!reaches_below(visit) || visit->locked || forest->reader == NULL ||
		   (parent->flags & (ROW_PRIVATE | ROW_FRESH)));
	family->shape = &forest->shape;
	family->renumber = forest->renumber || (parent->flags & ROW_REBUILD);
	if (forest->reader == NULL)
	{
		family->complete = family->exclusive = true;
		classify_whole_family(walk, visit);
	}
	else
	{
		tree_family_gather(forest, family, reaches_below(visit));
		tree_family_arrange(forest, family, &visit->was);
		if (!visit->moved && !tree_family_counts_on(forest))
			family->claims = &tree_claims;
		visit->open.reader = forest->reader;
		visit->open.arena = &forest->arena;
		if (tree_needs_claims(forest->reader) && !(parent->flags & ROW_PRIVATE))
			visit->open.claim = &walk->claim;
	}

	if (!begin_family(walk, family))
		make_room(walk, visit);

	/* A row that moves takes all its children along. */
	Assert(!reaches_below(visit) || family->complete);
	visit->cursor = parent->children;
}

/* Has the row changed so that its subtree may count in the totals of other rows? */
static bool
counts_elsewhere(TreeForest *forest, TreeRow *row)
{
	const TreeArrival *arrival =
		row->flags & ROW_CHANGED ? tree_forest_arrival(forest, row) : NULL;

	return arrival != NULL &&
		   ((arrival->what & (CHANGE_INSERTED | CHANGE_MOVED | CHANGE_VACATED)) ||
			arrival->skip_changed);
}

/* Compute the row's new position and inherited values, and fill in the visit. */
static void
compute_row(Walk *walk, Visit *above, Visit *visit)
{
	TreeForest *forest = walk->forest;
	TreeFamily *family = &above->open.family;
	TreeRow *row = visit->open.family.parent;
	TreeFit fit;

	if (forest->shape.max_depth != 0 && family->depth > forest->shape.max_depth)
		tree_raise_too_deep(forest->rel, walk->tree, row, family->depth);
	tree_position_copy(walk->tree, &visit->was, &row->position);
	fit = walk->encoding->place(family, row);
	if (fit != TREE_FITS && fit != TREE_FITS_CLAIMED)
		tree_raise_misfit(forest->rel, walk->tree, row, family->depth, fit);

	/* A position is claimed only under a parent that stays where it is. */
	Assert(fit != TREE_FITS_CLAIMED || !above->moved);
	visit->vacant = fit == TREE_FITS_CLAIMED || above->vacant;
	visit->moved = (row->flags & (ROW_STAYS | ROW_REBUILD)) != ROW_STAYS ||
				   walk->encoding->moved(&visit->was, &row->position);
	visit->as_stored = walk->encoding->equal(&visit->was, &row->position);
	if (visit->as_stored)
		tree_position_copy(walk->tree, &row->position, &visit->was);
	else
		tree_position_keep(walk->tree, &forest->arena, &row->position);

	/*
	 * The children of a row that is ahead of them are still at its former position. Its
	 * new one was claimed, so only another changed row can have come or been there.
	 */
	if (row->flags & ROW_AHEAD)
	{
		visit->vacant |= visit->as_stored && forest->narrivals == 1;
		visit->moved = true;
		tree_position_copy(walk->tree, &visit->was,
						   &tree_forest_former(forest, row)->position);
	}

	visit->new_ancestors = walk->tree->rules.ntotals > 0 && SAFEGUARD(LOCK_SUBTREE) &&
						   (above->new_ancestors || counts_elsewhere(forest, row));
	if (walk->inheritance != NULL && (forest->reader == NULL || above->passes_down ||
									  (row->flags & (ROW_CHANGED | ROW_REBUILD))))
		tree_inheritance_compute(walk->inheritance, row, &visit->inherited,
								 family->parent, &above->inherited);
	visit->passes_down = visit->inherited.changed || (row->flags & ROW_PASSES_DOWN);
}

/*
 * Is the stored position missing, different from the new one, or in other dimensions?
 */
static bool
changes_position(Walk *walk, const Visit *visit)
{
	const TreeRow *row = visit->open.family.parent;

	return (row->flags & (ROW_PLACED | ROW_AT_SPARE)) != ROW_PLACED ||
		   !(row->flags & ROW_AHEAD
				 ? visit->as_stored
				 : walk->encoding->equal(&visit->was, &row->position)) ||
		   walk->forest->shape.max_depth != walk->tree->options.shape.max_depth ||
		   walk->forest->shape.max_children != walk->tree->options.shape.max_children;
}

static bool
must_write(Walk *walk, const Visit *visit)
{
	return visit->inherited.changed || changes_position(walk, visit);
}

/*
 * Lock the row, once for each visit.  A whole forest needs no row locks, since its
 * table is locked, and nobody else can see a row that we have inserted.
 */
static TreeLocked
lock_visited(Walk *walk, Visit *visit)
{
	TreeRow *row = visit->open.family.parent;

	if (visit->locked || walk->forest->reader == NULL ||
		(row->flags & (ROW_PRIVATE | ROW_FRESH)))
		return TREE_LOCKED;
	visit->locked = true;
	return tree_lock_row(walk->forest->reader, row, reaches_below(visit));
}

/*
 * Place the row, and lock it if need be.  If the lock finds a newer version, place
 * that.  Return false if another transaction has taken the row out of the family
 * meanwhile.
 */
static bool
place_and_lock(Walk *walk, Visit *above, Visit *visit)
{
	TreeRow *row = visit->open.family.parent;
	TreeRow *parent = above->open.family.parent;
	TreeLocked locked = TREE_LOCKED;
	bool as_mover;

	compute_row(walk, above, visit);
	/*
	 * When the parent's inherited values change, even a child whose own stay is locked.
	 * A writer that changes that child's inputs relies on this lock alone (src/README).
	 */
	if (reaches_below(visit) || must_write(walk, visit) || above->passes_down)
		locked = lock_visited(walk, visit);
	if (locked != TREE_LOCKED_NEWER)
		return locked == TREE_LOCKED;

	if (!tree_slot_is_child(walk->tree, walk->forest->reader->slot, parent))
		return false;
	tree_forest_reread(walk->forest, row);
	as_mover = reaches_below(visit);
	compute_row(walk, above, visit);
	/* The newer version may need a mover's lock.  It cannot change again. */
	if (reaches_below(visit) && !as_mover)
		(void) tree_lock_row(walk->forest->reader, row, true);
	return true;
}

/*
 * If the row differs from what is stored, hand it to the writer, now or after the walk.
 */
static void
write_visited(Walk *walk, Visit *visit)
{
	TreeRow *row = visit->open.family.parent;
	NullableDatum *inherited =
		visit->inherited.changed ? visit->inherited.values : NULL;
	PostponedWrite *write;
	TreeLocked locked;

	if (walk->writer == NULL || !must_write(walk, visit))
		return;

	/*
	 * A row that is not locked yet changes only because its children have.  We have
	 * their turn, so a newer version of the row has the same position.
	 */
	locked = lock_visited(walk, visit);
	if (locked == TREE_LOCKED_NEWER)
		row->tid = walk->forest->reader->slot->tts_tid;
	if (locked == TREE_DELETED)
		return;
	if (visit->vacant || walk->forest->reader == NULL || !changes_position(walk, visit))
	{
		bool stored =
			tree_writer_put_inherited(walk->writer, row, inherited,
									  visit->vacant || !changes_position(walk, visit));

		/*
		 * A unique index of the user's has delayed the row, and the next claim will
		 * release the claim on its position.  Lock the parent, so that nobody else
		 * takes that position.
		 */
		if (!stored && visit->vacant && visit->up->open.claim != NULL)
			exclude_others(walk, visit->up);
		return;
	}

	/*
	 * The new position may lie below a row that is not locked yet, where others can
	 * still write.  So the row is written when the walk has ended.
	 */
	MemoryContextSwitchTo(walk->forest->context);
	if (inherited != NULL)
		inherited = tree_inherited_copy(walk->tree, walk->forest->rel, inherited,
										walk->forest->context);
	write = palloc(sizeof(PostponedWrite));
	*write =
		(PostponedWrite){row, inherited, !visit->moved && !(row->flags & ROW_AT_SPARE)};
	walk->postponed = lappend(walk->postponed, write);
	MemoryContextSwitchTo(walk->scratch);
}

/* Start the visit of a child, reusing the memory of its elder sibling's. */
static Visit *
visit_below(Walk *walk, Visit *above, TreeRow *row)
{
	Visit *visit = above->down;

	if (visit == NULL)
		visit = above->down =
			MemoryContextAllocZero(walk->forest->context, sizeof(Visit));
	if (visit->inherited.values != NULL)
		pfree(visit->inherited.values);
	*visit = (Visit){.up = above, .down = visit->down};
	visit->open.family.parent = row;
	visit->open.family.depth = above->open.family.depth + 1;
	return visit;
}

/*
 * Place the next child.  Return the child's visit if the walk goes below it, and
 * otherwise "above".
 */
static Visit *
visit_next_child(Walk *walk, Visit *above)
{
	TreeRow *row = above->cursor;
	Visit *visit = visit_below(walk, above, row);
	bool descends;

	above->cursor = row->next;
	if (!place_and_lock(walk, above, visit))
		return above;
	above->open.family.previous = row;
	above->open.family.count++;
	descends =
		walk->forest->reader == NULL ||
		(reaches_below(visit) && !tree_is_reserved_leaf(walk->forest->reader, row)) ||
		row->children != NULL || (row->flags & ROW_CHILD_LEFT);

	/*
	 * A claim lasts only until the next, so a row is written as soon as its position is
	 * known.  With a "finish", that is after its children.
	 */
	if (!descends || walk->encoding->finish == NULL)
		write_visited(walk, visit);
	if (!descends)
		return above;
	open_family(walk, visit);
	return visit;
}

/* Walk one scope, depth first.  The path is kept in Visits, and not on the C stack. */
static void
walk_scope(Walk *walk, Visit *outside, TreeRow *top)
{
	Visit *visit = visit_below(walk, outside, top);

	tree_position_copy(walk->tree, &visit->was, &top->position);
	open_family(walk, visit);
	while (visit != outside)
	{
		MemoryContextReset(walk->scratch);
		if (visit->cursor != NULL)
		{
			tree_forest_progress(walk->forest, "numbered", ++walk->done);
			visit = visit_next_child(walk, visit);
			continue;
		}
		if (walk->encoding->finish != NULL)
		{
			walk->encoding->finish(&visit->open.family);
			if (visit->up != outside)
				write_visited(walk, visit);
		}
		visit = visit->up;
	}
}

void
tree_walk(TreeForest *forest, TreeWriter *writer)
{
	Walk walk = {.forest = forest,
				 .tree = forest->tree,
				 .encoding = forest->tree->options.encoding,
				 .writer = writer};
	Visit outside = {0};
	MemoryContext caller;
	ListCell *cell;

	Assert(writer != NULL || forest->reader == NULL);
	walk.scratch = AllocSetContextCreate(forest->context, "nested_tree walk",
										 ALLOCSET_DEFAULT_SIZES);
	if (writer != NULL)
		walk.inheritance = tree_inheritance_open(forest);
	caller = MemoryContextSwitchTo(walk.scratch);
	foreach(cell, forest->tops)
		walk_scope(&walk, &outside, lfirst(cell));
	MemoryContextSwitchTo(caller);
	tree_release_claim(&walk.claim);
	tree_inheritance_close(walk.inheritance);
	foreach(cell, walk.postponed)
	{
		const PostponedWrite *write = lfirst(cell);

		tree_writer_put_inherited(writer, write->row, write->inherited, write->stays);
	}
}
