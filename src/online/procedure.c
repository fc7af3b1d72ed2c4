/*
 * procedure.c
 *	  tree_attach_concurrently: attaching a table that is in use.
 *
 * The call runs as many transactions (step.c).  It checks the rows, adds the
 * column and the triggers to every level at once, and then takes each table that
 * holds rows through the stages (leaf.c).
 */
#include "postgres.h"

#include <math.h>

#include "access/table.h"
#include "access/xact.h"
#include "catalog/beside.h"
#include "catalog/citus.h"
#include "catalog/options.h"
#include "catalog/pg_class.h"
#include "catalog/roster.h"
#include "commands/attach.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "online/leaf.h"
#include "online/parts.h"
#include "schema/ddl.h"
#include "schema/description.h"
#include "schema/position_index.h"
#include "schema/tags.h"
#include "storage/lock.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/portal.h"
#include "utils/timestamp.h"

PG_FUNCTION_INFO_V1(tree_attach_concurrently);

#define COMMAND "tree_attach_concurrently()"

enum
{
	ARG_UNIQUE_INDEX = TREE_REQUEST_NARGS,
	ARG_BATCH_ROWS,
	ARG_LOCK_WAIT
};

typedef struct Call
{
	TreeOnline online;
	Oid root;
	TreeRequest request;
	List *prepared;		   /* the leaves that are ready for their triggers */
	List *verified;		   /* those of them whose rows need not be checked again */
	bool suspends_timeout; /* has the call turned lock_timeout off? */
	char *lock_timeout;	   /* the value to restore; NULL for the default */
} Call;

/* The levels of the table, by what they need. */
typedef struct Levels
{
	List *new_leaves;
	List *new_parents; /* partitioned */
	List *unfinished_leaves;
	List *unfinished_parents;
} Levels;

/* Raise an error unless the call may commit, and may write. */
static void
require_top_level(FunctionCallInfo fcinfo)
{
	const CallContext *context = (CallContext *) fcinfo->context;

	PreventInTransactionBlock(context != NULL && IsA(context, CallContext) &&
								  !context->atomic && !SPI_inside_nonatomic_context(),
							  COMMAND);
	PreventCommandIfReadOnly(COMMAND);
}

/* Read and check the arguments batch_rows and lock_wait. */
static void
read_pace(FunctionCallInfo fcinfo, TreeOnline *online)
{
	double milliseconds = 100;

	online->batch_rows =
		PG_ARGISNULL(ARG_BATCH_ROWS) ? 5000 : PG_GETARG_INT32(ARG_BATCH_ROWS);
	if (online->batch_rows < 1)
		ereport(
			ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("batch_rows must be positive"),
			errhint("Pass the most rows to place in one transaction, such as 5000."));
	if (!PG_ARGISNULL(ARG_LOCK_WAIT))
		milliseconds = 1000 * DatumGetFloat8(DirectFunctionCall2(
								  interval_part, CStringGetTextDatum("epoch"),
								  PG_GETARG_DATUM(ARG_LOCK_WAIT)));
	if (!(milliseconds > 0))
		ereport(
			ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("lock_wait must be positive"),
			errhint("Pass how long other sessions may be held up, such as '100 ms'."));
	online->lock_wait = (int) Max(1, Min(rint(milliseconds), PG_INT32_MAX));
}

/*
 * Take a session lock that keeps other calls off this table.  The caller releases it;
 * after an error, the abort does.
 */
static LOCKTAG
exclude_other_calls(Oid relid)
{
	LOCKTAG tag;

	SET_LOCKTAG_OBJECT(tag, MyDatabaseId, RelationRelationId, tree_top_level(relid),
					   0x4E);
	if (LockAcquire(&tag, ExclusiveLock, true, true) == LOCKACQUIRE_NOT_AVAIL)
		ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
				errmsg("table \"%s\" is being attached by another session",
					   get_rel_name(relid)),
				errhint("Wait for that call to end, or cancel it and call again."));
	return tag;
}

