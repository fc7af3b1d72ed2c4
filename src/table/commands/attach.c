/*
 * attach.c
 *	  tree_attach and tree_detach.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/tableam.h"
#include "catalog/pg_publication.h"
#include "commands/tablecmds.h"
#include "miscadmin.h"
#include "table/commands/ddl.h"
#include "table/commands/fill.h"
#include "table/catalog/options.h"
#include "table/catalog/inventory.h"
#include "table/commands/request.h"
#include "table/upkeep/statement.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

PG_FUNCTION_INFO_V1(tree_attach);
PG_FUNCTION_INFO_V1(tree_detach);

static int64
count_rows(Relation rel)
{
	Snapshot snapshot = RegisterSnapshot(GetTransactionSnapshot());
	TableScanDesc scan = table_beginscan(rel, snapshot, 0, NULL);
	TupleTableSlot *slot = table_slot_create(rel, NULL);
	int64 count = 0;

	for (; table_scan_getnextslot(scan, ForwardScanDirection, slot); count++)
		CHECK_FOR_INTERRUPTS();
	ExecDropSingleTupleTableSlot(slot);
	table_endscan(scan);
	UnregisterSnapshot(snapshot);
	return count;
}

static void
require_same_options(Relation rel, const TreeRequest *request)
{
	const Tree *tree = tree_get_for_write(rel);

	/* NOLINTNEXTLINE(bugprone-suspicious-memory-comparison): both began as zeros */
	if (memcmp(&tree->options, &request->options, sizeof(TreeOptions)) != 0)
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("table \"%s\" is already attached with other options",
				   RelationGetRelationName(rel)),
			errhint("The view tree_tables shows them. To change them, call tree_detach "
					"and then tree_attach with adopt => true."));
}

static bool
is_published(Relation rel)
{
	return is_publishable_relation(rel) &&
		   (GetRelationPublications(RelationGetRelid(rel)) != NIL ||
			GetSchemaPublications(RelationGetNamespace(rel)) != NIL ||
			GetAllTablesPublications() != NIL);
}

static void
note(StringInfo added, const char *what)
{
	appendStringInfo(added, "%s%s", added->len > 0 ? ", " : "", what);
}

/* The ALTER TABLE actions that make the tree columns ready, or "". */
static char *
plan_columns(Relation rel, TreeRequest *request, Oid schema, StringInfo added,
			 StringInfo relaxed)
{
	const TreeEncoding *encoding = request->options.encoding;
	StringInfoData actions;

	initStringInfo(&actions);
	for (int i = 0; i < encoding->ncolumns; i++)
	{
		const char *name = quote_identifier(request->column_names[i]);
		AttrNumber attnum = request->options.columns[i];
		Oid type = encoding->columns[i].type;

		if (attnum == InvalidAttrNumber)
		{
			note(&actions,
				 psprintf("ADD COLUMN %s %s", name,
						  format_type_be_qualified(
							  OidIsValid(type) ? type : tree_node_type(schema))));
			note(added, psprintf("column %s", name));
			continue;
		}
		if (!request->adopt)
			ereport(
				ERROR, errcode(ERRCODE_DUPLICATE_COLUMN),
				errmsg("column \"%s\" of table \"%s\" already exists",
					   request->column_names[i], RelationGetRelationName(rel)),
				errhint("Pass adopt => true to take it over, or give the tree column "
						"another name with \"columns\"."));

		/* Constraints and other tables may depend on it, and only updates tell them. */
		request->rewrite = false;
		/* A new row has NULL there until it is placed. */
		if (TupleDescAttr(RelationGetDescr(rel), attnum - 1)->attnotnull)
		{
			note(&actions, psprintf("ALTER COLUMN %s DROP NOT NULL", name));
			note(relaxed, name);
		}
	}
	return actions.data;
}

/* Describe the table as it is now, sorted as asked or else as its options say. */
static Tree *
survey(Oid relid, const TreeOptions *options, Oid schema, const char *order)
{
	Relation rel = table_open(relid, NoLock);
	TreeOptions surveyed = *options;
	Tree *tree;

	if (order != NULL)
		tree_order_parse(rel, "initial_order", order, &surveyed.order);
	tree_raise_problem(tree_options_problem(rel, &surveyed, schema));
	tree = tree_build(rel, &surveyed, schema);
	table_close(rel, NoLock);
	return tree;
}

