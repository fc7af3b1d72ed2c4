/*
 * move.c
 *	  tree_move and tree_rebuild_subtree: new positions for one subtree.
 */
#include "postgres.h"

#include "access/table.h"

#include "catalog/relation.h"
#include "tools/query/arguments.h"
#include "tools/read/by_argument.h"
#include "tools/read/subtree.h"
#include "tools/write/target.h"
#include "triggers/statement.h"

/* Give a locked row the destination's parent, with an UPDATE, and its place. */
static void
move_row(ToolTable *table, HeapTuple row, const ToolDestination *destination)
{
	ToolQuery *query = tool_query(table, TOOL_BY_CTID, "UPDATE ");

	tool_sql_table(query);
	tool_sql_set_parent(query, destination->parent);
	tool_where_ctid(query, row);
	tool_sql_returning(query);

	tree_statement_begin(table->rel);
	if (tool_write_to(query, destination) == NULL)
	{
		tool_require_written(table, tool_may_reorder(table, row, destination->parent),
							 1);
		tool_place(table, row, destination);
	}
	tree_statement_end(table->rel);
}

PG_FUNCTION_INFO_V1(tree_move);
Datum
tree_move(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_named(fcinfo, RowExclusiveLock);
	ToolDestination to;
	HeapTuple row;
	int64 size;
	bool unchanged;

	tool_require_right(table, ACL_UPDATE);
	tool_arg_match(table, fcinfo, 4);
	do
	{
		row = tool_arg_row_by_id(table, fcinfo, 1, false);
		to = tool_arg_destination(table, fcinfo, 2, 3);
		tool_require_scope(table, row, &to);
		unchanged = tool_lock_for_move(table, row, &to);
		tool_refresh_snapshot(table);
	} while (!unchanged);

	table->match = (ToolValues){0};
	size = tool_size(table, row);

	/* Moving a row before or after itself changes nothing. */
	if (!tool_is_beside(to.place) || !tool_same_row(row, to.target))
		move_row(table, row, &to);
	tool_close(table);
	PG_RETURN_INT64(size);
}

PG_FUNCTION_INFO_V1(tree_rebuild_subtree);
Datum
tree_rebuild_subtree(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_named(fcinfo, RowExclusiveLock);
	HeapTuple row;
	Relation leaf;
	uint64 changed;
	bool unchanged;

	tree_require_owner(RelationGetRelid(table->rel));
	table->allow_unplaced = true;
	tool_arg_match(table, fcinfo, 2);
	do
	{
		row = tool_arg_row_by_id(table, fcinfo, 1, false);
		/* Take the locks that a move to its present place would. */
		unchanged = tool_lock_for_move(
			table, row, &(ToolDestination){.place = TREE_PLACE_BEFORE, .target = row});
		tool_refresh_snapshot(table);
	} while (!unchanged);

	tree_statement_begin(table->rel);
	leaf = tool_open_leaf(row);
	tree_statement_rebuild(leaf, tool_leaf_tree(table, leaf), &row->t_self);
	table_close(leaf, NoLock);
	changed = tree_statement_end(table->rel);
	tool_close(table);
	PG_RETURN_INT64((int64) changed);
}
