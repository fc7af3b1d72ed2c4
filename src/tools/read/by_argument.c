/*
 * by_argument.c
 *	  Finding the stored row that an argument stands for: a copy of it, or its id.
 */
#include "postgres.h"

#include "utils/builtins.h"

#include "tools/query/lookup.h"
#include "tools/read/by_argument.h"
#include "tools/read/by_parent.h"
#include "tools/read/top.h"

/*
 * Return the query for a row whose id is NULL.  It is found by its parent and position.
 */
static ToolQuery *
query_same_place(ToolTable *table, HeapTuple row)
{
	const TreeOptions *options = table->options;
	AttrNumber place = tool_order_column(table);
	ToolQuery *query;

	/*
	 * Require SELECT on the position.  The value comes from the caller, who could
	 * otherwise probe for positions with it.
	 */
	if (!heap_attisnull(row, place, table->desc))
		tool_want(table, place);
	query = tool_query_family(table, row, tool_get(table, row, options->parent));
	tool_where_is(query, options->id, (ToolValue){.isnull = true});
	tool_where_is(query, place, tool_get(table, row, place));
	return query;
}

/*
 * Run the query, and if it finds nothing, run it again with the calling statement's
 * writes visible.  The row may come from RETURNING, or from tree_make_path in that
 * statement.
 */
static ToolRows
read_with_own_writes(ToolQuery *query, int limit)
{
	ToolRows found = {0};

	tool_query_rows(query, limit, &found);
	if (found.count == 0 && tool_see_own_writes(query->table))
		tool_query_rows(query, limit, &found);
	if (found.count > 0 && query->table->remote != NULL)
		tool_remote_note_start(query->table->remote, found.rows[0].tuple);
	return found;
}

/*
 * Try to find the row with an id without a query.  If it is not there, one must still
 * look among the calling statement's writes, if there may be any.
 */
static bool
look_up(ToolTable *table, HeapTuple scope, ToolValue id, HeapTuple *row)
{
	return tool_look_up_id(table, scope, id, true, row) &&
		   (*row != NULL || !tool_see_own_writes(table));
}

HeapTuple
tool_arg_row(ToolTable *table, FunctionCallInfo fcinfo, int n)
{
	HeapTuple copy;
	HeapTuple row;
	ToolQuery *query;
	ToolRows found;

	if (PG_ARGISNULL(n))
		return NULL;
	copy = tool_datum_row(PG_GETARG_DATUM(n));
	if (tool_is_top(table, copy))
		return NULL;
	if (look_up(table, copy, tool_get(table, copy, table->options->id), &row))
		return row;
	if (tool_has_id(table, copy))
	{
		query = tool_query_stored_row(table, copy);
		tool_where_match(query);
	}
	else
		query = query_same_place(table, copy);
	found = read_with_own_writes(query, 1);
	return found.count > 0 ? found.rows[0].tuple : NULL;
}

/*
 * Looking for the second row may change the snapshot.  The first is then read again, so
 * that both agree.
 */
bool
tool_arg_row_pair(ToolTable *table, FunctionCallInfo fcinfo, HeapTuple *a, HeapTuple *b)
{
	bool had_own_snapshot;

	*a = tool_arg_row(table, fcinfo, 0);
	had_own_snapshot = table->own_snapshot;
	*b = tool_arg_row(table, fcinfo, 1);
	if (table->own_snapshot != had_own_snapshot)
		*a = tool_arg_row(table, fcinfo, 0);
	return *a != NULL && *b != NULL;
}

void
tool_match_scope_of(ToolTable *table, HeapTuple item)
{
	ToolValues *match = &table->match;
	bool is_top = tool_is_top(table, item);

	for (int i = 0; i < table->options->nscope; i++)
	{
		int attnum = table->options->scope[i];
		ToolValue value = tool_get(table, item, attnum);

		if (bms_is_member(attnum, match->columns) || (is_top && value.isnull))
			continue;
		if (match->row == NULL)
			match->row = tool_null_row(table->desc);
		match->columns = bms_add_member(match->columns, attnum);
		match->row = heap_modify_tuple_by_cols(match->row, table->desc, 1, &attnum,
											   &value.datum, &value.isnull);
	}
}

bool
tool_arg_is_top(const ToolTable *table, FunctionCallInfo fcinfo)
{
	return !PG_ARGISNULL(0) && tool_is_top(table, tool_datum_row(PG_GETARG_DATUM(0)));
}

/*
 * Make "match" name the scope of a top.  Return false if it names another, just as a
 * stored row would then not count.
 */
static bool
enter_scope(ToolTable *table, HeapTuple top)
{
	HeapTuple scope;

	tool_match_scope_of(table, top);
	scope = tool_top_scope(table);
	for (int i = 0; i < table->options->nscope; i++)
	{
		AttrNumber attnum = table->options->scope[i];

		if (!heap_attisnull(top, attnum, table->desc) &&
			tool_compare(table->desc, top, scope, attnum) != 0)
			return false;
	}
	tool_enter_leaf(table, tree_route(table->rel, scope));
	return true;
}

static bool
is_all_null(const ToolTable *table, HeapTuple row)
{
	for (int attnum = 1; attnum <= table->desc->natts; attnum++)
		if (!TupleDescAttr(table->desc, attnum - 1)->attisdropped &&
			!heap_attisnull(row, attnum, table->desc))
			return false;
	return true;
}

bool
tool_arg_start(ToolTable *table, FunctionCallInfo fcinfo, HeapTuple *start)
{
	*start = NULL;
	if (PG_ARGISNULL(0) || is_all_null(table, tool_datum_row(PG_GETARG_DATUM(0))))
		ereport(
			ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
			errmsg("item must not be null"),
			errdetail("A lookup that finds no row gives a null, or a row of nulls."),
			errhint("To start above the roots, write tree_top(NULL::%s).",
					format_type_be(table->desc->tdtypeid)));
	if (tool_arg_is_top(table, fcinfo))
		return enter_scope(table, tool_datum_row(PG_GETARG_DATUM(0)));
	*start = tool_arg_row(table, fcinfo, 0);
	return *start != NULL;
}

ToolValue
tool_arg_id(const ToolTable *table, FunctionCallInfo fcinfo, int n)
{
	return tool_value_convert(table->desc, table->options->id,
							  (ToolValue){get_fn_expr_argtype(fcinfo->flinfo, n),
										  PG_GETARG_DATUM(n), PG_ARGISNULL(n)});
}

HeapTuple
tool_arg_row_by_id(ToolTable *table, FunctionCallInfo fcinfo, int n, bool missing_ok)
{
	return tool_row_by_id(table, tool_arg_id(table, fcinfo, n), missing_ok);
}

HeapTuple
tool_row_by_id(ToolTable *table, ToolValue id, bool missing_ok)
{
	ToolRows found = {0};
	HeapTuple row;

	if (!look_up(table, NULL, id, &row))
	{
		ToolQuery *query = tool_query_select(table, table->options->id);

		tool_where_value(query, table->options->id, BTEqualStrategyNumber, id);
		tool_where_match(query);
		found = read_with_own_writes(query, 2);
	}
	else if (row != NULL)
		return row;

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
