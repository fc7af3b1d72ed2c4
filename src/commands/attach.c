/*
 * attach.c
 *	  tree_attach: adding the tree columns, mending the rest, and telling the caller.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/table.h"
#include "catalog/call.h"
#include "catalog/citus.h"
#include "catalog/options.h"
#include "catalog/pg_publication.h"
#include "catalog/pg_type_d.h"
#include "catalog/roster.h"
#include "catalog/signature.h"
#include "commands/attach.h"
#include "commands/tablecmds.h"
#include "schema/ddl.h"
#include "schema/tags.h"
#include "storage/visibility.h"
#include "totals/publication.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

PG_FUNCTION_INFO_V1(tree_attach);

enum
{
	ARG_REWRITE = TREE_REQUEST_NARGS,
	ARG_UNIQUE_INDEX,
	NARGS
};

static int64
count_rows(Oid relid)
{
	Relation rel = table_open(relid, NoLock);
	Snapshot snapshot = RegisterSnapshot(GetTransactionSnapshot());
	TreeTableScan scan = tree_table_scan(rel, (TreeView){snapshot, NULL});
	int64 count = 0;

	while (tree_table_next(&scan))
		count++;
	UnregisterSnapshot(snapshot);
	table_close(rel, NoLock);
	return count;
}

/* Does the test hold for the table or a partition? Keeps no lock on partitions. */
static bool
any_level(Oid root, bool (*test)(Relation rel, int number), int number)
{
	bool found = false;
	ListCell *cell;

	foreach(cell, tree_levels(root, NoLock))
	{
		Relation rel = tree_open(lfirst_oid(cell), AccessShareLock);

		found = found || test(rel, number);
		relation_close(rel, AccessShareLock);
	}
	return found;
}

static bool
is_published(Relation rel, int number)
{
	return is_publishable_relation(rel) &&
		   tree_publications_of(RelationGetRelid(rel)) != NIL;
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

/*
 * Raise 42701 for a tree column whose name is taken.  Adopting overwrites a column, so
 * the hint suggests that only for one whose type could serve.
 */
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

/* Settle whether the table is rewritten for a new tree, and add its columns. */
static void
begin_first_attach(TreeMend *mend, TreeRequest *request)
{
	int number = request->options.number;

	if (mend->rewrite && any_level(mend->root, is_published, number))
		ereport(
			ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("cannot rewrite table \"%s\", which is published",
				   get_rel_name(mend->root)),
			errdetail("Subscribers would not learn the values of the tree columns."),
			errhint("Leave out rewrite => true."));

	/* If any trigger is left that speaks of the tree, the tree columns that exist are
	 * ours too. */
	request->adopt =
		request->adopt || any_level(mend->root, tree_has_had_upkeep, number);
	/*
	 * A column that exists must be filled by updates.  A rewrite would bypass the
	 * constraints and the foreign keys that may depend on it.
	 */
	for (int i = 0; i < request->options.encoding->ncolumns; i++)
		if (request->options.columns[i] != InvalidAttrNumber)
			mend->rewrite = false;
		else
			mend->added =
				lappend(mend->added,
						makeString(psprintf(
							"column %s", quote_identifier(request->column_names[i]))));
	tree_attach_columns(mend->root, request, mend->schema);

	/* If the rows make no tree, the likeliest cause is a column that we chose. */
	mend->hint = request->other_reading;
}

/* Say what was added, and on a first call what was chosen. */
static void
send_notice(const TreeMend *mend)
{
	Relation rel = tree_open(mend->root, NoLock);
	const Tree *tree = tree_get(rel, mend->options.number, TREE_FOR_WRITE);

	ereport(NOTICE,
			errmsg("attached table \"%s\" by id \"%s\" and parent \"%s\": added %s",
				   RelationGetRelationName(rel),
				   tree_column_name(rel, tree->options.id),
				   tree_column_name(rel, tree->options.parent), tree_join(mend->added)),
			mend->relaxed != NIL
				? errdetail("NOT NULL was dropped from %s.", tree_join(mend->relaxed))
				: 0);
	table_close(rel, NoLock);
}

static void
plan_locks(TreeLockPlan *plan, Relation rel, FunctionCallInfo fcinfo)
{
	tree_plan_mend(plan, rel, tree_request_number(fcinfo, rel),
				   tree_request_index(fcinfo, ARG_UNIQUE_INDEX));
}

/* A call that finds nothing missing takes only a reader's locks. */
Datum
tree_attach(PG_FUNCTION_ARGS)
{
	TreeMend mend = {.schema = get_func_namespace(fcinfo->flinfo->fn_oid)};
	TreeRequest request;
	Relation rel;

	tree_require_signature(fcinfo, NARGS, BOOLOID);
	rel = tree_open_for_command(fcinfo, "tree_attach()", plan_locks);
	tree_refuse_distributed(fcinfo, RelationGetRelid(rel));
	mend.root = RelationGetRelid(rel);
	mend.rewrite = tree_request_flag(fcinfo, ARG_REWRITE);
	tree_request_read(fcinfo, ARG_UNIQUE_INDEX, rel, &request);
	mend.is_first = tree_lookup(rel, request.options.number) == NULL;
	tree_attach_require_fit(rel, &request.options);
	tree_attach_require_same(rel, &request.options);
	if (mend.is_first)
		CheckTableNotInUse(rel, "tree_attach");
	table_close(rel, NoLock);

	if (mend.is_first)
		begin_first_attach(&mend, &request);
	mend.options = request.options;
	mend.index = request.index;
	mend.initial_order = request.initial_order;
	tree_mend(&mend);

	if (!mend.is_first && mend.numbered == NIL &&
		get_rel_relkind(mend.root) == RELKIND_RELATION)
		mend.nrows = count_rows(mend.root);
	if (mend.added != NIL)
		send_notice(&mend);
	if (mend.is_first)
		tree_tags_warn(mend.root, &mend.options, mend.schema);
	tree_index_kind_warn(mend.root, &mend.options, mend.index);
	PG_RETURN_INT64(mend.nrows);
}
