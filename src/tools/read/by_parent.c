/*
 * by_parent.c
 *	  Reading a row, its children and its ancestors, by the parent column.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "tools/query/lookup.h"
#include "tools/read/by_parent.h"

ToolQuery *
tool_query_by_id(ToolTable *table, HeapTuple scope, ToolValue id)
{
	ToolQuery *query = tool_query_select(table, table->options->id);

	tool_where_value(query, table->options->id, BTEqualStrategyNumber, id);
	tool_where_scope(query, scope);
	return query;
}

ToolQuery *
tool_query_stored_row(ToolTable *table, HeapTuple row)
{
	return tool_query_by_id(table, row, tool_get(table, row, table->options->id));
}

ToolQuery *
tool_query_family(ToolTable *table, HeapTuple scope, ToolValue parent)
{
	ToolQuery *query = tool_query_select(table, table->options->parent);

	tool_where_is(query, table->options->parent, parent);
	tool_where_scope(query, scope);
	tool_where_match(query);
	return query;
}

ToolQuery *
tool_query_children(ToolTable *table, HeapTuple parent)
{
	ToolQuery *query;
	ToolValue id;

	if (parent == NULL)
		return tool_query_family(table, tool_top_scope(table),
								 (ToolValue){.isnull = true});

	/* Use equality even for a NULL id, since IS NULL would find the roots. */
	id = tool_get(table, parent, table->options->id);
	query = tool_query_select(table, table->options->parent);
	tool_where_value(query, table->options->parent, BTEqualStrategyNumber, id);
	tool_where_scope(query, parent);
	tool_where_match(query);
	return query;
}

void
tool_sql_sibling_order(ToolQuery *query)
{
	const TreeOptions *options = query->table->options;
	const TreeOrder *order = &query->table->order;

	/*
	 * Sort by the parent first.  For roots, which are found by IS NULL, the planner
	 * does not otherwise see that the index gives the order.
	 */
	tool_sql(query, " ORDER BY ");
	tool_sql_column(query, options->parent);
	for (int i = 0; i < order->ncolumns; i++)
	{
		tool_sql(query, ", ");
		tool_sql_column(query, order->columns[i].attnum);
		tool_sql(query, order->columns[i].descending ? " DESC" : " ASC");
		tool_sql(query, order->columns[i].nulls_first ? " NULLS FIRST" : " NULLS LAST");
	}
	if (order->ncolumns > 0)
	{
		tool_sql(query, ", ");
		tool_sql_column(query, options->id);
	}
	/* Rows whose ids are NULL can still tie. */
	if (order->ncolumns == 0 ||
		!TupleDescAttr(query->table->desc, options->id - 1)->attnotnull)
	{
		tool_sql(query, ", ");
		tool_sql_column(query, tool_order_column(query->table));
	}
}

ToolRows
tool_query_siblings(ToolQuery *query)
{
	ToolRows siblings = {0};

	tool_sql_sibling_order(query);
	tool_query_rows(query, 0, &siblings);
	return siblings;
}

HeapTuple
tool_query_sibling_at_end(ToolQuery *query, bool last)
{
	tool_sql(query, " ORDER BY ");
	tool_sql_column(query, query->table->options->parent);
	tool_sql(query, last ? " DESC, " : ", ");
	tool_sql_column(query, tool_order_column(query->table));
	tool_sql(query, last ? " DESC" : "");
	tool_sql_first(query);
	return tool_query_row(query);
}

void
tool_read_family(ToolTable *table, HeapTuple scope, ToolValue parent,
				 ToolRowCallback callback, void *arg)
{
	ToolQuery *query;

	if (tool_look_up_family(table, scope, parent, 0, 0, callback, arg))
		return;
	query = tool_query_family(table, scope, parent);
	tool_sql_sibling_order(query);
	tool_query_each(query, 0, callback, arg);
}

void
tool_read_children(ToolTable *table, HeapTuple parent, ToolRowCallback callback,
				   void *arg)
{
	if (parent == NULL)
		tool_read_family(table, tool_top_scope(table), (ToolValue){.isnull = true},
						 callback, arg);
	else if (tool_has_id(table, parent))
		tool_read_family(table, parent, tool_get(table, parent, table->options->id),
						 callback, arg);
}

HeapTuple
tool_read_by_id(ToolTable *table, HeapTuple scope, ToolValue id, ToolQuery **query)
{
	HeapTuple row;

	if (tool_look_up_id(table, scope, id, false, &row))
		return row;
	if (*query == NULL)
		*query = tool_query_by_id(table, scope, id);
	tool_rebind(*query, 0, id);
	return tool_query_row(*query);
}

HeapTuple
tool_read_parent(ToolTable *table, HeapTuple row, ToolQuery **query)
{
	ToolValue parent = tool_get(table, row, table->options->parent);

	return parent.isnull ? NULL : tool_read_by_id(table, row, parent, query);
}

bool
tool_is_leaf(ToolTable *table, HeapTuple row, ToolQuery **query)
{
	ToolValue id = tool_get(table, row, table->options->id);
	HeapTuple child = NULL;

	if (!id.isnull && !tool_look_up_family(table, row, id, 0, 1, tool_keep_row, &child))
	{
		if (*query == NULL)
			*query = tool_query_children(table, heap_copytuple(row));
		tool_rebind(*query, 0, id);
		child = tool_query_row(*query);
	}
	if (child == NULL)
		return true;
	heap_freetuple(child);
	return false;
}

ToolRows
tool_climb(ToolTable *table, HeapTuple row, int levels, ToolParentOf parent_of,
		   void *arg)
{
	ToolRows lineage = {0};

	while (row != NULL)
	{
		CHECK_FOR_INTERRUPTS();

		/*
		 * Detect a cycle by Floyd's method: some row comes again at twice its distance.
		 */
		if (lineage.count > 0 &&
			tool_same_row(row, lineage.rows[lineage.count / 2].tuple))
			tool_report_cycle(table, row);
		tool_rows_add(&lineage, (ToolRow){.tuple = row});
		if (lineage.count > levels ||
			heap_attisnull(row, table->options->parent, table->desc))
			break;
		row = parent_of(table, row, arg);
	}
	return lineage;
}

/* A ToolParentOf. */
static HeapTuple
stored_parent(ToolTable *table, HeapTuple row, void *query)
{
	return tool_read_parent(table, row, query);
}

ToolRows
tool_lineage(ToolTable *table, HeapTuple row, int levels)
{
	ToolQuery *query = NULL;

	return tool_climb(table, row, levels, stored_parent, (void *) &query);
}
