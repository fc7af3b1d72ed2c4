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
#include "tools/write/destination.h"
#include "tools/write/rescope.h"
#include "triggers/statement.h"

enum
{
	ARG_TABLE,
	ARG_ID,
	ARG_TARGET,
	ARG_PLACE,
	ARG_MATCH,
	ARG_SIBLING_INDEX,
	ARG_TO_SCOPE,
	ARG_TREE
};

#define NO_INDEX (-1)

typedef struct Move
{
	ToolTable *table;
	ToolValues match;
	ToolPlace place;
	int index;
	ToolValues to_scope;

	/* What those come to in the current snapshot. */
	HeapTuple row;
	ToolDestination to;
	bool changes_scope;
} Move;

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
	if (tool_write_to(query, row, destination) == NULL)
	{
		tool_require_written(table, tool_may_reorder(table, row, destination->parent),
							 1);
		tool_place(table, row, destination);
	}
	tree_statement_end(table->rel);
}

/* Return the argument "sibling_index", or NO_INDEX. */
static int
arg_sibling_index(const Move *move, FunctionCallInfo fcinfo)
{
	if (PG_ARGISNULL(ARG_SIBLING_INDEX))
		return NO_INDEX;
	if (PG_GETARG_INT32(ARG_SIBLING_INDEX) < 0)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("sibling_index must not be negative"),
				errhint("Pass 0 for the first child, or NULL for the last."));
	if (move->place != TOOL_LAST_CHILD && move->place != TOOL_LAST_ROOT)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("sibling_index cannot be used with this place"),
				errhint("Pass the new parent as target and no place, or for a root "
						"place => 'last_root'."));
	tool_refuse_sorted(move->table);
	return PG_GETARG_INT32(ARG_SIBLING_INDEX);
}

static Move
read_arguments(ToolTable *table, FunctionCallInfo fcinfo)
{
	Move move = {.table = table,
				 .place = tool_arg_place(table, fcinfo, ARG_PLACE, true)};

	tool_check_target(move.place, !PG_ARGISNULL(ARG_TARGET));
	move.index = arg_sibling_index(&move, fcinfo);
	tool_arg_match(table, fcinfo, ARG_MATCH);
	move.match = table->match;
	move.to_scope = tool_arg_scope(table, fcinfo, ARG_TO_SCOPE);
	if (move.to_scope.row != NULL && tool_is_step(move.place))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("to_scope cannot be used with this place"),
				errhint("Pass a target, or place => 'first_root' or 'last_root'."));
	return move;
}

/* Find the row and its destination.  Return false if it has nowhere to go. */
static bool
resolve(Move *move, FunctionCallInfo fcinfo)
{
	ToolTable *table = move->table;
	HeapTuple scope;

	table->match = move->match;
	move->row = tool_arg_row_by_id(table, fcinfo, ARG_ID, false);
	if (tool_is_step(move->place))
		return tool_step_destination(table, move->row, move->place, &move->to);

	scope = move->row;
	if (move->to_scope.row != NULL)
	{
		scope = move->to_scope.row;
		table->match = move->to_scope;
	}
	move->to = tool_arg_destination(table, fcinfo, ARG_TARGET, move->place);
	tool_require_scope(table, scope, &move->to);
	move->changes_scope = !tool_same_scope(table, move->row, scope);

	if (move->index != NO_INDEX)
	{
		/* The new siblings count by "match", except that they have their own scope. */
		table->match = move->match;
		table->match.columns =
			bms_difference(move->match.columns, move->to_scope.columns);
		tool_index_destination(table, move->row, scope, move->index, &move->to);
	}
	return true;
}

/* Do two destinations name one place, though perhaps by two versions of its target? */
static bool
is_same_place(const ToolTable *table, const ToolDestination *a,
			  const ToolDestination *b)
{
	if (a->place != b->place || a->target == NULL || b->target == NULL)
		return a->place == b->place && a->target == b->target;
	if (!tool_has_id(table, a->target))
		return tool_same_row(a->target, b->target);
	return tool_compare(table->desc, a->target, b->target, table->options->id) == 0;
}

/*
 * Resolve the move and take its locks.  A target that was chosen among siblings may no
 * longer be the right one after a wait, so it is chosen again until it is the one held.
 */
static bool
resolve_and_lock(Move *move, FunctionCallInfo fcinfo)
{
	ToolTable *table = move->table;
	bool is_chosen = tool_is_step(move->place) || move->index != NO_INDEX;
	ToolDestination held = {0};
	bool unchanged = false;

	while (resolve(move, fcinfo))
	{
		if (unchanged && is_same_place(table, &held, &move->to))
			return true;
		held = move->to;
		if (move->changes_scope)
			tool_lock_scopes(table, move->row, move->to_scope.row);
		unchanged = tool_lock_for_move(table, move->row, &held);
		tool_refresh_snapshot(table);
		if (unchanged && !is_chosen)
			return true;
	}
	return false;
}

PG_FUNCTION_INFO_V1(tree_move);
Datum
tree_move(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_named(fcinfo, ARG_TREE, RowExclusiveLock);
	Move move;
	int64 size;

	tool_require_right(table, ACL_UPDATE);
	move = read_arguments(table, fcinfo);
	if (!resolve_and_lock(&move, fcinfo))
		return tool_close_and_return(table, fcinfo, true, Int64GetDatum(0));

	table->match = (ToolValues){0};
	if (move.changes_scope)
		size = tool_rescope(table, move.row, move.to_scope.row, &move.to);
	else
	{
		size = tool_size(table, move.row);
		/* Moving a row before or after itself changes nothing. */
		if (!tool_is_beside(move.to.place) || !tool_same_row(move.row, move.to.target))
			move_row(table, move.row, &move.to);
	}
	tool_close(table);
	PG_RETURN_INT64(size);
}

PG_FUNCTION_INFO_V1(tree_rebuild_subtree);
Datum
tree_rebuild_subtree(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_named(fcinfo, 3, RowExclusiveLock);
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
	leaf = tool_open_holder(table, row);
	tree_statement_rebuild(leaf, tool_leaf_tree(table, leaf), &row->t_self);
	table_close(leaf, NoLock);
	changed = tree_statement_end(table->rel);
	tool_close(table);
	PG_RETURN_INT64((int64) changed);
}
