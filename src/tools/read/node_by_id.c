/*
 * node_by_id.c
 *	  tree_node: from an id to its row's node.
 */
#include "postgres.h"

#include "tools/query/arguments.h"
#include "tools/read/by_argument.h"
#include "tools/read/remembered.h"

enum
{
	ARG_TABLE,
	ARG_ID,
	ARG_MATCH,
	ARG_TREE
};

/*
 * Policies call tree_node, so it must work before the extension is updated too.  It is
 * then declared without "tree".
 */
static ToolFound *
look_up_node(FunctionCallInfo fcinfo, bool is_late)
{
	ToolTable *table = tool_open_named(
		fcinfo, PG_NARGS() > ARG_TREE ? ARG_TREE : TOOL_FIRST_TREE, AccessShareLock);
	AttrNumber column = table->options->columns[0];
	NullableDatum node = {.isnull = true};
	ToolFound *found = palloc(sizeof(ToolFound));
	HeapTuple row;

	if (!table->options->encoding->is_node)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("the rows of table \"%s\" have no node",
					   RelationGetRelationName(table->rel)),
				errdetail("Its tree \"%s\" has the encoding \"%s\".",
						  tree_name(table->tree), table->options->encoding->name),
				errhint("Use tree_is_descendant with tree_row, which work in every "
						"encoding."));
	tool_want(table, column);
	tool_arg_match(table, fcinfo, ARG_MATCH);
	row = tool_arg_row_by_id(table, fcinfo, ARG_ID, true);
	if (row != NULL)
		node.value = heap_getattr(row, column, table->desc, &node.isnull);
	if (!node.isnull)
		node.value = PointerGetDatum(PG_DETOAST_DATUM_COPY(node.value));
	tool_close(table);
	*found = (ToolFound){node, -1, false};
	return found;
}

PG_FUNCTION_INFO_V1(tree_node);
Datum
tree_node(PG_FUNCTION_ARGS)
{
	return tool_remembered(fcinfo, look_up_node, -1, 0);
}

/* This has nothing to tell the planner, but existing databases and dumps name it. */
PG_FUNCTION_INFO_V1(tree_node_support);
Datum
tree_node_support(PG_FUNCTION_ARGS)
{
	PG_RETURN_POINTER(NULL);
}
