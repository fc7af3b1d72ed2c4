/*
 * node_by_id.c
 *	  tree_node: from an id to its row's node.
 */
#include "postgres.h"

#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "tools/query/arguments.h"
#include "tools/read/by_argument.h"
#include "triggers/executor.h"

#define NODE_ARGS 3

/* The latest call of tree_node at one place in a running plan. */
typedef struct LastCall
{
	MemoryContext context; /* holds the copies below */
	int16 length[NODE_ARGS];
	bool by_value[NODE_ARGS];
	bool valid;
	NullableDatum args[NODE_ARGS];
	NullableDatum node;
} LastCall;

/* Do the work of tree_node, without the remembered result. */
static NullableDatum
look_up_node(FunctionCallInfo fcinfo)
{
	ToolTable *table = tool_open_named(fcinfo, AccessShareLock);
	AttrNumber column = table->options->columns[0];
	NullableDatum node = {.isnull = true};
	HeapTuple row;

	if (!table->options->encoding->is_node)
		ereport(
			ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("the rows of table \"%s\" have no node",
				   RelationGetRelationName(table->rel)),
			errdetail("It is attached with the encoding \"%s\".",
					  table->options->encoding->name),
			errhint("Use tree_row with tree_descendants or tree_walk, which work in "
					"every encoding."));
	tool_want(table, column);
	tool_arg_match(table, fcinfo, 2);
	row = tool_arg_row_by_id(table, fcinfo, 1, true);
	if (row != NULL)
		node.value = heap_getattr(row, column, table->desc, &node.isnull);
	if (!node.isnull)
		node.value = PointerGetDatum(PG_DETOAST_DATUM_COPY(node.value));
	tool_close(table);
	return node;
}

static LastCall *
last_call(FmgrInfo *function)
{
	LastCall *last = function->fn_extra;

	if (last != NULL)
		return last;
	last = MemoryContextAllocZero(function->fn_mcxt, sizeof(LastCall));
	last->context = AllocSetContextCreate(function->fn_mcxt, "nested_tree last node",
										  ALLOCSET_SMALL_SIZES);
	for (int i = 0; i < NODE_ARGS; i++)
		get_typlenbyval(get_fn_expr_argtype(function, i), &last->length[i],
						&last->by_value[i]);
	function->fn_extra = last;
	return last;
}

static bool
is_same_call(const LastCall *last, const NullableDatum *args)
{
	for (int i = 0; last->valid && i < NODE_ARGS; i++)
		if (args[i].isnull != last->args[i].isnull ||
			(!args[i].isnull && !datum_image_eq(args[i].value, last->args[i].value,
												last->by_value[i], last->length[i])))
			return false;
	return last->valid;
}

static void
remember_call(LastCall *last, const NullableDatum *args, NullableDatum node)
{
	MemoryContext previous = MemoryContextSwitchTo(last->context);

	last->valid = false;
	MemoryContextReset(last->context);
	for (int i = 0; i < NODE_ARGS; i++)
		last->args[i] = tool_copy_datum(args[i], last->by_value[i], last->length[i]);
	last->node = tool_copy_datum(node, false, -1);
	last->valid = true;
	MemoryContextSwitchTo(previous);
}

/*
 * A call that is part of a running query remembers its result, so that a filter looks
 * the node up once.  That is safe because the query has one snapshot.  Any other call
 * must not: PL/pgSQL keeps the state of a bare expression from one statement to the
 * next, through writes and changes of role.
 */
PG_FUNCTION_INFO_V1(tree_node);
Datum
tree_node(PG_FUNCTION_ARGS)
{
	NullableDatum node;

	if (tree_is_running_query_memory(fcinfo->flinfo->fn_mcxt))
	{
		LastCall *last = last_call(fcinfo->flinfo);

		if (!is_same_call(last, fcinfo->args))
			remember_call(last, fcinfo->args, look_up_node(fcinfo));
		node = tool_copy_datum(last->node, false, -1);
	}
	else
		node = look_up_node(fcinfo);
	fcinfo->isnull = node.isnull;
	return node.value;
}

/* This has nothing to tell the planner, but existing databases and dumps name it. */
PG_FUNCTION_INFO_V1(tree_node_support);
Datum
tree_node_support(PG_FUNCTION_ARGS)
{
	PG_RETURN_POINTER(NULL);
}
