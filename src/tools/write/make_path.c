/*
 * make_path.c
 *	  tree_make_path: the row at a path of labels, made if it is missing.
 *
 * The steps that exist are followed without a lock.  From the first missing step on,
 * all rows are new and invisible to others, so one lock serves them all.  They also get
 * their positions together, since one at a time each would climb the whole path again.
 */
#include "postgres.h"

#include "access/table.h"
#include "executor/tuptable.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/memutils.h"

#include "catalog/citus.h"
#include "catalog/tree.h"
#include "locks/turn.h"
#include "node/node.h"
#include "rows/derived.h"
#include "tools/query/arguments.h"
#include "tools/query/json_row.h"
#include "tools/read/by_argument.h"
#include "tools/read/by_label.h"
#include "tools/read/by_parent.h"
#include "tools/read/by_position.h"
#include "tools/write/insert.h"
#include "triggers/statement.h"

typedef struct LabelPath
{
	ToolTable *table;
	List *steps; /* of C strings */
	AttrNumber label;
	ToolValues defaults;
	Bitmapset *matched; /* the columns that new rows get from "match" */
} LabelPath;

static ToolValue
step_label(const LabelPath *path, int n)
{
	return tool_value_parse(path->table->desc, path->label, list_nth(path->steps, n));
}

/*
 * Return the parent's child that has the nth label, or NULL.  Several are error 21000.
 */