/* Read the options, and raise every error that the arguments and the catalogs show. */
static void
read_request(Call *call, FunctionCallInfo fcinfo)
{
	Relation rel = tree_step_begin(&call->online, call->root, AccessShareLock);
	TreeRequest *request = &call->request;

	MemoryContextSwitchTo(call->online.context);
	tree_raise_problem(tree_relation_problem(rel));
	tree_request_read(fcinfo, ARG_UNIQUE_INDEX, rel, request);
	call->online.request = request;
	if (!request->options.encoding->attaches_online || request->options.shape.gapless)
		ereport(
			ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("cannot attach a table concurrently with %s",
				   request->options.shape.gapless
					   ? "gapless"
					   : psprintf("encoding \"%s\"", request->options.encoding->name)),
			errhint("Use tree_attach, or encoding \"interval\" without gapless."));
	tree_attach_require_fit(rel, &request->options);
	tree_attach_require_same(rel, &request->options);

	/* If a trigger is left that speaks of the tree, its column is ours too. */
	request->adopt |= tree_has_had_upkeep(rel, request->options.number);
	table_close(rel, NoLock);
	if (request->options.columns[0] != InvalidAttrNumber)
		tree_attach_columns(call->root, request, call->online.schema);
	(void) tree_survey(call->root, &request->options, call->online.schema,
					   request->initial_order);
	call->online.unique_index = tree_index_kind_choose(
		call->root, &request->options, request->index, call->online.schema);
	tree_step_end();
}

/*
 * Sort the levels by what they need.  This runs in a step, and the lists outlive that.
 */
static Levels
sort_levels(Call *call, Relation root)
{
	const Tree *top = tree_lookup(root, call->request.options.number);
	Levels levels = {NIL};
	ListCell *cell;

	tree_step_require_columns(root, &call->request.options);
	tree_attach_require_fit(root, &call->request.options);
	/* Another tree may have got a rule since the last step. */
	tree_raise_problem(tree_beside_problem(
		root, &(Tree){.options = call->request.options}, tree_list(root)));
	foreach(cell, tree_levels(call->root, AccessShareLock))
	{
		Relation rel = tree_open(lfirst_oid(cell), NoLock);
		bool is_leaf = rel->rd_rel->relkind == RELKIND_RELATION;
		const Tree *tree = tree_lookup(rel, call->request.options.number);
		List **list = NULL;
		TreeOptions options;

		tree_map_options(call->root, &call->request.options, lfirst_oid(cell),
						 &options);
		tree_attach_require_same(rel, &options);
		if (tree == NULL)
			list = is_leaf ? &levels.new_leaves : &levels.new_parents;
		else if (tree->options.stage != TREE_STAGE_READY)
			list = is_leaf ? &levels.unfinished_leaves : &levels.unfinished_parents;
		else if (top != NULL && top->options.stage == TREE_STAGE_READY)
			tree_require_whole(rel, tree->table);
		/* The table's other trees must be there, since only tree_attach adds them. */
		if (top == NULL && tree_list(root) != NIL &&
			tree_table_lookup(root)->lost == NULL)
			(void) tree_table_get(rel, TREE_FOR_UPKEEP);
		if (tree == NULL && top != NULL &&
			(top->rules.ninherited + top->rules.ntotals > 0 || top->table->has_several))
			ereport(
				ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot attach partition \"%s\" concurrently to a table with "
					   "totals, inherited columns or several trees",
					   RelationGetRelationName(rel)),
				errhint(
					"Call tree_attach on the table, which locks only that partition."));
		if (list != NULL)
		{
			MemoryContext caller = MemoryContextSwitchTo(call->online.context);

			*list = lappend_oid(*list, lfirst_oid(cell));
			MemoryContextSwitchTo(caller);
		}
		table_close(rel, NoLock);
	}
	return levels;
}

static Levels
begin_with_levels(Call *call, LOCKMODE mode)
{
	Relation root = tree_step_begin(&call->online, call->root, mode);
	Levels levels = sort_levels(call, root);

	table_close(root, NoLock);
	return levels;
}

/*
 * Translate the options to a leaf's column numbers, in a step of its own.  Return false
 * if the leaf has been dropped, or detached from the table.
 */
static bool
read_leaf_options(Call *call, Oid leaf, TreeOptions *options)
{
	bool is_there;

	table_close(tree_step_begin(&call->online, call->root, AccessShareLock), NoLock);
	is_there = list_member_oid(tree_levels(call->root, NoLock), leaf);
	if (is_there)
		tree_map_options(call->root, &call->request.options, leaf, options);
	tree_step_end();
	return is_there;
}

