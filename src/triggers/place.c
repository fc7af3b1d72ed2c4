/*
 * place.c
 *	  Giving a row its position and its inherited values before it is stored.
 *
 * The row may yet become an upsert's update, or not be stored at all.  So this step
 * writes no other row and refuses nothing: a row that cannot be placed now is left for
 * the end of the statement.  The locks that it takes do no harm if the row never comes.
 *
 * A new row whose values are certain is not even logged.  Any other is, and upkeep
 * writes it again only if it comes to other values.  src/README has the argument, under
 * "Placing a row before it is stored".
 */
#include "postgres.h"

#include "access/xact.h"
#include "commands/trigger.h"
#include "locks/version.h"
#include "renumber/refusal.h"
#include "rows/inherited.h"
#include "triggers/executor.h"
#include "triggers/parent.h"
#include "triggers/place.h"
#include "triggers/reserve.h"
#include "triggers/several.h"
#include "triggers/spot.h"

/* When the new rows of a table get their values. */
typedef enum Timing
{
	TIMING_LATE,	  /* at the end of the statement */
	TIMING_TENTATIVE, /* before they are stored, but a later trigger may change them */
	TIMING_FINAL	  /* before they are stored, and no trigger runs after ours */
} Timing;

/* The work on one row. */
typedef struct Job
{
	TreeLog *log;
	TreePlacing *placing;
	TreeReader reader;
	uint16 what;  /* CHANGE_* */
	TreeRow *old; /* the stored version; NULL if the row is new */
	TreeRow *row;
	TreeDirection *direction; /* the place that a tool asks for, or NULL */
	bool seeks;				  /* may the row need another position? */
	bool is_first;			  /* of the rows that its statement places */
	bool is_alone; /* is it the only row that is being written, as far as we know? */
	bool may_be_interim; /* may other updates change its parent's values yet? */
	bool is_exact;		 /* has it got its place among its siblings? */
	TreeGrip grip;
	TreeParent *parent;
} Job;

/* Generated columns are computed after the BEFORE triggers. */
static bool
has_generated_key(Relation rel, const Tree *tree, int first, int end)
{
	for (int i = first; i < end; i++)
		if (TupleDescAttr(RelationGetDescr(rel), tree->keys[i].attnum - 1)
				->attgenerated)
			return true;
	return false;
}

static Timing
choose_timing(Relation rel, const Tree *tree)
{
	if (tree->options.stage != TREE_STAGE_READY ||
		(!tree_places_ahead(tree) && tree->rules.ninherited == 0) ||
		has_generated_key(rel, tree, TREE_KEY_PARENT,
						  TREE_KEY_SCOPE + tree->options.nscope))
		return TIMING_LATE;
	if (tree->table->prepares_last)
		return TIMING_FINAL;

	/*
	 * If a later trigger changes the parent, that is only a move.  But in another scope
	 * the position might be taken.
	 */
	return tree->options.nscope == 0 ? TIMING_TENTATIVE : TIMING_LATE;
}

/*
 * Must rows wait for the moment, even in a table that places them early?  They must
 * while upkeep is rewriting positions, and if they would overtake rows that pending
 * changes have sent to the same parent.
 */
static bool
is_paused(const TreeLog *log)
{
	return log->rewriting != InvalidSubTransactionId || log->blocks_placing;
}

/* The place that a tool has asked for this very row, and not for one of a trigger's. */
static TreeDirection *
find_direction(const Tree *tree, const TreeActivity *activity, TupleTableSlot *before)
{
	int last = list_length(activity->open) - 1;

	for (int i = last - 1; i >= (before != NULL ? 0 : Max(last - 1, 0)); i--)
	{
		TreeStatement *tool = list_nth(activity->open, i);
		TreeDirection *direction = &tool->direction;

		if (direction->is_set && direction->number == tree->options.number &&
			tool->depth == tree_trigger_depth() - 1 &&
			(before != NULL ? memcmp(&direction->row, &before->tts_tid,
									 sizeof(ItemPointerData)) == 0
							: !ItemPointerIsValid(&direction->row)))
			return direction;
	}
	return NULL;
}