static HeapTuple
find_step(const LabelPath *path, HeapTuple parent, int n)
{
	ToolTable *table = path->table;
	ToolValue name = step_label(path, n);
	ToolRows found = {0};

	tool_find_children(table, parent, path->label, name, &found);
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

/*
 * Keep other callers from adding children to this parent, and take a snapshot that
 * shows those that they have added.  Return false if the parent has been deleted.
 */
static bool
lock_children(ToolTable *table, HeapTuple parent)
{
	HeapTuple row = parent != NULL				 ? parent
					: table->options->nscope > 0 ? tool_top_scope(table)
												 : tool_null_row(table->desc);
	Oid leaf_id;
	Relation leaf;
	TupleTableSlot *slot;
	bool exists;

	if (!table->rel->rd_islocaltemp)
		PreventCommandIfReadOnly("tree_make_path()");
	tool_require_right(table, ACL_INSERT);
	LockRelation(table->rel, RowExclusiveLock);

	/* If no partition accepts the scope, leave the error to the INSERT. */
	leaf_id = parent != NULL ? parent->t_tableOid : tree_route(table->rel, row);
	if (!OidIsValid(leaf_id))
		return true;
	tool_take_turns(table, row);
	leaf = tool_open_leaf(table, leaf_id, RowExclusiveLock);
	slot = tree_leaf_slot(table->rel, leaf, row);
	exists =
		tree_lock_children(leaf, tool_leaf_tree(table, leaf), slot, parent == NULL);
	ExecDropSingleTupleTableSlot(slot);
	table_close(leaf, NoLock);
	tool_refresh_snapshot(table);
	return exists;
}

/* Raise 54000 unless this many levels fit below the row, or from the roots down. */
static void
require_room(ToolTable *table, HeapTuple parent, int levels)
{
	const TreeOptions *options = table->options;
	int depth = (parent != NULL ? tool_depth(table, parent) : 0) + levels;
	int half_bytes = depth; /* each level of a node takes at least one */

	if (options->shape.max_depth != 0 && depth > options->shape.max_depth)
		ereport(
			ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
			errmsg("the tree in table \"%s\" cannot be deeper than its max_depth, %d",
				   RelationGetRelationName(table->rel), options->shape.max_depth),
			errdetail("The path would end at depth %d.", depth),
			errhint("Pass a shorter path, or %s.",
					tree_shape_advice(&options->shape, depth, 1)));
	if (!options->encoding->is_node)
		return;

	if (parent != NULL && !table->allow_unplaced)
		half_bytes =
			DatumGetNiPath(tool_get(table, parent, options->columns[0]).datum).nibbles +
			levels;
	if (half_bytes > 2 * TREE_MAX_NODE_BYTES)
		ereport(
			ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
			errmsg("the path is too long for table \"%s\": a node cannot exceed the "
				   "limit of %d bytes that an index entry holds",
				   RelationGetRelationName(table->rel), TREE_MAX_NODE_BYTES),
			errdetail("The path would end at depth %d. The limit allows %d levels of "
					  "small numbers.",
					  depth, 2 * TREE_MAX_NODE_BYTES),
			depth <= 2 * TREE_MAX_NODE_BYTES
				? errhint("Pass a shorter path, or call tree_rebuild, which shortens "
						  "the nodes that inserts have made long.")
				: errhint("Pass a shorter path, or call tree_detach and attach the "
						  "table with encoding => 'nested_set', which takes any "
						  "depth."));
}

/* Insert the parent's child that has the nth label, and return it. */
static HeapTuple
create_step(const LabelPath *path, HeapTuple parent, int n)
{
	ToolTable *table = path->table;
	const TreeOptions *options = table->options;
	MemoryContext scratch = AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree step", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(scratch);
	ToolDraft draft = tool_draft(table);
	ToolQuery *insert = NULL;
	HeapTuple row;

	/*
	 * "match" and the label override "defaults", so that the next call finds this row.
	 */
	tool_draft_take(&draft, path->defaults.row, path->defaults.columns);
	tool_draft_take(&draft, table->match.row, path->matched);
	if (parent != NULL)
		tool_draft_take_scope(&draft, parent);
	tool_draft_set(&draft, options->parent,
				   parent != NULL
					   ? tool_parent_value(table, parent)
					   : tool_value_parse(table->desc, options->parent, NULL));
	tool_draft_set(&draft, path->label, step_label(path, n));
	row = tool_insert(&draft, &insert, NULL);

	MemoryContextSwitchTo(caller);
	row = heap_copytuple(row);
	MemoryContextDelete(scratch);
	return row;
}

/* Make the steps from this one on, and return the last row as it is then stored. */
static HeapTuple
create_steps(const LabelPath *path, HeapTuple parent, int first)
{
	ToolTable *table = path->table;
	int last = list_length(path->steps) - 1;
	HeapTuple row;
	HeapTuple settled;

	tree_statement_begin(table->rel);
	table->allow_unplaced = true;
	row = create_step(path, parent, first);
	for (int n = first + 1; n <= last; n++)
	{
		/* A trigger may have given the new row children. */
		parent = row;
		tool_refresh_snapshot(table);
		row = find_step(path, parent, n);
		if (row == NULL)
			row = create_step(path, parent, n);
	}
	tree_statement_end(table->rel);

	tool_refresh_snapshot(table);
	settled = tool_has_id(table, row)
				  ? tool_query_row(tool_query_stored_row(table, row))
				  : find_step(path, parent, last);
	return settled != NULL ? settled : row;
}

/* Follow the path from *row.  False if a row on it was deleted meanwhile. */
static bool
make_steps(const LabelPath *path, HeapTuple *row)
{
	for (int n = 0; n < list_length(path->steps); n++)
	{
		HeapTuple child = find_step(path, *row, n);

		if (child == NULL)
		{
			if (*row != NULL)
				(void) tool_parent_value(path->table, *row);
			require_room(path->table, *row, list_length(path->steps) - n);
			if (!lock_children(path->table, *row))
				return false;
			child = find_step(path, *row, n);
		}
		if (child == NULL)
		{
			*row = create_steps(path, *row, n);
			break;
		}
		*row = child;
	}
	return true;
}

/*
 * Return the columns of "match" that new rows get.  Generated and inherited columns
 * cannot be set, so they only select among the rows that exist.
 */
static Bitmapset *
matched_columns(const ToolTable *table)
{
	Bitmapset *columns = NULL;
	int attnum = -1;

	while ((attnum = bms_next_member(table->match.columns, attnum)) >= 0)
		if (!TupleDescAttr(table->desc, attnum - 1)->attgenerated &&
			(tree_columns_have(tree_position_columns(table->rel), attnum) ||
			 !tool_is_derived_column(table, attnum)))
			columns = bms_add_member(columns, attnum);
	return columns;
}

/* Return the row that the path starts from, or NULL for the top. */
static HeapTuple
find_start(ToolTable *table, FunctionCallInfo fcinfo)
{
	HeapTuple row;

	if (!tool_arg_start(table, fcinfo, &row))
		ereport(ERROR, errcode(ERRCODE_NO_DATA_FOUND),
				errmsg("table \"%s\" does not have the row to start from",
					   RelationGetRelationName(table->rel)),
				errdetail("It was deleted, or does not have the values in match."));
	return row;
}

PG_FUNCTION_INFO_V1(tree_make_path);
Datum
tree_make_path(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo, 5);
	LabelPath path = {.table = table};
	HeapTuple row;

	tree_refuse_distributed(fcinfo, RelationGetRelid(table->rel));
	path.label = tool_arg_label(table, fcinfo, 2);
	path.defaults = tool_arg_values(table->rel, fcinfo, 3, "defaults", false);
	tool_arg_require(fcinfo, 1, "path");
	path.steps = tool_arg_path(fcinfo, 1);
	if (list_member_ptr(path.steps, NULL))
		ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
				errmsg("path must not contain nulls"));
	tool_arg_match(table, fcinfo, 4);
	tool_refuse_lists(table);
	/* The top adds its scope to "match", from which new rows get it. */
	if (tool_arg_is_top(table, fcinfo))
		(void) find_start(table, fcinfo);
	path.matched = matched_columns(table);
	tool_refuse_maintained_columns(table, path.defaults.columns, "defaults",
								   path.label);
	tool_refuse_maintained_columns(table, path.matched, "match", path.label);
	if (tool_follows_from_place(table, path.label))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("column \"%s\" cannot be the label of a new row",
					   tool_column_name(table, path.label)));
	tool_want_all(table);

	tool_refresh_snapshot(table);
	do
		row = find_start(table, fcinfo);
	while (!make_steps(&path, &row));

	return tool_close_and_return(
		table, fcinfo, row != NULL,
		row != NULL ? heap_copy_tuple_as_datum(row, table->desc) : 0);
}