static void
prepare_leaf(Call *call, Oid leaf)
{
	TreeOptions options;
	bool has_positions;

	if (!read_leaf_options(call, leaf, &options))
		return;
	has_positions = tree_online_prepare(&call->online, leaf, &options);
	MemoryContextSwitchTo(call->online.context);
	call->prepared = lappend_oid(call->prepared, leaf);
	/*
	 * Stored positions must be checked again, as they can go stale until the triggers
	 * are there.
	 */
	if (!has_positions)
		call->verified = lappend_oid(call->verified, leaf);
	MemoryContextSwitchTo(CurTransactionContext);
}

static void
set_stage(Call *call, Oid level, TreeStage stage)
{
	TreeOptions options;

	tree_map_options(call->root, &call->request.options, level, &options);
	if (stage == TREE_STAGE_FILLING)
		(void) tree_ddl_allow_null(level,
								   get_attname(level, options.columns[0], false));
	tree_online_set_stage(&call->online, level, &options, stage);
}

/*
 * Add the tree column, and the triggers of every new level.  A partition that has come
 * since the rows were checked is left for the next round.
 */
static void
add_triggers(Call *call)
{
	Levels levels = begin_with_levels(call, AccessExclusiveLock);
	ListCell *cell;

	tree_attach_columns(call->root, &call->request, call->online.schema);
	call->request.adopt = true;
	foreach(cell, levels.new_parents)
		set_stage(call, lfirst_oid(cell), TREE_STAGE_FILLING);
	foreach(cell, levels.new_leaves)
		if (list_member_oid(call->prepared, lfirst_oid(cell)))
			set_stage(call, lfirst_oid(cell), TREE_STAGE_FILLING);
	tree_record_unique_index(call->root, call->request.options.number,
							 call->online.unique_index);
	tree_step_end();
}

/* Mark the partitioned levels ready, unless a leaf is not. */
static void
finish_parents(Call *call)
{
	Levels levels;
	ListCell *cell;

	/* Autovacuum never analyzes a partitioned table. */
	table_close(tree_step_begin(&call->online, call->root, ShareUpdateExclusiveLock),
				NoLock);
	tree_ddl_analyze(call->root);
	tree_step_end();

	levels = begin_with_levels(call, ShareRowExclusiveLock);
	if (levels.new_leaves == NIL && levels.unfinished_leaves == NIL)
		foreach(cell, levels.unfinished_parents)
			set_stage(call, lfirst_oid(cell), TREE_STAGE_READY);
	tree_step_end();
}

/* Do the next thing that some level needs.  Return false if nothing is left to do. */
static bool
advance(Call *call, bool has_begun)
{
	Levels levels = begin_with_levels(call, AccessShareLock);
	TreeOptions options;
	ListCell *cell;

	tree_step_end();
	if (levels.new_leaves != NIL || levels.new_parents != NIL)
	{
		/* Another session has undone our work. */
		if (has_begun && (list_member_oid(levels.new_leaves, call->root) ||
						  list_member_oid(levels.new_parents, call->root)))
			tree_step_raise_changed(tree_open(call->root, AccessShareLock));
		foreach(cell, levels.new_leaves)
			prepare_leaf(call, lfirst_oid(cell));
		add_triggers(call);
	}
	else if (levels.unfinished_leaves != NIL)
	{
		foreach(cell, levels.unfinished_leaves)
			if (read_leaf_options(call, lfirst_oid(cell), &options))
				tree_online_finish(&call->online, lfirst_oid(cell), &options,
								   !list_member_oid(call->verified, lfirst_oid(cell)));
	}
	else if (levels.unfinished_parents != NIL)
		finish_parents(call);
	else
		return false;
	return true;
}

