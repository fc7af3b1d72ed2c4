/*
 * table.c
 *	  A managed table as one call of a tool sees it.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/xact.h"
#include "catalog/pg_class.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "rows/derived.h"
#include "tools/query/table.h"

ToolTable *
tool_plain_table(Relation rel, const TreeOptions *options)
{
	ToolTable *table = palloc0(sizeof(ToolTable));

	/* A policy or a trigger can call a tool, which runs that policy or trigger. */
	check_stack_depth();

	Assert(CheckRelationLockedByMe(rel, AccessShareLock, true));
	table->rel = rel;
	table->desc = RelationGetDescr(rel);
	/* Even under our lock, SET STATISTICS can replace the relation's descriptor. */
	table->slot = MakeSingleTupleTableSlot(table->desc, &TTSOpsHeapTuple);
	table->partitioned = rel->rd_rel->relkind == RELKIND_PARTITIONED_TABLE;
	table->leaf = RelationGetRelid(rel);
	table->options = options;
	table->remote = tool_remote_begin(rel);
	return table;
}

ToolTable *
tool_table(Relation rel, Tree *tree)
{
	ToolTable *table = tool_plain_table(rel, &tree->options);

	tree_require_fresh(tree->table);
	table->tree = tree;
	table->ntree_columns = tree->options.encoding->ncolumns;
	return table;
}

void
tool_close(ToolTable *table)
{
	ListCell *cell;

	if (table->remote != NULL)
		tool_remote_end(table->remote);
	if (table->lookups != NULL)
		table->end_lookups(table->lookups);
	foreach(cell, table->leaves)
		relation_close(lfirst(cell), NoLock);
	if (table->own_snapshot)
		PopActiveSnapshot();
	ExecDropSingleTupleTableSlot(table->slot);
	relation_close(table->rel, NoLock);
}

Datum
tool_close_and_return(ToolTable *table, FunctionCallInfo fcinfo, bool found,
					  Datum result)
{
	tool_close(table);
	fcinfo->isnull = !found;
	return result;
}

void
tool_require_same_columns(const ToolTable *table)
{
	TupleDesc now = RelationGetDescr(table->rel);

	if (now == table->desc)
		return;
	/*
	 * Comparing names also finds a dropped column, which the server renames.  No column
	 * can be added to a table that is open.
	 */
	for (int attnum = 1; attnum <= table->desc->natts; attnum++)
	{
		Form_pg_attribute column = TupleDescAttr(now, attnum - 1);

		if (namestrcmp(&column->attname, tool_column_name(table, attnum)) != 0 ||
			column->atttypid != TupleDescAttr(table->desc, attnum - 1)->atttypid)
			tool_report_changed_column(table, attnum);
	}
}

void
tool_report_changed_column(const ToolTable *table, AttrNumber attnum)
{
	ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
			errmsg("column \"%s\" of table \"%s\" was renamed or dropped while a tree "
				   "function was using it",
				   tool_column_name(table, attnum),
				   RelationGetRelationName(table->rel)),
			errhint("Alter the table in a statement of its own, and not from a policy "
					"or a trigger."));
}

Relation
tool_open_leaf(const ToolTable *table, Oid leaf, LOCKMODE mode)
{
	Relation rel = tree_open(leaf, mode);
	TreeUse use = mode == AccessShareLock ? TREE_FOR_READ : TREE_FOR_WRITE;

	tree_require_fresh(tree_get(rel, table->options->number, use)->table);
	return rel;
}

void
tool_enter_leaf(ToolTable *table, Oid leaf)
{
	MemoryContext caller;
	Relation opened;

	/* A shard's OID means nothing on this server. */
	if (leaf == table->leaf || !OidIsValid(leaf) || table->remote != NULL)
		return;
	opened = table->tree != NULL ? tool_open_leaf(table, leaf, AccessShareLock)
								 : relation_open(leaf, AccessShareLock);
	caller = MemoryContextSwitchTo(GetMemoryChunkContext(table));
	if (list_member_ptr(table->leaves, opened))
		relation_close(opened, NoLock);
	else
		table->leaves = lappend(table->leaves, opened);
	MemoryContextSwitchTo(caller);
	table->leaf = leaf;
}

void
tool_refresh_snapshot(ToolTable *table)
{
	if (table->own_snapshot)
		PopActiveSnapshot();
	CommandCounterIncrement();
	PushCopiedSnapshot(GetTransactionSnapshot());
	UpdateActiveSnapshotCommandId();
	table->own_snapshot = true;
}

