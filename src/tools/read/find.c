/*
 * find.c
 *	  tree_find: rows by a path of labels.
 */
#include "postgres.h"

#include "tools/query/arguments.h"
#include "tools/read/by_argument.h"
#include "tools/read/by_label.h"

PG_FUNCTION_INFO_V1(tree_find);
Datum
tree_find(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo, 4);
	Tuplestorestate *store = tool_return_rows(table, fcinfo);
	AttrNumber label = tool_arg_label(table, fcinfo, 2);
	List *path = PG_ARGISNULL(1) ? NIL : tool_arg_path(fcinfo, 1);
	ToolRows parents = {0};
	ToolRows found = {0};
	HeapTuple item;
	ListCell *step;

	tool_arg_match(table, fcinfo, 3);
	if (tool_arg_start(table, fcinfo, &item) && !PG_ARGISNULL(1))
		tool_rows_add(&found, (ToolRow){.tuple = item});

	foreach(step, path)
	{
		ToolValue name = tool_value_parse(table->desc, label, lfirst(step));
		ToolRows spare = parents;

		parents = found;
		found = spare;
		for (int i = 0; i < parents.count; i++)
			tool_find_children(table, parents.rows[i].tuple, label, name, &found);
		tool_rows_clear(&parents);
	}
	for (int i = 0; i < found.count; i++)
		if (found.rows[i].tuple != NULL)
			tuplestore_puttuple(store, found.rows[i].tuple);
	tool_close(table);
	return (Datum) 0;
}