/* Give an attached table the kind of position index that the caller has asked for. */
static void
apply_index_choice(Call *call)
{
	TreeOptions options;
	bool is_recorded;
	List *leaves;
	ListCell *cell;

	table_close(tree_step_begin(&call->online, call->root, AccessShareLock), NoLock);
	tree_index_kind_warn(call->root, &call->request.options, call->request.index);
	is_recorded = tree_recorded_unique_index(call->root, &call->request.options) ==
				  call->online.unique_index;
	MemoryContextSwitchTo(call->online.context);
	leaves = tree_leaf_tables(call->root, NoLock);
	tree_step_end();

	foreach(cell, leaves)
		if (read_leaf_options(call, lfirst_oid(cell), &options))
			tree_online_add_index(&call->online, lfirst_oid(cell), &options,
								  TREE_PART_POSITION_INDEX);
	if (is_recorded)
		return;
	table_close(tree_step_begin(&call->online, call->root, ShareRowExclusiveLock),
				NoLock);
	tree_record_unique_index(call->root, call->request.options.number,
							 call->online.unique_index);
	tree_step_end();
}

/*
 * Turn lock_timeout off for the session.  A local setting would end with the next
 * commit, and CREATE INDEX CONCURRENTLY commits before it waits.
 */
static void
suspend_lock_timeout(Call *call)
{
	char *value = MemoryContextStrdup(call->online.context,
									  GetConfigOption("lock_timeout", false, false));

	if (strcmp(value, "0") == 0)
		return;
	if (strcmp(value, GetConfigOptionResetString("lock_timeout")) != 0)
		call->lock_timeout = value;
	call->suspends_timeout = true;
	SetConfigOption("lock_timeout", "0", PGC_USERSET, PGC_S_SESSION);
}

static void
restore_lock_timeout(const Call *call)
{
	if (call->suspends_timeout)
		SetConfigOption("lock_timeout", call->lock_timeout, PGC_USERSET, PGC_S_SESSION);
}

/*
 * Restore lock_timeout after an error, and pass the error on.  The failed transaction
 * is aborted first, since its abort would undo the setting.  The caller expects to be
 * in a transaction, so a new one is started, as SPI_commit does when it fails.
 */
static void
restore_and_rethrow(const Call *call)
{
	ErrorData *error;

	if (!call->suspends_timeout)
		PG_RE_THROW();
	MemoryContextSwitchTo(call->online.context);
	error = CopyErrorData();
	FlushErrorState();
	AbortOutOfAnyTransaction();
	restore_lock_timeout(call);
	StartTransactionCommand();
	ReThrowError(error);
}

/* Do the whole work of the call, in as many transactions as it takes. */
static void
attach(Call *call, FunctionCallInfo fcinfo)
{
	LOCKTAG lock = exclude_other_calls(call->root);
	bool has_begun = false;

	ForgetPortalSnapshots();
	tree_step_end();
	suspend_lock_timeout(call);
	read_request(call, fcinfo);
	while (advance(call, has_begun))
		has_begun = true;
	if (call->request.index != TREE_INDEX_AS_BEFORE)
		apply_index_choice(call);
	if (has_begun && tree_tags_are_lacking(&call->request.options))
	{
		table_close(tree_step_begin(&call->online, call->root, AccessShareLock),
					NoLock);
		tree_tags_warn(call->root, &call->request.options, call->online.schema);
		tree_step_end();
	}
	if (has_begun)
		ereport(NOTICE,
				errmsg("attached table \"%s\": placed %lld rows",
					   get_rel_name(call->root), (long long) call->online.placed));

	/* Commit the setting here, where a failure still restores it. */
	restore_lock_timeout(call);
	tree_step_end();
	LockRelease(&lock, ExclusiveLock, true);
}

Datum
tree_attach_concurrently(PG_FUNCTION_ARGS)
{
	MemoryContext caller = CurrentMemoryContext;
	MemoryContext context = AllocSetContextCreate(
		PortalContext, "nested_tree online attach", ALLOCSET_DEFAULT_SIZES);
	Call *call = MemoryContextAllocZero(context, sizeof(Call));

	require_top_level(fcinfo);
	table_close(tree_open_owned(fcinfo, COMMAND, AccessShareLock), NoLock);
	call->root = PG_GETARG_OID(0);
	tree_refuse_distributed(fcinfo, call->root);
	call->online = (TreeOnline){.context = context,
								.schema = get_func_namespace(fcinfo->flinfo->fn_oid),
								.reported = GetCurrentTimestamp()};
	read_pace(fcinfo, &call->online);

	PG_TRY();
	{
		attach(call, fcinfo);
	}
	PG_CATCH();
	{
		restore_and_rethrow(call);
	}
	PG_END_TRY();
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	PG_RETURN_VOID();
}