bool
tool_see_own_writes(ToolTable *table)
{
	if (table->own_snapshot || IsInParallelMode() ||
		!TransactionIdIsValid(GetTopTransactionIdIfAny()))
		return false;
	PushCopiedSnapshot(GetActiveSnapshot());
	GetActiveSnapshot()->curcid = GetCurrentCommandId(false) + 1;
	table->own_snapshot = true;
	return true;
}

void
tool_want(ToolTable *table, AttrNumber attnum)
{
	table->wanted = bms_add_member(table->wanted, attnum);
}

void
tool_want_all(ToolTable *table)
{
	for (int i = 0; i < table->desc->natts; i++)
		if (!TupleDescAttr(table->desc, i)->attisdropped)
			tool_want(table, i + 1);
}

Tuplestorestate *
tool_return_rows(ToolTable *table, FunctionCallInfo fcinfo)
{
	tool_want_all(table);
	InitMaterializedSRF(fcinfo, 0);
	return ((ReturnSetInfo *) fcinfo->resultinfo)->setResult;
}

bool
tool_is_scope(const ToolTable *table, AttrNumber attnum)
{
	for (int i = 0; i < table->options->nscope; i++)
		if (table->options->scope[i] == attnum)
			return true;
	return false;
}

bool
tool_match_filters(const ToolTable *table)
{
	int attnum = -1;

	while ((attnum = bms_next_member(table->match.columns, attnum)) >= 0)
		if (!tool_is_scope(table, attnum))
			return true;
	return false;
}

bool
tool_is_tree_column(const ToolTable *table, AttrNumber attnum)
{
	for (int i = 0; i < table->ntree_columns; i++)
		if (table->options->columns[i] == attnum)
			return true;
	return false;
}

bool
tool_is_derived_column(const ToolTable *table, AttrNumber attnum)
{
	return tree_columns_have(tree_derived_columns(table->rel), attnum);
}

HeapTuple
tool_top_scope(const ToolTable *table)
{
	for (int i = 0; i < table->options->nscope; i++)
	{
		AttrNumber attnum = table->options->scope[i];

		if (table->match.row == NULL ||
			tool_get(table, table->match.row, attnum).isnull)
			ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					errmsg("a scope is needed to start above the roots of table \"%s\"",
						   RelationGetRelationName(table->rel)),
					errhint("Give a value for column \"%s\" in match, or pass tree_top "
							"a row of the scope.",
							tool_column_name(table, attnum)));
	}
	return table->match.row;
}

bool
tool_same_scope(const ToolTable *table, HeapTuple a, HeapTuple b)
{
	for (int i = 0; i < table->options->nscope; i++)
		if (tool_compare(table->desc, a, b, table->options->scope[i]) != 0)
			return false;
	return true;
}

char *
tool_id_text(const ToolTable *table, HeapTuple row)
{
	return tool_value_text(tool_get(table, row, table->options->id));
}

static const char *
id_for_message(const ToolTable *table, HeapTuple row)
{
	return tool_has_id(table, row) ? tool_id_text(table, row) : "NULL";
}

void
tool_require_placed(const ToolTable *table, HeapTuple row)
{
	/* From version 18, a NOT NULL constraint can be NOT VALID. */
	for (int i = 0; i < table->options->nscope; i++)
		if (heap_attisnull(row, table->options->scope[i], table->desc))
			ereport(ERROR, errcode(ERRCODE_NOT_NULL_VIOLATION),
					errmsg("row %s of table \"%s\" has no value in scope column \"%s\"",
						   id_for_message(table, row),
						   RelationGetRelationName(table->rel),
						   tool_column_name(table, table->options->scope[i])),
					errhint("Call tree_detach, give every row a scope, and call "
							"tree_attach again."));
	if (table->allow_unplaced || !HeapTupleHasNulls(row))
		return;
	for (int i = 0; i < table->ntree_columns; i++)
		if (heap_attisnull(row, table->options->columns[i], table->desc))
			tool_report_unplaced(table, row);
}

void
tool_report_unplaced(const ToolTable *table, HeapTuple row)
{
	ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("row %s of table \"%s\" has no place in the tree",
				   id_for_message(table, row), RelationGetRelationName(table->rel)),
			errdetail("This happens when rows are written with triggers off."),
			errhint("Call tree_rebuild on the table."));
}

void
tool_report_cycle(const ToolTable *table, HeapTuple row)
{
	ereport(ERROR, errcode(ERRCODE_CHECK_VIOLATION),
			errmsg("row %s of table \"%s\" is its own ancestor",
				   tool_id_text(table, row), RelationGetRelationName(table->rel)),
			errhint("Call tree_check on the table to list its faults."));
}
