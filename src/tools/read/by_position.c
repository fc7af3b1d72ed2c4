/*
 * by_position.c
 *	  Depths, ancestry and subtrees, read from the tree columns.
 *
 * In the middle of a statement on the table, positions may be missing or out of
 * date.  So with allow_unplaced, everything here goes by the parent column.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"

#include "rows/row.h"
#include "tools/query/lookup.h"
#include "tools/read/by_parent.h"
#include "tools/read/by_position.h"

/* The result may point into the row. */
static TreePosition
position_of(const ToolTable *table, HeapTuple row)
{
	TreePosition position;

	ExecStoreHeapTuple(row, table->slot, false);
	(void) tree_position_read(table->tree, table->slot, &position);
	return position;
}

int
tool_depth(ToolTable *table, HeapTuple row)
{
	TreePosition position;

	if (table->allow_unplaced)
		return tool_lineage(table, row, TOOL_ALL_LEVELS).count;
	position = position_of(table, row);
	return table->options->encoding->level(&position);
}

bool
tool_contains(ToolTable *table, HeapTuple ancestor, HeapTuple row)
{
	TreePosition outer;
	TreePosition inner;

	if (table->allow_unplaced)
	{
		ToolRows lineage = tool_lineage(table, row, TOOL_ALL_LEVELS);

		for (int i = 0; i < lineage.count; i++)
			if (tool_same_row(lineage.rows[i].tuple, ancestor))
				return true;
		return false;
	}
	outer = position_of(table, ancestor);
	inner = position_of(table, row);
	return table->options->encoding->contains(&table->options->shape, &outer, &inner) &&
		   tool_same_scope(table, ancestor, row);
}

/*
 * When "match" or a policy hides a row, it hides its subtree too, which a range cannot.
 */
bool
tool_subtree_is_range(const ToolTable *table)
{
	return !table->allow_unplaced && !tool_match_filters(table) &&
		   check_enable_rls(RelationGetRelid(table->rel), InvalidOid, true) !=
			   RLS_ENABLED;
}

/* Add the conditions for the range of a row, which includes the row itself. */
static void
where_in_subtree(ToolQuery *query, HeapTuple row)
{
	const ToolTable *table = query->table;
	const TreeOptions *options = table->options;
	TreePosition position = position_of(table, row);
	TreeBound bounds[TREE_MAX_BOUNDS];
	int count;

	Assert(!table->allow_unplaced);
	tool_where_scope(query, row);
	/*
	 * The end of a node's range is no node, so it could not be sent as text to wherever
	 * the rows are kept.  The planner derives the same range from this operator.
	 */
	if (options->encoding->is_node)
	{
		tool_where(query);
		tool_sql_column(query, options->columns[0]);
		tool_sql(query,
				 psprintf(" OPERATOR(%s.<@) %s",
						  quote_identifier(get_namespace_name(table->tree->schema)),
						  tool_bind(query, tool_get(table, row, options->columns[0]))));
		return;
	}
	count = options->encoding->subtree_bounds(&options->shape, &position, bounds);
	for (int i = 0; i < count; i++)
		tool_where_value(query, options->columns[bounds[i].column], bounds[i].strategy,
						 (ToolValue){INT8OID, bounds[i].value, false});
}

bool
tool_has_stored_order(const ToolTable *table)
{
	return table->options->encoding->depth_first && table->order.ncolumns == 0 &&
		   !table->allow_unplaced;
}

bool
tool_subtree_is_sorted_range(const ToolTable *table)
{
	return tool_has_stored_order(table) && tool_subtree_is_range(table);
}

ToolQuery *
tool_query_range(ToolTable *table, HeapTuple top, HeapTuple after)
{
	AttrNumber column = table->options->columns[0];
	ToolQuery *query = tool_query_select(table, column);

	Assert(!table->allow_unplaced);
	query->stops_early = true;
	if (top != NULL)
		where_in_subtree(query, top);
	else
		tool_where_scope(query, tool_top_scope(table));
	if (after != NULL)
	{
		ToolValue value = tool_get(table, after, column);

		tool_where_value(query, column, BTGreaterStrategyNumber, value);
	}
	return query;
}

void
tool_sql_range_order(ToolQuery *query)
{
	tool_sql(query, " ORDER BY ");
	tool_sql_column(query, query->table->options->columns[0]);
}

/* The conditions of tool_query_range, for a lookup.  "after" lies within the range. */
static ToolRange
range_of(ToolTable *table, HeapTuple top, HeapTuple after)
{
	const TreeOptions *options = table->options;
	ToolRange range = {.scope = top != NULL ? top : tool_top_scope(table)};

	if (top != NULL)
	{
		TreePosition position = position_of(table, top);

		range.nbounds =
			options->encoding->subtree_bounds(&options->shape, &position, range.bounds);
	}
	if (after != NULL)
	{
		ToolValue value = tool_get(table, after, options->columns[0]);

		range.bounds[0] = (TreeBound){0, BTGreaterStrategyNumber,
									  tree_widen(value.datum, value.type)};
		range.nbounds = Max(range.nbounds, 1);
	}
	return range;
}

void
tool_read_range(ToolTable *table, HeapTuple top, HeapTuple after, int64 limit,
				ToolRowCallback callback, void *arg)
{
	ToolRange range = range_of(table, top, after);
	ToolQuery *query;

	if (tool_look_up_range(table, &range, limit, callback, arg))
		return;
	query = tool_query_range(table, top, after);
	tool_sql_range_order(query);
	tool_query_each(query, limit, callback, arg);
}

int64
tool_count_range(ToolTable *table, HeapTuple top)
{
	ToolRange range = range_of(table, top, NULL);
	ToolQuery *query;
	int64 count;

	if (tool_look_up_count(table, &range, &count))
		return count;
	query = tool_query_counting(table, table->options->columns[0]);
	where_in_subtree(query, top);
	return tool_query_count(query);
}
