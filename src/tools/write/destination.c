/*
 * destination.c
 *	  From a writing tool's "place" and "target" to a place in the tree.
 */
#include "postgres.h"

#include "catalog/order.h"
#include "tools/query/arguments.h"
#include "tools/read/by_argument.h"
#include "tools/read/by_parent.h"
#include "tools/write/destination.h"
#include "tools/write/insert.h"

static const char *const place_names[] = {
	[TOOL_LAST_CHILD] = "last_child",
	[TOOL_FIRST_CHILD] = "first_child",
	[TOOL_BEFORE] = "before",
	[TOOL_AFTER] = "after",
	[TOOL_LAST_ROOT] = "last_root",
	[TOOL_FIRST_ROOT] = "first_root",
	[TOOL_UP] = "up",
	[TOOL_DOWN] = "down",
	[TOOL_INDENT] = "indent",
	[TOOL_OUTDENT] = "outdent",
	NULL,
};

void
tool_refuse_sorted(const ToolTable *table)
{
	if (table->options->shape.sorted)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("cannot choose a place among siblings in table \"%s\"",
					   RelationGetRelationName(table->rel)),
				errdetail("Its siblings are kept sorted by %s.",
						  tree_order_text(table->rel, &table->options->order)),
				errhint("Pass only a target or place => 'last_root', or update the "
						"columns that sort the rows."));
}

ToolPlace
tool_arg_place(const ToolTable *table, FunctionCallInfo fcinfo, int n, bool with_steps)
{
	const char *choices[lengthof(place_names)];
	ToolPlace place;

	memcpy(choices, place_names, sizeof(choices));
	if (!with_steps)
		choices[TOOL_UP] = NULL;
	place = tool_arg_choice(fcinfo, n, "place", choices);
	if (place != TOOL_LAST_CHILD && place != TOOL_LAST_ROOT)
		tool_refuse_sorted(table);
	return place;
}

static bool
needs_target(ToolPlace place)
{
	return place <= TOOL_AFTER;
}

void
tool_check_target(ToolPlace place, bool has_target)
{
	if (needs_target(place) && !has_target)
		ereport(
			ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
			errmsg("place '%s' needs a target that is not null", place_names[place]),
			errhint("Pass the id of a row.  For a place among the roots, pass "
					"place => '%s' and no target.",
					place_names[place == TOOL_FIRST_CHILD ? TOOL_FIRST_ROOT
														  : TOOL_LAST_ROOT]));
	if (!needs_target(place) && has_target)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("place '%s' takes no target", place_names[place]),
				errhint("Leave out target, or choose 'first_child', 'last_child', "
						"'before' or 'after'."));
}

ToolDestination
tool_destination(const ToolTable *table, TreePlace place, HeapTuple target)
{
	const TreeOptions *options = table->options;

	return (ToolDestination){
		place, target,
		tool_get(table, target, tool_is_beside(place) ? options->parent : options->id)};
}

ToolDestination
tool_arg_destination(ToolTable *table, FunctionCallInfo fcinfo, int n, ToolPlace place)
{
	static const TreePlace places[] = {
		[TOOL_LAST_CHILD] = TREE_PLACE_LAST, [TOOL_FIRST_CHILD] = TREE_PLACE_FIRST,
		[TOOL_BEFORE] = TREE_PLACE_BEFORE,	 [TOOL_AFTER] = TREE_PLACE_AFTER,
		[TOOL_LAST_ROOT] = TREE_PLACE_LAST,	 [TOOL_FIRST_ROOT] = TREE_PLACE_FIRST};

	Assert(!tool_is_step(place));
	if (needs_target(place))
		return tool_destination(table, places[place],
								tool_arg_row_by_id(table, fcinfo, n, false));
	return (ToolDestination){
		places[place], NULL,
		tool_value_parse(table->desc, table->options->parent, NULL)};
}

/* Return the nearest sibling before or after the row that passes "match", or NULL. */
static HeapTuple
neighbour(ToolTable *table, HeapTuple row, bool backward)
{
	AttrNumber order = tool_order_column(table);
	ToolQuery *query =
		tool_query_family(table, row, tool_get(table, row, table->options->parent));

	tool_where_value(query, order,
					 backward ? BTLessStrategyNumber : BTGreaterStrategyNumber,
					 tool_get(table, row, order));
	return tool_query_sibling_at_end(query, backward);
}

bool
tool_step_destination(ToolTable *table, HeapTuple row, ToolPlace step,
					  ToolDestination *to)
{
	HeapTuple target;

	if (step == TOOL_OUTDENT)
		target = tool_query_row(
			tool_query_by_id(table, row, tool_get(table, row, table->options->parent)));
	else
		target = neighbour(table, row, step != TOOL_DOWN);
	if (target == NULL)
		return false;

	if (step == TOOL_INDENT)
		*to = (ToolDestination){TREE_PLACE_LAST, target,
								tool_parent_value(table, target)};
	else
		*to = tool_destination(
			table, step == TOOL_UP ? TREE_PLACE_BEFORE : TREE_PLACE_AFTER, target);
	return true;
}

void
tool_index_destination(ToolTable *table, HeapTuple row, HeapTuple scope, int index,
					   ToolDestination *to)
{
	ToolQuery *query = tool_query_family(table, scope, to->parent);
	ToolRows next = {0};

	Assert(to->place == TREE_PLACE_LAST);
	tool_where(query);
	tool_sql_address(query, "<>", row);
	tool_sql_sibling_order(query);
	tool_sql_portions(query);
	tool_query_portion(query, 1, index, &next);
	if (next.count > 0)
		*to = tool_destination(table, TREE_PLACE_BEFORE, next.rows[0].tuple);
}
