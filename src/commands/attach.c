/*
 * attach.c
 *	  tree_attach: giving a table, and each of its partitions, the parts that it lacks.
 *
 * A first call, a repair and the call for a new partition are one procedure.  Each DDL
 * command can fire event triggers, so the table is surveyed anew after one, and every
 * level is checked at the end.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/table.h"
#include "access/tableam.h"
#include "catalog/call.h"
#include "catalog/inventory.h"
#include "catalog/options.h"
#include "catalog/pg_publication.h"
#include "catalog/pg_type_d.h"
#include "catalog/signature.h"
#include "commands/attach.h"
#include "schema/fill.h"
#include "commands/lock_plans.h"
#include "commands/notice.h"
#include "schema/position_index.h"
#include "commands/rule_check.h"
#include "commands/tablecmds.h"
#include "miscadmin.h"
#include "schema/ddl.h"
#include "utils/builtins.h"
#include "utils/evtcache.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

PG_FUNCTION_INFO_V1(tree_attach);

enum
{
	ARG_REWRITE = TREE_REQUEST_NARGS,
	ARG_UNIQUE_INDEX,
	NARGS
};

typedef struct Attach
{
	Oid root;
	Oid schema;
	TreeRequest request;
	bool rewrite;
	bool unique_index; /* if a position index must be built */
	bool is_first;	   /* had the root no description? */
	TreeNotice notice;
	int64 nrows;
} Attach;

static int64
count_rows(Oid relid)
{
	Relation rel = table_open(relid, NoLock);
	Snapshot snapshot = RegisterSnapshot(GetTransactionSnapshot());
	TableScanDesc scan = table_beginscan(rel, snapshot, 0, NULL);
	TupleTableSlot *slot = table_slot_create(rel, NULL);
	int64 count = 0;

	for (; table_scan_getnextslot(scan, ForwardScanDirection, slot); count++)
		CHECK_FOR_INTERRUPTS();
	ExecDropSingleTupleTableSlot(slot);
	table_endscan(scan);
	UnregisterSnapshot(snapshot);
	table_close(rel, NoLock);
	return count;
}

/* Does the test hold for the table or a partition?  Keeps no lock on partitions. */
static bool
any_level(Oid root, bool (*test)(Relation rel))
{
	bool found = false;
	ListCell *cell;

	foreach(cell, tree_levels(root, NoLock))
	{
		Relation rel = tree_open(lfirst_oid(cell), AccessShareLock);

		found = found || test(rel);
		relation_close(rel, AccessShareLock);
	}
	return found;
}

static bool
is_published(Relation rel)
{
	return is_publishable_relation(rel) &&
		   (GetRelationPublications(RelationGetRelid(rel)) != NIL ||
			GetSchemaPublications(RelationGetNamespace(rel)) != NIL ||
			GetAllTablesPublications() != NIL);
}

static bool
has_own_triggers(Relation rel)
{
	return tree_own_triggers(rel) != NIL;
}

void
tree_attach_require_fit(Relation rel, const TreeOptions *options)
{
	Oid root = RelationGetRelid(rel);
	ListCell *cell;

	foreach(cell, tree_levels(root, NoLock))
	{
		Relation level = tree_open(lfirst_oid(cell), AccessShareLock);
		TreeOptions mapped;

		tree_raise_problem(tree_relation_problem(level));
		tree_map_options(root, options, lfirst_oid(cell), &mapped);
		tree_raise_problem(tree_partition_key_problem(level, &mapped));
		relation_close(level, AccessShareLock);
	}
}

void
tree_attach_require_same(Relation rel, const TreeOptions *options)
{
	const Tree *tree = tree_lookup(rel, options->number);

	if (tree != NULL && !tree_options_equal(&tree->options, options))
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("table \"%s\" is already attached with other options",
					   RelationGetRelationName(rel)),
				errdetail("They are those of %s", tree_call_attach(rel, tree)),
				errhint("To change them, call tree_detach and then tree_attach with "
						"adopt => true."));
}

