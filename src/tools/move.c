/*
 * move.c
 *	  tree_move and tree_rebuild_subtree: new positions for one subtree.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/acl.h"

#include "tools/pick.h"
#include "tools/position.h"

static void
move_row(ToolTable *table, HeapTuple row, const ToolDestination *destination)
{
	ToolQuery *query = tool_query(table, TOOL_BY_CTID, "UPDATE ");
	HeapTuple moved;

	tool_sql_table(query);
	tool_sql_set_parent(query, destination->parent);
	tool_where_ctid(query, row);
	tool_sql_returning(query);

	tree_statement_begin(table->rel);
	moved = tool_query_row(query);
	tool_require_written(table, moved != NULL, 1);
	tool_place(table, moved, destination);
	tree_statement_end(table->rel);
}

PG_FUNCTION_INFO_V1(tree_move);
Datum
tree_move(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_named(fcinfo);
	ToolDestination to;
	HeapTuple row;
	int64 size;

	tool_require_right(table, ACL_UPDATE);
	tool_arg_match(table, fcinfo, 4);
	row = tool_pick_locked(table, fcinfo, 1, LockTupleNoKeyExclusive);
	to = tool_arg_destination(table, fcinfo, 2);
	tool_require_scope(table, row, &to);

	table->match = (ToolValues){0};
	size = tool_size(table, row);

	/* A row is next to itself already. */
	if (!tool_is_beside(to.place) || !tool_same_row(row, to.target))
		move_row(table, row, &to);
	tool_close(table);
	PG_RETURN_INT64(size);
}

PG_FUNCTION_INFO_V1(tree_rebuild_subtree);
Datum
tree_rebuild_subtree(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_named(fcinfo);
	HeapTuple row;
	uint64 changed;

	if (!has_privs_of_role(GetUserId(), table->rel->rd_rel->relowner))
		aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_TABLE,
					   RelationGetRelationName(table->rel));
	table->allow_unplaced = true;
	tool_arg_match(table, fcinfo, 2);
	row = tool_pick_locked(table, fcinfo, 1, LockTupleExclusive);

	tree_statement_begin(table->rel);
	tree_statement_rebuild(table->rel, &row->t_self);
	changed = tree_statement_end(table->rel);
	tool_close(table);
	PG_RETURN_INT64((int64) changed);
}
