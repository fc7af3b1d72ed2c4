/*
 * families.c
 *	  Reading the children of many rows with one query.
 *
 * A "family" is the children of one parent.
 */
#include "postgres.h"

#include "utils/lsyscache.h"

#include "tools/query/lookup.h"
#include "tools/read/by_parent.h"
#include "tools/read/by_position.h"
#include "tools/read/families.h"

#define PARENTS_PER_QUERY 128

ToolFamilies
tool_families(ToolTable *table)
{
	Oid type = tool_column_type(table->desc, table->options->id);
	/* An id that is itself an array or a row would not come out of unnest whole. */
	bool can_unnest = OidIsValid(get_array_type(type)) && !type_is_rowtype(type);

	return (ToolFamilies){.table = table,
						  .max_parents = can_unnest ? PARENTS_PER_QUERY : 1,
						  .context = CurrentMemoryContext};
}

/* Add the caller's conditions, and the order of siblings. */
static void
finish_family(const ToolFamilies *families, ToolQuery *query)
{
	if (families->where != NULL)
		families->where(query, families->where_arg);
	tool_sql_sibling_order(query);
}

/*
 * Return a query that numbers each child by its parent.  The subquery's ORDER BY keeps
 * the planner from merging it, so it runs for each id in turn.
 */
static ToolQuery *
query_of_many(const ToolFamilies *families, HeapTuple scope, ToolValue ids)
{
	ToolTable *table = families->table;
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
	finish_family(families, query);
	tool_sql(query, ") AS child");
	return query;
}

/*
 * Return a query with one scan and one sort for all the parents.  It gives the right
 * order only where tool_has_stored_order holds, and does not number the children.
 */
static ToolQuery *
query_of_any(const ToolFamilies *families, HeapTuple scope, ToolValue ids)
{
	ToolTable *table = families->table;
	ToolQuery *query = tool_query_select(table, table->options->parent);

	tool_where_one_of(query,
					  &(ToolValueList){.attnum = table->options->parent, .array = ids});
	tool_where_scope(query, scope);
	tool_where_match(query);
	if (families->where != NULL)
		families->where(query, families->where_arg);
	tool_sql_range_order(query);
	return query;
}

static ToolValue
ids_of(const ToolTable *table, const ToolRow *rows, int count)
{
	Datum ids[PARENTS_PER_QUERY];
	bool isnull[PARENTS_PER_QUERY];

	for (int i = 0; i < count; i++)
		ids[i] =
			heap_getattr(rows[i].tuple, table->options->id, table->desc, &isnull[i]);
	return tool_value_array(tool_column_type(table->desc, table->options->id), ids,
							isnull, count);
}

/* Look up each family.  Lookups serve all the parents of a scope, or none of them. */
static bool
look_up_families(ToolTable *table, const ToolRow *parents, int count,
				 ToolRowCallback callback, void *arg)
{
	for (int i = 0; i < count; i++)
	{
		ToolValue id = tool_get(table, parents[i].tuple, table->options->id);

		if (!id.isnull &&
			!tool_look_up_family(table, parents[i].tuple, id, i, 0, callback, arg))
			return false;
	}
	return true;
}

void
tool_read_families(ToolFamilies *families, const ToolRow *parents, int count,
				   ToolRowCallback callback, void *arg)
{
	ToolTable *table = families->table;
	ToolQuery **query = count == 1 ? &families->of_one : &families->of_many;
	ToolValue ids;

	Assert(count >= 1 && count <= families->max_parents);
	if (families->where == NULL &&
		look_up_families(table, parents, count, callback, arg))
		return;
	ids = count == 1 ? tool_get(table, parents[0].tuple, table->options->id)
					 : ids_of(table, parents, count);
	if (*query == NULL)
	{
		MemoryContext previous = MemoryContextSwitchTo(families->context);
		/* The query outlives these parents, and points to their scope. */
		HeapTuple scope = heap_copytuple(parents[0].tuple);

		if (count == 1)
		{
			*query = tool_query_children(table, scope);
			finish_family(families, *query);
		}
		else if (families->unnumbered && tool_has_stored_order(table))
			*query = query_of_any(families, scope, ids);
		else
			*query = query_of_many(families, scope, ids);
		MemoryContextSwitchTo(previous);
	}
	tool_rebind(*query, 0, ids);
	tool_query_each(*query, 0, callback, arg);
	if (count > 1)
		pfree(DatumGetPointer(ids.datum));
}
