/*
 * leaf.c
 *	  The stages of an online attach, for one table that holds rows.
 *
 * A table's progress is recorded only in the stage of its description, the parts that
 * exist, and the rows that are placed.  So each piece of work first looks whether it is
 * needed, and an interrupted call is resumed by doing them all again.
 * src/README argues why the work comes to an end.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/tableam.h"
#include "miscadmin.h"
#include "online/filler.h"
#include "online/leaf.h"
#include "online/parts.h"
#include "online/verify.h"
#include "schema/create.h"
#include "schema/ddl.h"
#include "schema/description.h"
#include "utils/snapmgr.h"

static void
load_nothing(const TreeShape *shape, const Datum *values, const bool *isnull,
			 TreePosition *position)
{
	position->node = (Datum) 0;
}

/* Raise an error unless the rows form a tree.  Return the number of placed rows. */
static int64
verify_rows(TreeOnline *online, Oid relid, const TreeOptions *options,
			const char *order)
{
	Relation rel = tree_step_begin(online, relid, AccessShareLock);
	TreeEncoding columnless = *options->encoding;
	int64 placed;
	Tree *tree;

	tree_step_require_columns(rel, options);
	tree = tree_survey(relid, options, online->schema, order);
	if (!OidIsValid(tree->id_index.oid))
		tree_step_raise_changed(rel);

	/*
	 * If the tree column is yet to be added, read the rows by an encoding that has no
	 * columns.
	 */
	if (options->columns[0] == InvalidAttrNumber)
	{
		columnless.ncolumns = 0;
		columnless.load = load_nothing;
		tree->options.encoding = &columnless;
	}
	placed = tree_online_verify(online, rel, tree);
	table_close(rel, NoLock);
	tree_step_end();
	return placed;
}

bool
tree_online_prepare(TreeOnline *online, Oid relid, const TreeOptions *options)
{
	tree_online_add_index(online, relid, options, TREE_PART_ID_INDEX);
	if (verify_rows(online, relid, options, online->request->initial_order) == 0)
		return false;
	/* A writer must be able to find the placed rows below one that it moves. */
	tree_online_add_index(online, relid, options, TREE_PART_CHILDREN_INDEX);
	return true;
}

void
tree_online_set_stage(TreeOnline *online, Oid relid, const TreeOptions *options,
					  TreeStage stage)
{
	TreeOptions staged = *options;

	staged.stage = stage;
	tree_description_replace(relid, online->schema, &staged);
	(void) tree_mend_triggers(tree_survey(relid, &staged, online->schema, NULL));
	(void) tree_description_confirm(relid, options->number);
}

/*
 * Take the table to another stage, under a lock that waits for every writer that has
 * seen the present one.
 */
static void
enter_stage(TreeOnline *online, Oid relid, TreeOptions *options, TreeStage stage)
{
	Relation rel = tree_step_begin(online, relid, ShareRowExclusiveLock);

	(void) tree_step_require_options(rel, options);
	table_close(rel, NoLock);
	tree_online_set_stage(online, relid, options, stage);
	options->stage = stage;
	if (stage != TREE_STAGE_FILLING)
	{
		rel = tree_open(relid, NoLock);
		(void) tree_table_get(rel, TREE_FOR_UPKEEP);
		table_close(rel, NoLock);
	}
	tree_step_end();
}

/* Is any row unplaced?  This uses one snapshot, since a row could slip between two. */
static bool
has_unplaced_rows(TreeOnline *online, Oid relid, const TreeOptions *options)
{
	Relation rel = tree_step_begin(online, relid, AccessShareLock);
	TupleTableSlot *slot = table_slot_create(rel, NULL);
	TableScanDesc scan;
	bool found = false;

	(void) tree_step_require_options(rel, options);
	scan = table_beginscan(rel, GetActiveSnapshot(), 0, NULL);
	while (!found && table_scan_getnextslot(scan, ForwardScanDirection, slot))
	{
		CHECK_FOR_INTERRUPTS();
		found = slot_attisnull(slot, options->columns[0]);
	}
	ExecDropSingleTupleTableSlot(slot);
	table_endscan(scan);
	table_close(rel, NoLock);
	tree_step_end();
	return found;
}

/*
 * Build the index by which a writer finds the placed rows below one that it moves.
 * Then wait for the writers that began near the end of the build, which may not know of
 * the index.
 *
 * This comes before the foreign key, whose checks would otherwise read the table for
 * every delete.
 */
static void
add_children_index(TreeOnline *online, Oid relid, const TreeOptions *options)
{
	tree_online_add_index(online, relid, options, TREE_PART_CHILDREN_INDEX);
	tree_step_await_lockers(relid, ShareLock, online->lock_wait);
}

/*
 * Do the work of the filling stage.  The position index is built after most rows are
 * placed, so that it is compact.  Until then a position is no key, and placing a row
 * does not block the foreign key checks of other tables.
 */
static void
fill(TreeOnline *online, Oid relid, TreeOptions *options)
{
	tree_online_add_foreign_key(online, relid, options);
	tree_online_drop_invalid(online, relid, options, TREE_PART_POSITION_INDEX);
	(void) tree_online_fill(online, relid, options);
	tree_online_add_index(online, relid, options, TREE_PART_POSITION_INDEX);
	tree_online_add_index(online, relid, options, TREE_PART_NODE_INDEX);
	(void) tree_online_fill(online, relid, options);

	table_close(tree_step_begin(online, relid, ShareUpdateExclusiveLock), NoLock);
	tree_ddl_analyze(relid);
	tree_step_end();
}

/*
 * Do the work of the finishing stage.  A writer now leaves a row unplaced only under an
 * unplaced parent, so once no row is unplaced, none will be.
 */
static void
place_the_rest(TreeOnline *online, Oid relid, const TreeOptions *options)
{
	while (has_unplaced_rows(online, relid, options))
	{
		if (tree_online_fill(online, relid, options) == 0 &&
			has_unplaced_rows(online, relid, options))
			(void) verify_rows(online, relid, options, NULL);
		tree_step_await_lockers(relid, ShareLock, online->lock_wait);
	}
}

void
tree_online_finish(TreeOnline *online, Oid relid, const TreeOptions *options,
				   bool verify)
{
	Relation rel = tree_step_begin(online, relid, AccessShareLock);
	const Tree *tree = tree_lookup(rel, options->number);
	TreeOptions staged = *options;
	bool is_damaged;

	if (tree != NULL)
		staged.stage = tree->options.stage;
	tree = tree_step_require_options(rel, &staged);
	is_damaged = tree->is_damaged;
	table_close(rel, NoLock);
	tree_step_end();
	if (staged.stage == TREE_STAGE_READY)
		return;

	tree_online_add_index(online, relid, &staged, TREE_PART_ID_INDEX);
	if (is_damaged)
		enter_stage(online, relid, &staged, TREE_STAGE_FILLING);
	/* What is verified stays true only once every writer has the index. */
	if (staged.stage == TREE_STAGE_FILLING)
		add_children_index(online, relid, &staged);
	if (verify)
		(void) verify_rows(online, relid, &staged, NULL);
	if (staged.stage == TREE_STAGE_FILLING)
	{
		fill(online, relid, &staged);
		enter_stage(online, relid, &staged, TREE_STAGE_FINISHING);
	}
	else
		tree_step_await_lockers(relid, ShareLock, online->lock_wait);
	place_the_rest(online, relid, &staged);
	enter_stage(online, relid, &staged, TREE_STAGE_READY);
}
