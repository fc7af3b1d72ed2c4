/*
 * relatives.c
 *	  Reading a row, its children and its ancestors, by the parent column.
 */
#include "postgres.h"

#include "tools/read/relatives.h"

/* The id is $1. */
static ToolQuery *
query_by_id(ToolTable *table, HeapTuple scope, ToolValue id)
{
	ToolQuery *query = tool_query_select(table, table->options->id);

	tool_where_compares(query, table->options->id, BTEqualStrategyNumber,
						tool_bind(query, id), id.type);
	tool_where_scope(query, scope);
	return query;
}

ToolQuery *
tool_query_same(ToolTable *table, HeapTuple row)
{
	return query_by_id(table, row, tool_get(table, row, table->options->id));
}

HeapTuple
tool_arg_row(ToolTable *table, FunctionCallInfo fcinfo, int n)
{
	ToolQuery *query;
	HeapTuple row;

	if (PG_ARGISNULL(n))
		return NULL;
	query = tool_query_same(table, tool_datum_row(PG_GETARG_DATUM(n)));
	tool_where_match(query);
	row = tool_query_row(query);

	/* It may come from RETURNING, or from tree_make_path in this very statement. */
	if (row == NULL && tool_see_own_writes(table))
		row = tool_query_row(query);
	return row;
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
	if (parent == NULL)
		return tool_query_family(table, tool_top_scope(table),
								 (ToolValue){.isnull = true});
	return tool_query_family(table, parent,
							 tool_get(table, parent, table->options->id));
}

/* The subquery's ORDER BY keeps it apart, so it runs for each id in turn. */
ToolQuery *
tool_query_families(ToolTable *table, HeapTuple scope, ToolValue ids)
{
	ToolQuery *query = tool_query(table, table->options->parent,
								  "SELECT child.*, parent.n FROM pg_catalog.unnest(");

	tool_sql(query, tool_bind(query, ids));
	tool_sql(query, ") WITH ORDINALITY AS parent (id, n), LATERAL (SELECT ");
	tool_sql_row(query);
	tool_sql(query, " FROM ");
	tool_sql_table(query);
	tool_where_compares(query, table->options->parent, BTEqualStrategyNumber,
						"parent.id", tool_column_type(table->desc, table->options->id));
	tool_where_scope(query, scope);
	tool_where_match(query);
	tool_sql_sibling_order(query);
	tool_sql(query, ") AS child");
	return query;
}

void
tool_sql_sibling_order(ToolQuery *query)
{
	const TreeOptions *options = query->table->options;
	const TreeOrder *order = &query->table->order;

	/* Among roots, the index gives the order only if the parent is named too. */
	tool_sql(query, " ORDER BY ");
	tool_sql_column(query, options->parent);
	for (int i = 0; i < order->ncolumns; i++)
	{
		tool_sql(query, ", ");
		tool_sql_column(query, order->columns[i].attnum);
		tool_sql(query, order->columns[i].descending ? " DESC" : " ASC");
		tool_sql(query, order->columns[i].nulls_first ? " NULLS FIRST" : " NULLS LAST");
	}
	tool_sql(query, ", ");
	tool_sql_column(query, order->ncolumns > 0
							   ? options->id
							   : options->columns[options->encoding->order_column]);
}

ToolRows
tool_children(ToolTable *table, HeapTuple parent)
{
	ToolQuery *query = tool_query_children(table, parent);
	ToolRows children = {0};

	tool_sql_sibling_order(query);
	tool_query_rows(query, 0, &children);
	return children;
}

ToolRows
tool_lineage(ToolTable *table, HeapTuple row, int levels)
{
	ToolRows lineage = {0};
	ToolQuery *query = NULL;

	while (row != NULL)
	{
		ToolValue parent = tool_get(table, row, table->options->parent);

		/* In a cycle, some row is met again at twice its distance. */
		if (lineage.count > 0 &&
			tool_same_row(row, lineage.rows[lineage.count / 2].tuple))
			tool_report_cycle(table, row);
		tool_rows_add(&lineage, (ToolRow){.tuple = row});
		if (parent.isnull || lineage.count > levels)
			break;

		if (query == NULL)
			query = query_by_id(table, row, parent);
		tool_rebind(query, 0, parent);
		row = tool_query_row(query);
	}
	return lineage;
}