static void
add_if_missing(Oid part, void (*add)(const Tree *), const Tree *tree, StringInfo added,
			   const char *what)
{
	if (OidIsValid(part))
		return;
	add(tree);
	note(added, what);
}

static int64
attach(Relation rel, TreeRequest *request, Oid schema)
{
	Oid relid = RelationGetRelid(rel);
	TreeOptions *options = &request->options;
	StringInfoData added;
	StringInfoData relaxed;
	const char *actions;
	Tree *tree;
	int64 nrows;

	CheckTableNotInUse(rel, "tree_attach");
	if (request->rewrite && is_published(rel))
		ereport(
			ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("cannot rewrite table \"%s\", which is published",
				   RelationGetRelationName(rel)),
			errdetail("Subscribers would not learn the values of the tree columns."),
			errhint("Leave out rewrite => true."));
	initStringInfo(&added);
	initStringInfo(&relaxed);
	actions = plan_columns(rel, request, schema, &added, &relaxed);
	table_close(rel, NoLock);

	if (actions[0] != '\0')
		tree_ddl_alter(relid, actions);
	for (int i = 0; i < options->encoding->ncolumns; i++)
		options->columns[i] = get_attnum(relid, request->column_names[i]);

	tree = survey(relid, options, schema, request->initial_order);
	add_if_missing(tree->id_index.oid, tree_ddl_id_index, tree, &added,
				   "a unique index on the id");
	nrows = tree_fill(tree, request->rewrite);

	tree = survey(relid, options, schema, NULL);
	if (!OidIsValid(tree->position_index.oid))
	{
		tree_ddl_position_index(tree, request->unique_index);
		note(&added, "an index on the position");
	}
	add_if_missing(tree->children_index.oid, tree_ddl_children_index, tree, &added,
				   "an index on the parent");
	add_if_missing(tree->foreign_key, tree_ddl_foreign_key, tree, &added,
				   "a foreign key");
	add_if_missing(InvalidOid, tree_ddl_triggers, tree, &added, "triggers");
	tree_ddl_analyze(relid);

	ereport(NOTICE,
			errmsg("attached table \"%s\": added %s", get_rel_name(relid), added.data),
			relaxed.len > 0 ? errdetail("NOT NULL was dropped from %s.", relaxed.data)
							: 0);
	return nrows;
}

Datum
tree_attach(PG_FUNCTION_ARGS)
{
	Relation rel = tree_open_owned(fcinfo, "tree_attach()", AccessExclusiveLock);
	TreeRequest request;
	int64 nrows;

	tree_raise_problem(tree_relation_problem(rel));
	tree_request_read(fcinfo, rel, &request);
	if (tree_own_triggers(rel) == NIL)
		PG_RETURN_INT64(
			attach(rel, &request, get_func_namespace(fcinfo->flinfo->fn_oid)));

	require_same_options(rel, &request);
	nrows = count_rows(rel);
	table_close(rel, NoLock);
	PG_RETURN_INT64(nrows);
}

/* Works whichever parts are missing, since it is the way to mend that. */
Datum
tree_detach(PG_FUNCTION_ARGS)
{
	Relation rel = tree_open_owned(fcinfo, "tree_detach()", AccessExclusiveLock);
	Oid relid = RelationGetRelid(rel);
	bool drop_columns = !PG_ARGISNULL(1) && PG_GETARG_BOOL(1);
	List *triggers = tree_own_triggers(rel);
	const Tree *tree = drop_columns ? tree_lookup(rel) : NULL;
	ListCell *cell;

	if (tree == NULL && (triggers == NIL || drop_columns))
		tree = tree_get(rel);
	tree_statement_require_none(rel, "tree_detach");
	table_close(rel, NoLock);
	foreach(cell, triggers)
		tree_ddl_drop_trigger(relid, ((Trigger *) lfirst(cell))->tgname);
	for (int i = 0; tree != NULL && i < tree->options.encoding->ncolumns; i++)
		tree_ddl_alter(relid,
					   psprintf("DROP COLUMN %s",
								tree_ddl_columns(relid, &tree->options.columns[i], 1)));
	PG_RETURN_VOID();
}