/* With gapless, a row that keeps its parent can only change places with others. */
static bool
seeks_position(const Tree *tree, const Job *job)
{
	if (!tree_places_ahead(tree))
		return false;
	if (job->what & (CHANGE_INSERTED | CHANGE_MOVED))
		return true;
	return !tree->options.shape.gapless &&
		   (job->direction != NULL || (job->what & CHANGE_RESORTED));
}

/* Turns that last are taken in key order, which only a single row can keep to. */
static TreeGrip
choose_grip(Job *job)
{
	Tree *tree = job->reader.tree;
	bool is_key;

	if (!job->seeks && !(job->what & (CHANGE_INSERTED | CHANGE_MOVED)))
		return GRIP_RELY;
	if (tree->turns == TREE_TURNS_NONE ||
		(tree->turns == TREE_TURNS_BY_SCOPE && job->old == NULL))
		return GRIP_HOLD;
	if (tree_has_gate_turns(tree) && job->old != NULL)
		return GRIP_BORROW;
	if (job->is_alone)
		return GRIP_HOLD;
	is_key = job->seeks && tree_is_key(&job->reader, tree->options.columns[0]);
	if (!is_key)
		return GRIP_AWAIT;
	if (tree_has_gate_turns(tree))
		return GRIP_BORROW;
	return job->old == NULL ? GRIP_HOLD : GRIP_NONE;
}

/* Find the row's position, and note whether upkeep must check it. */
static bool
find_position(Job *job, TreePlacement *placement)
{
	Tree *tree = job->reader.tree;
	TreeLog *log = job->log;
	TreeSpot spot = {.reader = &job->reader,
					 .log = log,
					 .parent = job->parent,
					 .old = job->old,
					 .row = job->row,
					 .direction = job->direction,
					 .is_alone = job->is_alone};

	/* Under a private parent, only a later trigger could insert ahead of us. */
	if (tree_needs_claims(&job->reader) &&
		(!job->parent->private || !tree->table->prepares_last))
		spot.claim = &job->placing->claim;
	spot.knows_order =
		!tree->options.shape.sorted ||
		!(has_generated_key(job->reader.rel, tree, TREE_KEY_ID, TREE_KEY_PARENT) ||
		  has_generated_key(job->reader.rel, tree, TREE_KEY_SCOPE, tree->nkeys));
	if (!tree_claim_spot(&spot))
		return false;

	job->is_exact = spot.is_exact;
	placement->has_position = true;
	tree_position_copy(tree, &placement->position, &spot.position);
	if (job->direction != NULL)
		job->direction->granted = spot.is_exact && !tree->options.shape.gapless;
	if (job->old != NULL ||
		(tree->turns != TREE_TURNS_NONE &&
		 !(spot.is_exact && spot.is_alone && !IsolationUsesXactSnapshot() &&
		   !tree_log_has_pending(log))))
		log->checks_inserts = true;
	return true;
}

/* Does the placement give the stored row another position? */
static bool
moves_row(const Job *job, const TreePlacement *placement)
{
	return placement->has_position && ((job->what & CHANGE_RESCOPED) ||
									   !job->reader.tree->options.encoding->equal(
										   &job->old->position, &placement->position));
}

/* Will the server lock the row FOR UPDATE, to store these values? */
static bool
writes_key(Job *job, TupleTableSlot *before, const TreePlacement *placement)
{
	const Tree *tree = job->reader.tree;

	for (int i = 0; placement->inherited != NULL && i < tree->rules.ninherited; i++)
		if (tree_is_key(&job->reader, tree->rules.inherited[i]) &&
			!tree_inherited_holds(tree, before, i, placement->inherited[i]))
			return true;
	return moves_row(job, placement) &&
		   tree_is_key(&job->reader, tree->options.columns[0]);
}

