/*
 * by_parent.c
 *	  Reading a row, its children and its ancestors, by the parent column.
 */
#include "postgres.h"

#include "tools/read/by_parent.h"

ToolQuery *
tool_query_by_id(ToolTable *table, HeapTuple scope, ToolValue id)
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
	return tool_query_by_id(table, row, tool_get(table, row, table->options->id));
}

/* A row whose id is NULL is known only by its place among its siblings. */
static ToolQuery *
query_same_place(ToolTable *table, HeapTuple row)
{
	const TreeOptions *options = table->options;
	AttrNumber place = tool_order_column(table);
	ToolQuery *query;

	/* The value is the caller's, who could guess at positions with it. */
	if (!heap_attisnull(row, place, table->desc))
		tool_want(table, place);
	query = tool_query_family(table, row, tool_get(table, row, options->parent));
	tool_where_is(query, options->id, (ToolValue){.isnull = true});
	tool_where_is(query, place, tool_get(table, row, place));
	return query;
}

/* A row may come from RETURNING, or from tree_make_path in this very statement. */
static ToolRows
read_with_own_writes(ToolQuery *query, int limit)
{
	ToolRows found = {0};

	tool_query_rows(query, limit, &found);
	if (found.count == 0 && tool_see_own_writes(query->table))
		tool_query_rows(query, limit, &found);
	return found;
}

HeapTuple
tool_arg_row(ToolTable *table, FunctionCallInfo fcinfo, int n)
{
	HeapTuple copy;
	ToolQuery *query;
	ToolRows found;

	if (PG_ARGISNULL(n))
		return NULL;
	copy = tool_datum_row(PG_GETARG_DATUM(n));
	if (tool_has_id(table, copy))
	{
		query = tool_query_same(table, copy);
		tool_where_match(query);
	}
	else
		query = query_same_place(table, copy);
	found = read_with_own_writes(query, 1);
	return found.count > 0 ? found.rows[0].tuple : NULL;
}

bool
tool_arg_top(ToolTable *table, FunctionCallInfo fcinfo, HeapTuple *top)
{
	*top = tool_arg_row(table, fcinfo, 0);
	if (PG_ARGISNULL(0))
		tool_enter_leaf(table, tree_route(table->rel, tool_top_scope(table)));
	return *top != NULL || PG_ARGISNULL(0);
}

/* A literal arrives as text, and a number may be meant for a text column. */
ToolValue
tool_arg_id(const ToolTable *table, FunctionCallInfo fcinfo, int n)
{
	Oid wanted = tool_column_type(table->desc, table->options->id);
	ToolValue id = {get_fn_expr_argtype(fcinfo->flinfo, n), PG_GETARG_DATUM(n),
					PG_ARGISNULL(n)};

	if (id.type == wanted || (tree_is_integer(id.type) && tree_is_integer(wanted)))
		return id;
	return tool_value_parse(table->desc, table->options->id, tool_value_text(id));
}

HeapTuple
tool_row_by_id(ToolTable *table, ToolValue id, bool missing_ok)
{
	ToolQuery *query = tool_query_select(table, table->options->id);
	ToolRows found;

	tool_where_compares(query, table->options->id, BTEqualStrategyNumber,
						tool_bind(query, id), id.type);
	tool_where_match(query);
	found = read_with_own_writes(query, 2);

	if (found.count == 0 && !missing_ok)
		ereport(ERROR, errcode(ERRCODE_NO_DATA_FOUND),
				errmsg("table \"%s\" has no row with id %s",
					   RelationGetRelationName(table->rel),
					   id.isnull ? "NULL" : tool_value_text(id)),
				table->match.columns != NULL
					? errdetail("Only rows with the values in match count.")
					: 0,
				errhint("Pass the id of a row that exists, and that you may see."));
	if (found.count > 1)
		ereport(ERROR, errcode(ERRCODE_CARDINALITY_VIOLATION),
				errmsg("table \"%s\" has more than one row with id %s",
					   RelationGetRelationName(table->rel), tool_value_text(id)),
				errhint("Name the scope in match."));
	return found.count > 0 ? found.rows[0].tuple : NULL;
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

	/* Equality also for a NULL id: IS NULL would take the roots for its children. */
	id = tool_get(table, parent, table->options->id);
	query = tool_query_select(table, table->options->parent);
	tool_where_compares(query, table->options->parent, BTEqualStrategyNumber,
						tool_bind(query, id), id.type);
	tool_where_scope(query, parent);
	tool_where_match(query);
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
tool_children(ToolTable *table, HeapTuple parent)
{
	ToolQuery *query = tool_query_children(table, parent);
	ToolRows children = {0};

	tool_sql_sibling_order(query);
	tool_query_rows(query, 0, &children);
	return children;
}

bool
tool_is_leaf(ToolTable *table, HeapTuple row, ToolQuery **query)
{
	HeapTuple child;

	if (*query == NULL)
		*query = tool_query_children(table, heap_copytuple(row));
	tool_rebind(*query, 0, tool_get(table, row, table->options->id));
	child = tool_query_row(*query);
	if (child == NULL)
		return true;
	heap_freetuple(child);
	return false;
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
			query = tool_query_by_id(table, row, parent);
		tool_rebind(query, 0, parent);
		row = tool_query_row(query);
	}
	return lineage;
}