/* Adopting overwrites a column, so it is suggested only for one that could serve. */
static void
refuse_taken_name(Relation rel, const TreeColumn *column, AttrNumber attnum, Oid schema)
{
	const char *rename =
		psprintf("columns => '{\"%s\": \"tree_%s\"}'", column->name, column->name);

	ereport(
		ERROR, errcode(ERRCODE_DUPLICATE_COLUMN),
		errmsg("column \"%s\" of table \"%s\" already exists",
			   tree_column_name(rel, attnum), RelationGetRelationName(rel)),
		tree_column_fits(column, get_atttype(RelationGetRelid(rel), attnum), schema)
			? errhint("Give the tree column another name, as with %s. If the column "
					  "holds this tree's positions, pass adopt => true to take it "
					  "over.",
					  rename)
			: errhint("Give the tree column another name, as with %s.", rename));
}

void
tree_attach_columns(Oid relid, TreeRequest *request, Oid schema)
{
	const TreeEncoding *encoding = request->options.encoding;
	AttrNumber *attnums = request->options.columns;
	Relation rel = tree_open(relid, NoLock);
	StringInfoData actions;

	initStringInfo(&actions);
	for (int i = 0; i < encoding->ncolumns; i++)
	{
		Oid type = encoding->columns[i].type;

		if (attnums[i] == InvalidAttrNumber)
			appendStringInfo(&actions, "%sADD COLUMN %s %s",
							 actions.len > 0 ? ", " : "",
							 quote_identifier(request->column_names[i]),
							 format_type_be_qualified(
								 OidIsValid(type) ? type : tree_node_type(schema)));
		else if (!request->adopt)
			refuse_taken_name(rel, &encoding->columns[i], attnums[i], schema);
	}
	table_close(rel, NoLock);
	if (actions.len > 0)
		tree_ddl_alter(relid, actions.data);

	rel = tree_open(relid, NoLock);
	for (int i = 0; i < encoding->ncolumns; i++)
		attnums[i] = tree_column_number(rel, request->column_names[i]);
	table_close(rel, NoLock);
}

Tree *
tree_survey(Oid relid, const TreeOptions *options, Oid schema, const char *order)
{
	Relation rel = tree_open(relid, NoLock);
	TreeOptions surveyed = *options;
	Tree *tree;

	if (order != NULL)
		tree_order_parse(rel, "initial_order", order, &surveyed.order);
	tree_raise_problem(tree_options_problem(rel, &surveyed, schema));
	tree = tree_build(rel, &surveyed, schema);
	table_close(rel, NoLock);
	return tree;
}

/* A new row has NULL in the tree columns until it is placed. */
static void
allow_nulls(Attach *attach, const Tree *tree)
{
	for (int i = 0; i < tree->options.encoding->ncolumns; i++)
	{
		Relation rel = tree_open(tree->relid, NoLock);
		AttrNumber attnum = tree->options.columns[i];
		bool not_null = TupleDescAttr(RelationGetDescr(rel), attnum - 1)->attnotnull;
		const char *name = quote_identifier(tree_column_name(rel, attnum));

		table_close(rel, NoLock);
		if (!not_null)
			continue;
		tree_ddl_alter(tree->relid, psprintf("ALTER COLUMN %s DROP NOT NULL", name));
		tree_notice_add(&attach->notice.relaxed, name);
	}
}

/*
 * Place the rows of a leaf, and add its indexes and its foreign key.  One that has had
 * upkeep may have missed writes; its sound positions stay, and its readers go on.
 */
