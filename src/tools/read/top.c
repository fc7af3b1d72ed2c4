/*
 * top.c
 *	  tree_top: the row that stands above the roots.
 *
 * It is known by its values alone, so it survives a variable, a subquery and a trip
 * through text.  Its id and its parent are NULL, and it has a position that no stored
 * row can have: a node of depth 0, or 0 in every tree column.  It may have a scope.
 * It has such a position in each of the table's trees, so one top serves them all.
 */
#include "postgres.h"

#include "funcapi.h"

#include "node/node.h"
#include "rows/row.h"
#include "tools/query/arguments.h"
#include "tools/read/top.h"

bool
tool_is_top(const ToolTable *table, HeapTuple row)
{
	const TreeOptions *options = table->options;

	if (tool_has_id(table, row) || !heap_attisnull(row, options->parent, table->desc))
		return false;
	for (int i = 0; i < table->ntree_columns; i++)
	{
		ToolValue value = tool_get(table, row, options->columns[i]);

		if (value.isnull || (options->encoding->is_node
								 ? ni_path_depth(DatumGetNiPath(value.datum)) != 0
								 : tree_widen(value.datum, value.type) != 0))
			return false;
	}
	return true;
}

void
tool_require_scope_of_top(const ToolTable *table, HeapTuple top)
{
	for (int i = 0; i < table->options->nscope; i++)
		if (heap_attisnull(top, table->options->scope[i], table->desc))
			ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					errmsg("a scope is needed to name the top of table \"%s\"",
						   RelationGetRelationName(table->rel)),
					errhint("Pass tree_top a row that has a value in column \"%s\".",
							tool_column_name(table, table->options->scope[i])));
}

Datum
tool_top_node(const ToolTable *table, const Tree *tree, HeapTuple item)
{
	Datum scope[TREE_MAX_SCOPE];
	bool is_known = true;
	TreePosition top;

	for (int i = 0; i < tree->options.nscope; i++)
	{
		ToolValue value = tool_get(table, item, tree->options.scope[i]);

		scope[i] = tree_widen(value.datum, tree->keys[TREE_KEY_SCOPE + i].column_type);
		is_known &= !value.isnull;
	}
	tree_scope_top(tree, is_known ? scope : NULL, &top);
	return top.node;
}

PG_FUNCTION_INFO_V1(tree_top);
Datum
tree_top(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo, TOOL_ANY_TREE);
	TupleDesc desc = table->desc;
	HeapTuple item =
		PG_ARGISNULL(0) ? tool_null_row(desc) : tool_datum_row(PG_GETARG_DATUM(0));
	Datum *values = palloc(desc->natts * sizeof(Datum));
	bool *isnull = palloc(desc->natts * sizeof(bool));
	ListCell *cell;

	heap_deform_tuple(item, desc, values, isnull);
	for (int attnum = 1; attnum <= desc->natts; attnum++)
		if (!tool_is_scope(table, attnum))
			isnull[attnum - 1] = true;
	foreach(cell, table->tree->table->trees)
	{
		const Tree *tree = lfirst(cell);
		const TreeEncoding *encoding = tree->options.encoding;

		for (int i = 0; i < encoding->ncolumns; i++)
		{
			values[tree->options.columns[i] - 1] =
				encoding->is_node ? tool_top_node(table, tree, item) : Int64GetDatum(0);
			isnull[tree->options.columns[i] - 1] = false;
		}
	}
	return tool_close_and_return(
		table, fcinfo, true, HeapTupleGetDatum(heap_form_tuple(desc, values, isnull)));
}
