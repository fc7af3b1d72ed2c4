/*
 * labels.c
 *	  tree_find and tree_make_path: rows by a path of labels.
 */
#include "postgres.h"

#include "executor/tuptable.h"
#include "miscadmin.h"
#include "storage/lmgr.h"

#include "tools/write/insert.h"
#include "tools/write/pick.h"
#include "tools/read/search.h"

PG_FUNCTION_INFO_V1(tree_find);
Datum
tree_find(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo);
	Tuplestorestate *store = tool_return_rows(table, fcinfo);
	AttrNumber label = tool_arg_label(table, fcinfo, 2);
	List *path = PG_ARGISNULL(1) ? NIL : tool_arg_path(fcinfo, 1);
	ToolRows found = {0};
	HeapTuple item;
	ListCell *step;

	tool_arg_match(table, fcinfo, 3);
	item = tool_arg_row(table, fcinfo, 0);
	if (PG_ARGISNULL(0))
		(void) tool_top_scope(table);
	if (!PG_ARGISNULL(1) && (item != NULL || PG_ARGISNULL(0)))
		tool_rows_add(&found, (ToolRow){.tuple = item});

	foreach(step, path)
	{
		ToolValue name = tool_value_parse(table->desc, label, lfirst(step));
		ToolRows parents = found;

		found = (ToolRows){0};
		for (int i = 0; i < parents.count; i++)
			tool_search(table, parents.rows[i].tuple, label, name, &found);
	}
	for (int i = 0; i < found.count; i++)
		if (found.rows[i].tuple != NULL)
			tuplestore_puttuple(store, found.rows[i].tuple);
	tool_close(table);
	return (Datum) 0;
}

static HeapTuple
find_one(ToolTable *table, HeapTuple parent, AttrNumber label, ToolValue name)
{
	ToolRows found = {0};

	tool_search(table, parent, label, name, &found);
	if (found.count > 1)
		ereport(ERROR, errcode(ERRCODE_CARDINALITY_VIOLATION),
				errmsg("more than one row of table \"%s\" fits the step \"%s\"",
					   RelationGetRelationName(table->rel), tool_value_text(name)),
				errdetail("Rows %s and %s are siblings with that label.",
						  tool_id_text(table, found.rows[0].tuple),
						  tool_id_text(table, found.rows[1].tuple)),
				errhint("Rename one of them, or tell them apart with match."));
	return found.count > 0 ? found.rows[0].tuple : NULL;
}

/* Shut out other callers under this parent, and see what they made.  False if gone. */
static bool
lock_children(ToolTable *table, HeapTuple parent)
{
	TupleTableSlot *slot = MakeSingleTupleTableSlot(table->desc, &TTSOpsHeapTuple);
	bool exists;

	if (!table->rel->rd_islocaltemp)
		PreventCommandIfReadOnly("tree_make_path()");
	tool_require_right(table, ACL_INSERT);
	LockRelation(table->rel, RowExclusiveLock);
	(void) tree_get_for_write(table->rel);

	ExecStoreHeapTuple(parent != NULL				? parent
					   : table->options->nscope > 0 ? tool_top_scope(table)
													: tool_null_row(table->desc),
					   slot, false);
	exists = tree_lock_children(table->rel, slot, parent == NULL);
	ExecDropSingleTupleTableSlot(slot);
	tool_refresh(table);
	return exists;
}

static HeapTuple
create_step(ToolTable *table, HeapTuple parent, AttrNumber label, ToolValue name,
			const ToolValues *defaults)
{
	const TreeOptions *options = table->options;
	ToolDraft draft = tool_draft(table);
	ToolQuery *insert = NULL;
	HeapTuple row;
	HeapTuple placed;
	int attnum = -1;

	/* Later values win, so that the next call finds this row. */
	tool_draft_take(&draft, defaults->row, defaults->columns);
	while ((attnum = bms_next_member(table->match.columns, attnum)) >= 0)
		if (!TupleDescAttr(table->desc, attnum - 1)->attgenerated)
			tool_draft_set(&draft, attnum, tool_get(table, table->match.row, attnum));
	if (parent != NULL)
		tool_draft_take_scope(&draft, parent);
	tool_draft_set(&draft, options->parent,
				   parent != NULL
					   ? tool_get(table, parent, options->id)
					   : tool_value_parse(table->desc, options->parent, NULL));
	tool_draft_set(&draft, label, name);
	row = tool_insert(&draft, &insert);

	/* RETURNING comes before the upkeep. */
	tool_refresh(table);
	placed = tool_query_row(tool_query_same(table, row));
	return placed != NULL ? placed : row;
}

/* Follow the path from *row.  False if a row on it was deleted meanwhile. */
static bool
make_steps(ToolTable *table, HeapTuple *row, List *path, AttrNumber label,
		   const ToolValues *defaults)
{
	ListCell *step;

	foreach(step, path)
	{
		ToolValue name = tool_value_parse(table->desc, label, lfirst(step));
		HeapTuple child = find_one(table, *row, label, name);

		if (child == NULL)
		{
			if (!lock_children(table, *row))
				return false;
			child = find_one(table, *row, label, name);
		}
		*row = child != NULL ? child : create_step(table, *row, label, name, defaults);
	}
	return true;
}

PG_FUNCTION_INFO_V1(tree_make_path);
Datum
tree_make_path(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo);
	AttrNumber label = tool_arg_label(table, fcinfo, 2);
	ToolValues defaults = tool_arg_values(table->rel, fcinfo, 3, "defaults");
	List *path;
	HeapTuple row;
	Datum result;

	tool_arg_require(fcinfo, 1, "path");
	path = tool_arg_path(fcinfo, 1);
	if (list_member_ptr(path, NULL))
		ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
				errmsg("path must not contain nulls"));
	tool_arg_match(table, fcinfo, 4);
	tool_refuse_own_columns(table, &defaults, "defaults", label);
	tool_refuse_own_columns(table, &table->match, "match", label);
	if (label == table->options->parent || tool_is_tree_column(table, label))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("column \"%s\" cannot be the label of a new row",
					   tree_column_name(table->rel, label)));
	if (PG_ARGISNULL(0))
		(void) tool_top_scope(table);
	tool_want_all(table);

	tool_refresh(table);
	do
	{
		row = tool_arg_row(table, fcinfo, 0);
		if (row == NULL && !PG_ARGISNULL(0))
			ereport(ERROR, errcode(ERRCODE_NO_DATA_FOUND),
					errmsg("table \"%s\" does not have the row to start from",
						   RelationGetRelationName(table->rel)),
					errdetail("It was deleted, or does not have the values in match."));
	} while (!make_steps(table, &row, path, label, &defaults));

	fcinfo->isnull = row == NULL;
	result = row != NULL ? heap_copy_tuple_as_datum(row, table->desc) : 0;
	tool_close(table);
	return result;
}