static void
complete_leaf(Attach *attach, Oid relid, const TreeOptions *options, bool is_new)
{
	const TreeRequest *request = &attach->request;
	const char *order = is_new ? request->initial_order : NULL;
	List **added = &attach->notice.added;
	Tree *tree = tree_survey(relid, options, attach->schema, order);
	bool rewrite = is_new && attach->rewrite;
	Oid scaffold = InvalidOid;

	if (!OidIsValid(tree->id_index.oid))
	{
		tree_ddl_index(tree, TREE_INDEX_ID, true);
		tree_notice_add(added, "a unique index on the id");
	}

	/*
	 * An index that is built over heap-only updates of its columns is kept from the
	 * planner until every older transaction has ended.  This prevents them.
	 */
	if (is_new && !rewrite)
		scaffold = tree_ddl_empty_index(tree);
	attach->nrows +=
		tree_fill(tree_survey(relid, options, attach->schema, order), rewrite);
	if (OidIsValid(scaffold))
		tree_ddl_drop_index(scaffold);

	tree = tree_survey(relid, options, attach->schema, NULL);
	if (tree_index_is_lacking(tree, request))
	{
		tree_ddl_index(tree, TREE_INDEX_POSITION, attach->unique_index);
		tree_notice_add(added, attach->unique_index ? "a unique index on the position"
													: "an index on the position");
	}
	if (!OidIsValid(tree->children_index.oid))
	{
		tree_ddl_index(tree, TREE_INDEX_CHILDREN, false);
		tree_notice_add(added, "an index on the parent");
	}
	if (!OidIsValid(tree->foreign_key))
	{
		tree_ddl_foreign_key(tree, true);
		tree_notice_add(added, "a foreign key");
	}
}

/*
 * An event trigger may have written rows after the fill and before our triggers could
 * see or refuse that.  Sound positions stay, so this mostly just reads.
 */
static void
place_stragglers(Attach *attach, Oid relid, const TreeOptions *options)
{
	if (EventCacheLookup(EVT_DDLCommandStart) != NIL ||
		EventCacheLookup(EVT_DDLCommandEnd) != NIL ||
		EventCacheLookup(EVT_SQLDrop) != NIL)
		(void) tree_fill(tree_survey(relid, options, attach->schema, NULL), false);
}

/* What a level needs. */
typedef enum Need
{
	NEED_NOTHING,
	NEED_CONFIRMING, /* see trust.c */
	NEED_REPAIR,
	NEED_ALL
} Need;

/*
 * The levels above it are complete.  The lock is kept only if it is more than a
 * reader's.
 */
static Need
assess(Attach *attach, Oid relid, const TreeOptions *options, LOCKMODE mode)
{
	Relation rel = tree_open(relid, mode);
	const Tree *tree = tree_lookup(rel, options->number);
	Need need = has_own_triggers(rel) ? NEED_REPAIR : NEED_ALL;

	if (relid == attach->root)
		tree_attach_require_same(rel, options);
	if (tree != NULL && tree_options_equal(&tree->options, options))
	{
		tree_require_ready(rel, tree);
		if (tree->table->remedy != NULL)
			tree_require_whole(rel, tree->table);
		if (tree->table->defect == NULL &&
			!tree_index_is_lacking(tree, &attach->request))
			need = tree->forgeable_rights == 0 ? NEED_NOTHING : NEED_CONFIRMING;
	}
	if (need != NEED_NOTHING && mode != AccessShareLock)
		CheckTableNotInUse(rel, "tree_attach");
	table_close(rel, mode == AccessShareLock ? mode : NoLock);
	return need;
}

/* Returns whether it has numbered the level's rows. */
static bool
complete_level(Attach *attach, Oid relid)
{
	TreeOptions options;
	Relation rel;
	Tree *tree;
	Need need;

	tree_map_options(attach->root, &attach->request.options, relid, &options);
	need = assess(attach, relid, &options, AccessShareLock);
	if (need != NEED_NOTHING)
		need = assess(attach, relid, &options,
					  need == NEED_ALL ? AccessExclusiveLock : ExclusiveLock);
	if (need == NEED_NOTHING)
		return false;

	tree = tree_survey(relid, &options, attach->schema, NULL);
	allow_nulls(attach, tree);
	if (need != NEED_CONFIRMING && !tree->table->partitioned)
		complete_leaf(attach, relid, &options, need == NEED_ALL);
	if (tree_ddl_triggers(tree))
		tree_notice_add(&attach->notice.added, "triggers");
	if (need != NEED_CONFIRMING && !tree->table->partitioned)
	{
		place_stragglers(attach, relid, &options);
		tree_rules_prepare_leaf(relid, attach->schema);
	}
	if (need == NEED_ALL && !attach->is_first && !tree->table->partitioned)
		tree_ddl_analyze(relid);

	rel = tree_open(relid, NoLock);
	tree_choose(rel, TREE_FOR_WRITE);
	table_close(rel, NoLock);
	return need != NEED_CONFIRMING && !tree->table->partitioned;
}

