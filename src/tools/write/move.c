/*
 * move.c
 *	  tree_move and tree_rebuild_subtree: new positions for one subtree.
 */
#include "postgres.h"

#include "tools/write/pick.h"
#include "tools/read/position.h"

/*
 * A trigger may skip an UPDATE that changes nothing, as that of a reorder does.
 * FOR UPDATE tells this from a policy, which refuses it too.
 */
static HeapTuple
stays_in_family(ToolTable *table, HeapTuple row, const ToolDestination *destination)
{
	ToolQuery *query = tool_query_select(table, TOOL_BY_CTID);

	tool_where_ctid(query, row);
	tool_where_is(query, table->options->parent, destination->parent);
	tool_sql(query, " FOR NO KEY UPDATE");
	query->writes = true;
	return tool_query_row(query);
}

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
	if (moved == NULL)
		moved = stays_in_family(table, row, destination);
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

	tree_require_owner(RelationGetRelid(table->rel));
	table->allow_unplaced = true;
	tool_arg_match(table, fcinfo, 2);
	row = tool_pick_locked(table, fcinfo, 1, LockTupleExclusive);

	tree_statement_begin(table->rel);
	tree_statement_rebuild(table->rel, &row->t_self);
	changed = tree_statement_end(table->rel);
	tool_close(table);
	PG_RETURN_INT64((int64) changed);
}