/*
 * Once the row is stored, a lock FOR UPDATE cannot be withdrawn, and to give up the
 * turn would put its place in doubt.  So in those cases the waiting is done now.  A
 * statement that will retreat does give up the turn, and waits with no row but its own.
 *
 * A unique value may be one that another row is about to give up, such as a descendant.
 * Only upkeep can order those writes, so the row is then left to it.  So it is if a
 * CHECK refuses values that may not last.
 */
static bool
lock_ahead(Job *job, TupleTableSlot *before, TupleTableSlot *slot,
		   TreePlacement *placement)
{
	Tree *tree = job->reader.tree;
	bool moves = moves_row(job, placement);
	bool is_key;

	if (!moves && (placement->inherited == NULL ||
				   tree_inherited_match(tree, before, placement->inherited)))
		return true;
	is_key = writes_key(job, before, placement);
	if (job->is_first &&
		(is_key || (job->grip == GRIP_BORROW && job->is_alone &&
					!tree_will_retreat(tree->table, job->log->activity))))
	{
		uint64 withdrawals = tree_count_withdrawals();

		tree_reserve_ahead(&job->reader, job->log, job->old,
						   moves ? NULL : placement->inherited,
						   job->grip == GRIP_BORROW ? job->parent->row : NULL);
		if (job->grip == GRIP_BORROW && withdrawals != tree_count_withdrawals())
		{
			tree_reader_refresh(&job->reader);
			if (!find_position(job, placement))
				return false;
		}
		if (job->grip == GRIP_BORROW && job->is_alone && job->is_exact)
			tree_reserve_note_sorted(job->log);
	}
	if (tree_version_is_refused(job->reader.rel, tree, job->old, slot,
								placement->has_position ? &placement->position : NULL,
								placement->inherited, job->may_be_interim))
		return false;
	if (is_key)
		(void) tree_lock_row(&job->reader, job->old, true);
	return true;
}

static bool
do_job(Job *job, TupleTableSlot *before, TupleTableSlot *slot, TreePlacement *placement)
{
	Tree *tree = job->reader.tree;

	job->grip = choose_grip(job);
	job->parent = tree_parent_grip(&job->reader, job->log, job->placing, job->grip,
								   job->old, job->row);
	if (job->parent == NULL || (job->seeks && !find_position(job, placement)))
		return false;
	if (tree->rules.ninherited > 0 &&
		(job->what & (CHANGE_INSERTED | CHANGE_MOVED | CHANGE_INPUT)))
	{
		placement->inherited =
			tree_parent_pass_down(job->reader.rel, tree, job->placing, job->parent,
								  slot, job->may_be_interim);
		if (placement->inherited == NULL)
			return false;
	}
	return before == NULL || lock_ahead(job, before, slot, placement);
}

/* Leave for the AFTER trigger what it must know of a new row. */
static void
note_new_row(Relation rel, Tree *tree, TupleTableSlot *slot,
			 const TreePlacement *placement)
{
	if (!placement->has_position)
		return;
	if (choose_timing(rel, tree) == TIMING_TENTATIVE)
		tree_log_keep_claimed(rel, tree, &placement->position);
	if (tree->options.shape.gapless && !slot_attisnull(slot, tree->options.columns[0]))
		tree_log_keep_proposal(rel, tree, slot);
}