static void
begin_first_attach(Attach *attach)
{
	TreeRequest *request = &attach->request;

	if (attach->rewrite && any_level(attach->root, is_published))
		ereport(
			ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("cannot rewrite table \"%s\", which is published",
				   get_rel_name(attach->root)),
			errdetail("Subscribers would not learn the values of the tree columns."),
			errhint("Leave out rewrite => true."));

	/* Where some of our triggers are, the tree columns are ours too. */
	request->adopt = request->adopt || any_level(attach->root, has_own_triggers);
	/*
	 * Constraints and other tables may depend on an old column: only updates
	 * tell them.
	 */
	for (int i = 0; i < request->options.encoding->ncolumns; i++)
		if (request->options.columns[i] != InvalidAttrNumber)
			attach->rewrite = false;
		else
			tree_notice_add(
				&attach->notice.added,
				psprintf("column %s", quote_identifier(request->column_names[i])));
	tree_attach_columns(attach->root, request, attach->schema);
}

/* When the rows make no tree, the likeliest cause is a column that we chose. */
static void
suggest_other_columns(void *argument)
{
	const TreeRequest *request = argument;

	if (request->other_reading != NULL &&
		(geterrcode() == ERRCODE_CHECK_VIOLATION ||
		 geterrcode() == ERRCODE_FOREIGN_KEY_VIOLATION))
		errhint("%s", request->other_reading);
}

static void
plan_locks(TreeLockPlan *plan, Relation rel, FunctionCallInfo fcinfo)
{
	tree_plan_attach(plan, rel, fcinfo->args[ARG_UNIQUE_INDEX]);
}

/* A call that finds nothing missing takes only a reader's locks. */
Datum
tree_attach(PG_FUNCTION_ARGS)
{
	Attach attach = {.schema = get_func_namespace(fcinfo->flinfo->fn_oid)};
	ErrorContextCallback context = {error_context_stack, suggest_other_columns,
									&attach.request};
	List *numbered = NIL;
	Relation rel;
	ListCell *cell;

	tree_require_signature(fcinfo, NARGS, BOOLOID);
	rel = tree_open_for_command(fcinfo, "tree_attach()", plan_locks);
	attach.root = RelationGetRelid(rel);
	attach.rewrite = tree_request_flag(fcinfo, ARG_REWRITE);
	attach.is_first = tree_table_lookup(rel) == NULL && !rel->rd_rel->relispartition;
	tree_request_read(fcinfo, ARG_UNIQUE_INDEX, rel, &attach.request);
	tree_attach_require_fit(rel, &attach.request.options);
	tree_attach_require_same(rel, &attach.request.options);
	if (attach.is_first)
		CheckTableNotInUse(rel, "tree_attach");
	table_close(rel, NoLock);

	if (attach.is_first)
	{
		begin_first_attach(&attach);
		error_context_stack = &context;
	}
	attach.unique_index =
		tree_index_kind_choose(attach.root, &attach.request, attach.schema);
	foreach(cell,
			tree_levels(attach.root, attach.is_first ? AccessExclusiveLock : NoLock))
		if (complete_level(&attach, lfirst_oid(cell)))
			numbered = lappend_oid(numbered, lfirst_oid(cell));
	error_context_stack = context.previous;
	tree_rules_count_leaves(attach.root, numbered);
	/* A call that only completes partitions has not locked the root for this. */
	if (attach.is_first || list_member_oid(numbered, attach.root) ||
		attach.request.index != TREE_INDEX_AS_BEFORE)
		tree_ddl_record_kind(attach.root, attach.unique_index);

	if (attach.is_first)
		tree_ddl_analyze(attach.root);
	else if (numbered == NIL && get_rel_relkind(attach.root) == RELKIND_RELATION)
		attach.nrows = count_rows(attach.root);
	tree_notice_send(&attach.notice, attach.root, &attach.request, attach.is_first);
	tree_index_kind_warn(attach.root, &attach.request);
	PG_RETURN_INT64(attach.nrows);
}
