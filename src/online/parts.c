/*
 * parts.c
 *	  Adding indexes and the foreign key to a table that is in use.
 *
 * The server's concurrent commands wait for other transactions without saying for
 * which.  So we first wait for those ourselves, and report them.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/pg_constraint.h"
#include "online/parts.h"
#include "schema/create.h"
#include "schema/ddl.h"
#include "schema/position_index.h"
#include "tcop/tcopprot.h"
#include "tcop/utility.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

/* Begin a step, and describe the table, which is left locked and not open. */
static Tree *
begin_and_survey(TreeOnline *online, Oid relid, const TreeOptions *options,
				 LOCKMODE mode)
{
	Relation rel = tree_step_begin(online, relid, mode);

	tree_step_require_columns(rel, options);
	table_close(rel, NoLock);
	return tree_survey(relid, options, online->schema, NULL);
}

/* Tell the client what comes next, if the call has run long enough to report. */
static void
report_next_work(TreeOnline *online, Oid relid, const char *work)
{
	if (tree_step_report_is_due(online) || online->has_reported)
		ereport(NOTICE, errmsg("%s of table \"%s\"", work, get_rel_name(relid)));
}

/* Run a command that commits as it goes, which SPI would refuse, and end the step. */
static void
run_concurrently(TreeOnline *online, const char *command)
{
	MemoryContext context = AllocSetContextCreate(
		online->context, "nested_tree command", ALLOCSET_DEFAULT_SIZES);
	PlannedStmt *statement;
	RawStmt *parsed;

	MemoryContextSwitchTo(context);
	command = pstrdup(command);
	parsed = linitial_node(RawStmt, pg_parse_query(command));
	statement = makeNode(PlannedStmt);
	statement->commandType = CMD_UTILITY;
	statement->utilityStmt = parsed->stmt;
	ProcessUtility(statement, command, false, PROCESS_UTILITY_TOPLEVEL, NULL, NULL,
				   None_Receiver, NULL);
	tree_step_end();
	MemoryContextDelete(context);
}

/* Find an invalid index with just the columns of this part, or return InvalidOid. */
static Oid
find_invalid(const Tree *tree, TreePartId part)
{
	ListCell *cell;

	foreach(cell, tree_indexes_like(tree, part))
	{
		HeapTuple tuple =
			SearchSysCache1(INDEXRELID, ObjectIdGetDatum(lfirst_oid(cell)));
		bool is_invalid;

		if (!HeapTupleIsValid(tuple))
			continue;
		is_invalid = !((Form_pg_index) GETSTRUCT(tuple))->indisvalid;
		ReleaseSysCache(tuple);
		if (is_invalid && !get_rel_relispartition(lfirst_oid(cell)))
			return lfirst_oid(cell);
	}
	return InvalidOid;
}

void
tree_online_drop_invalid(TreeOnline *online, Oid relid, const TreeOptions *options,
						 TreePartId part)
{
	/*
	 * An index that is still being built is invalid too.  So look again under a lock
	 * that waits for any build.
	 */
	while (OidIsValid(
		find_invalid(begin_and_survey(online, relid, options, AccessShareLock), part)))
	{
		Oid index;

		tree_step_end();
		tree_step_await_lockers(relid, AccessExclusiveLock, online->lock_wait);
		index = find_invalid(
			begin_and_survey(online, relid, options, ShareUpdateExclusiveLock), part);
		if (!OidIsValid(index))
			break;
		run_concurrently(
			online, psprintf("DROP INDEX CONCURRENTLY %s", tree_relation_name(index)));
	}
	tree_step_end();
}

void
tree_online_add_index(TreeOnline *online, Oid relid, const TreeOptions *options,
					  TreePartId part)
{
	TreeIndexChoice choice = online->request->index;
	bool is_there = !tree_part_is_lacking(
		begin_and_survey(online, relid, options, AccessShareLock), part, choice);
	ErrorContextCallback context = {error_context_stack, tree_part_add_hint, &part};
	const char *names;
	Tree *tree;

	tree_step_end();
	if (is_there)
		return;
	tree_online_drop_invalid(online, relid, options, part);
	tree_step_await_lockers(relid, ShareLock, online->lock_wait);
	tree_step_await_snapshots(online, relid);

	tree = begin_and_survey(online, relid, options, ShareUpdateExclusiveLock);
	if (!tree_part_is_lacking(tree, part, choice))
	{
		tree_step_end();
		return;
	}
	names = tree_index_key(tree, part);
	report_next_work(online, relid, psprintf("building an index on (%s)", names));
	error_context_stack = &context;
	run_concurrently(online, tree_part_command(tree, part, online->unique_index, true));
	error_context_stack = context.previous;
}

/* The name of the foreign key if it is yet to be validated, or NULL. */
static const char *
unvalidated_key(const Tree *tree)
{
	HeapTuple tuple = SearchSysCache1(CONSTROID, ObjectIdGetDatum(tree->foreign_key));
	Form_pg_constraint key;
	const char *name = NULL;

	if (!HeapTupleIsValid(tuple))
		return NULL;
	key = (Form_pg_constraint) GETSTRUCT(tuple);
	if (!key->convalidated && !OidIsValid(key->conparentid))
		name = pstrdup(NameStr(key->conname));
	ReleaseSysCache(tuple);
	return name;
}

void
tree_online_add_foreign_key(TreeOnline *online, Oid relid, const TreeOptions *options)
{
	Tree *tree = begin_and_survey(online, relid, options, AccessShareLock);
	const char *name;

	if (!OidIsValid(tree->foreign_key))
	{
		tree_step_end();
		tree = begin_and_survey(online, relid, options, ShareRowExclusiveLock);
		if (!OidIsValid(tree->foreign_key))
			tree_ddl_run(tree_part_command(tree, TREE_PART_FOREIGN_KEY, false, true));
	}
	tree_step_end();

	name = unvalidated_key(
		begin_and_survey(online, relid, options, ShareUpdateExclusiveLock));
	if (name != NULL)
	{
		report_next_work(online, relid, "validating the foreign key");
		tree_ddl_alter(relid,
					   psprintf("VALIDATE CONSTRAINT %s", quote_identifier(name)));
	}
	tree_step_end();
}