bool
tree_place_row(Relation rel, Tree *tree, TreeLog *log, TupleTableSlot *before,
			   TupleTableSlot *slot, TreePlacement *placement)
{
	TreeStatement *statement = llast(log->activity->open);
	TreeArena arena;
	Job job;
	bool placed;

	job.log = log;
	job.what = before != NULL ? tree_log_classify(tree, before, slot) : CHANGE_INSERTED;
	job.direction = find_direction(tree, log->activity, before);
	if (job.direction != NULL)
		job.direction->granted = false;
	else if (job.what == 0)
		return false;
	tree_reserve_forget(log);
	job.seeks = seeks_position(tree, &job);

	/* The statement's claim must not belong to a subtransaction that ends first. */
	if (choose_timing(rel, tree) == TIMING_LATE || is_paused(log) ||
		statement->subxact != GetCurrentSubTransactionId() ||
		!(job.seeks || (tree->rules.ninherited > 0 &&
						(job.what & (CHANGE_INSERTED | CHANGE_MOVED | CHANGE_INPUT)))))
		return false;

	/* The statement's previous row has been stored, so others can see its position. */
	job.placing = tree_statement_placing(statement, tree->options.number);
	tree_release_claim(&job.placing->claim);
	tree_arena_init(&arena, CurrentMemoryContext);
	job.row = tree_row_read(tree, &arena, slot);
	job.old = before != NULL ? tree_row_read(tree, &arena, before) : NULL;
	/* A NULL in the scope is left for the table's constraint to refuse. */
	if (((job.row->nulls >> TREE_KEY_SCOPE) & ((1 << tree->options.nscope) - 1)) != 0 ||
		(job.old != NULL && !(job.old->flags & ROW_PLACED)))
		return false;
	job.is_first = job.placing->rows_placed++ == 0;
	job.is_alone = tree->turns != TREE_TURNS_NONE && job.is_first &&
				   log->activity->uncollected <= 1 && tree_query_writes_one_row();
	job.may_be_interim =
		before != NULL && (!job.is_first || log->activity->uncollected > 1 ||
						   tree_log_has_pending(log) || !tree_query_writes_one_row());

	*placement = (TreePlacement){0};
	tree_reader_open(&job.reader, rel, tree, true);
	placed = do_job(&job, before, slot, placement);
	tree_reader_close(&job.reader);
	/* The server may wait for the next row before we are called again. */
	if (job.grip == GRIP_BORROW && !job.is_alone)
		tree_give_up_turn();
	if (!placed && job.direction != NULL)
		job.direction->granted = false;
	if (before != NULL)
		tree_parent_forget(job.placing, tree, job.old);
	else if (placed)
		note_new_row(rel, tree, slot, placement);
	else
		log->has_waiters = true;
	return placed;
}

void
tree_leave_for_upkeep(Tree *tree, TreeLog *log, TupleTableSlot *before)
{
	TreeDirection *direction = find_direction(tree, log->activity, before);

	if (direction != NULL)
		direction->granted = false;
	tree_reserve_forget(log);
}

void
tree_place_log_insert(Relation rel, Tree *tree, TreeLog *log, TupleTableSlot *slot,
					  bool has_position)
{
	Timing timing = tree_places_ahead(tree) ? choose_timing(rel, tree) : TIMING_LATE;
	uint16 what = CHANGE_INSERTED;
	TreeRow *proposal = NULL;

	if (timing == TIMING_LATE || !has_position)
	{
		if (timing != TIMING_LATE && tree->turns == TREE_TURNS_NONE && !is_paused(log))
			what |= CHANGE_WAITED;
		proposal = tree_log_take_proposal(log, tree, slot);
	}
	else if (timing == TIMING_FINAL && !log->checks_inserts)
		return;
	/* A position that a later trigger wrote is not claimed, and counts as none. */
	else if (timing == TIMING_FINAL || tree_log_take_claimed(log, tree, slot))
	{
		what = CHANGE_TENTATIVE | (tree->options.shape.sorted ? CHANGE_RESORTED : 0);
		if (tree->options.shape.gapless)
			proposal = tree_log_take_proposal(log, tree, slot);
	}
	tree_log_add(rel, tree, what, &slot->tts_tid)->old = proposal;
}

/* A row that changed its scope and was not placed has a spare position, which is noted.
 */
bool
tree_place_was_ahead(Relation rel, Tree *tree, TupleTableSlot *before,
					 TupleTableSlot *after)
{
	return tree_places_ahead(tree) && choose_timing(rel, tree) != TIMING_LATE &&
		   !slot_attisnull(before, tree->options.columns[0]) &&
		   !(tree_scope_changed(tree, before, after) &&
			 tree_log_take_claimed(tree_log(rel, tree->options.number), tree, after));
}
