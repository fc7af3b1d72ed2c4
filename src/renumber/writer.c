/*
 * writer.c
 *	  Writing: the one place that stores planned positions in existing rows.
 *
 * A unique index that a foreign key refers to cannot be deferred.  So a row whose new
 * position is still taken is delayed until the row that has it has been written.  Rows
 * that are still delayed at the end wait for each other in rings.  Moving one row of a
 * ring to a spare position lets the others follow.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "renumber/update.h"
#include "renumber/writer.h"
#include "rows/inherited.h"
#include "rows/report.h"
#include "totals/collect.h"
#include "utils/hsearch.h"

/* One row to be written. */
typedef struct Job
{
	TreeRow *row;
	const NullableDatum *inherited;
	bool done;
} Job;

/* The jobs that wait for the row at one address. */
typedef struct Queue
{
	ItemPointerData blocker;
	List *jobs;
} Queue;

struct TreeWriter
{
	Relation rel;
	Tree *tree;
	TreeShape shape;
	MemoryContext context;
	TreeUpdater *updater; /* opened for the first row */
	bool fire_user_triggers;
	List *delayed; /* every job that has had to wait */
	HTAB *queues;  /* of Queue, by address */
	List *woken;   /* the jobs whose blocker has been replaced */
	uint64 written;
};

/* How try_write treats collisions in unique indexes. */
typedef enum Caution
{
	TRUST_POSITION, /* look for collisions only in the user's unique indexes */
	TRUST_NOTHING,	/* look for them in all */
	LAST_CHANCE		/* let a collision be an error */
} Caution;

void
tree_spare_position(const Tree *tree, TreePosition *position)
{
	static uint32 serial;

	tree->options.encoding->spare(position, serial++, tree->narrow);
}

TreeWriter *
tree_writer_open(Relation rel, Tree *tree, const TreeShape *shape,
				 bool fire_user_triggers)
{
	TreeWriter *writer = palloc(sizeof(TreeWriter));

	*writer = (TreeWriter){.rel = rel,
						   .tree = tree,
						   .shape = *shape,
						   .context = CurrentMemoryContext,
						   .fire_user_triggers = fire_user_triggers};
	return writer;
}

/* Have the job tried again once the version at this address has been replaced. */
static void
wait_for(TreeWriter *writer, Job *job, ItemPointer blocker)
{
	Queue *queue;
	bool found;

	if (writer->queues == NULL)
	{
		HASHCTL control = {.keysize = sizeof(ItemPointerData),
						   .entrysize = sizeof(Queue),
						   .hcxt = writer->context};

		writer->queues = hash_create("nested_tree writer", 64, &control,
									 HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	}
	queue = hash_search(writer->queues, blocker, HASH_ENTER, &found);
	queue->jobs = lappend(found ? queue->jobs : NIL, job);
}

/* Store the prepared version, and wake the jobs that waited for the old one to go. */
static void
store(TreeWriter *writer, TreeRow *row)
{
	ItemPointerData old = row->tid;
	Queue *queue;

	tree_updater_store(writer->updater, &row->tid);
	if (writer->tree->rules.ntotals > 0)
		tree_totals_collect(writer->rel, writer->tree,
							tree_updater_version(writer->updater, false),
							tree_updater_version(writer->updater, true));
	if (writer->queues != NULL &&
		(queue = hash_search(writer->queues, &old, HASH_REMOVE, NULL)) != NULL)
	{
		writer->woken = list_concat(writer->woken, queue->jobs);
		list_free(queue->jobs);
	}
}

/* Do the job, or return false and give the address of the row that is in its way. */
static bool
try_write(TreeWriter *writer, Job *job, Caution caution, ItemPointer blocker)
{
	TreeRow *row = job->row;

	Assert(!job->done);
	CHECK_FOR_INTERRUPTS();
	if (tree_updater_prepare(writer->updater, row, &writer->shape, &row->position,
							 job->inherited))
	{
		Oid index =
			tree_updater_collision(writer->updater, caution == TRUST_POSITION, blocker);

		if (OidIsValid(index) && caution != LAST_CHANCE)
			return false;
		/* The position is taken by a row that does not belong there. */
		if (OidIsValid(index) && index == writer->tree->position_index.oid)
			tree_raise_unplaced(writer->rel, writer->tree, row);
		store(writer, row);
		writer->written++;
	}
	job->done = true;
	return true;
}

/* Retry the jobs that were woken, and those that they wake in turn. */
static void
run_woken(TreeWriter *writer)
{
	while (writer->woken != NIL)
	{
		Job *job = llast(writer->woken);
		ItemPointerData blocker;

		writer->woken = list_delete_last(writer->woken);
		if (!job->done && !try_write(writer, job, TRUST_NOTHING, &blocker))
			wait_for(writer, job, &blocker);
	}
}

bool
tree_writer_put_inherited(TreeWriter *writer, TreeRow *row,
						  const NullableDatum *inherited, bool vacant)
{
	MemoryContext caller = MemoryContextSwitchTo(writer->context);
	Job now = {.row = row, .inherited = inherited};
	ItemPointerData blocker;

	if (writer->updater == NULL)
		writer->updater =
			tree_updater_open(writer->rel, writer->tree, writer->fire_user_triggers);
	if (!try_write(writer, &now, vacant ? TRUST_POSITION : TRUST_NOTHING, &blocker))
	{
		Job *job = palloc(sizeof(Job));

		*job = now;
		if (inherited != NULL)
			job->inherited = tree_inherited_copy(writer->tree, writer->rel, inherited,
												 writer->context);
		writer->delayed = lappend(writer->delayed, job);
		wait_for(writer, job, &blocker);
	}
	run_woken(writer);
	MemoryContextSwitchTo(caller);
	return now.done;
}

/*
 * Move a row to a spare position, for the jobs that wait for its present one.  Its own
 * job remains to be done.
 */
static void
move_to_spare(TreeWriter *writer, TreeRow *row)
{
	TreePosition spare;
	ItemPointerData blocker;

	do
	{
		CHECK_FOR_INTERRUPTS();
		tree_spare_position(writer->tree, &spare);
		if (!tree_updater_prepare(writer->updater, row, &writer->shape, &spare, NULL))
			return;
	} while (OidIsValid(writer->tree->position_index.oid) &&
			 tree_updater_collision(writer->updater, false, &blocker) ==
				 writer->tree->position_index.oid);
	store(writer, row);
}

uint64
tree_writer_close(TreeWriter *writer)
{
	MemoryContext caller = MemoryContextSwitchTo(writer->context);
	ItemPointerData blocker;
	ListCell *cell;

	foreach(cell, writer->delayed)
	{
		Job *job = lfirst(cell);

		if (!job->done && !try_write(writer, job, TRUST_NOTHING, &blocker))
		{
			wait_for(writer, job, &blocker);
			move_to_spare(writer, job->row);
		}
		run_woken(writer);
	}
	/* What collides even now is a true violation, which the write reports. */
	foreach(cell, writer->delayed)
		if (!((Job *) lfirst(cell))->done)
			try_write(writer, lfirst(cell), LAST_CHANCE, &blocker);

	if (writer->updater != NULL)
		tree_updater_close(writer->updater);
	MemoryContextSwitchTo(caller);
	return writer->written;
}
