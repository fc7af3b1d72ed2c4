/*
 * rescope.c
 *	  Moving a subtree to another scope.
 *
 * One UPDATE gives all its rows the new scope, so the foreign key sees only the result.
 * The rows are locked first, as for deleting them: a child that was added later would
 * stay behind without its parent.  A row that a policy hides does stay behind, unless
 * the foreign key cascades, and the key then refuses the move.
 */
#include "postgres.h"

#include "access/table.h"

#include "locks/advisory.h"
#include "rows/row.h"
#include "tools/query/json_row.h"
#include "tools/write/document.h"
#include "tools/write/rescope.h"
#include "triggers/statement.h"

ToolValues
tool_arg_scope(ToolTable *table, FunctionCallInfo fcinfo, int n)
{
	ToolValues scope = tool_arg_values(table->rel, fcinfo, n, "to_scope", false);
	int attnum = -1;

	tool_require_same_columns(table);
	while ((attnum = bms_next_member(scope.columns, attnum)) >= 0)
		if (!tool_is_scope(table, attnum))
			ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					errmsg("column \"%s\" is not in the scope of table \"%s\"",
						   tool_column_name(table, attnum),
						   RelationGetRelationName(table->rel)),
					errhint("Leave it out of to_scope."));
	for (int i = 0; scope.row != NULL && i < table->options->nscope; i++)
		if (heap_attisnull(scope.row, table->options->scope[i], table->desc))
			ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					errmsg("to_scope has no value for column \"%s\"",
						   tool_column_name(table, table->options->scope[i])),
					errhint("Give a value for each column of the scope."));
	return scope;
}

/* Return a row of the table's type as upkeep holds it. */
static TreeRow *
upkeep_row(const ToolTable *table, Relation leaf, Tree *tree, HeapTuple row)
{
	TupleTableSlot *slot = tree_leaf_slot(table->rel, leaf, row);
	TreeRow *result = tree_row_of(tree, slot);

	ExecDropSingleTupleTableSlot(slot);
	return result;
}

/*
 * Where writers take turns, two moves in opposite directions would each have a turn
 * that the other needs.  So they first take both scopes' locks, in the order of the
 * scopes.
 */
void
tool_lock_scopes(ToolTable *table, HeapTuple row, HeapTuple scope)
{
	Relation leaf = tool_open_holder(table, row);
	Tree *tree = tool_leaf_tree(table, leaf);
	Oid other_leaf = tree_route(table->rel, scope);
	HeapTuple scopes[] = {row, scope};

	/* If no partition accepts the scope, leave the error to the UPDATE. */
	if (OidIsValid(other_leaf) && other_leaf != row->t_tableOid)
		tree_refuse_other_partition(leaf);
	if (tree_compare_scopes(tree, upkeep_row(table, leaf, tree, row),
							upkeep_row(table, leaf, tree, scope)) > 0)
	{
		scopes[0] = scope;
		scopes[1] = row;
	}
	for (int i = 0; i < 2; i++)
	{
		tool_take_turns(table, scopes[i]);
		if (tree->turns != TREE_TURNS_NONE)
			(void) tree_lock_scope(tree, upkeep_row(table, leaf, tree, scopes[i]));
	}
	table_close(leaf, NoLock);
}

typedef struct Rescoping
{
	ToolTable *table;
	const ToolDestination *to;
	ToolValue id; /* of the subtree's top */
	int written;
} Rescoping;

static void
note_rescoped(ToolRow row, void *arg)
{
	Rescoping *rescoping = arg;
	ToolTable *table = rescoping->table;

	rescoping->written++;
	if (tool_compare_ids(table, tool_get(table, row.tuple, table->options->id),
						 rescoping->id) == 0)
		tool_place(table, row.tuple, rescoping->to);
	heap_freetuple(row.tuple);
}

int64
tool_rescope(ToolTable *table, HeapTuple row, HeapTuple scope,
			 const ToolDestination *to)
{
	const TreeOptions *options = table->options;
	ToolRows rows = tool_lock_subtree(table, row, TOOL_ALL_LEVELS, LockTupleExclusive);
	ToolQuery *query = tool_query(table, TOOL_BY_CTID, "UPDATE ");
	Rescoping rescoping = {table, to, tool_get(table, row, options->id), 0};

	tool_sql_table(query);
	tool_sql(query, " SET ");
	for (int i = 0; i < options->nscope; i++)
	{
		tool_sql_name(query, options->scope[i]);
		tool_sql(query, " = ");
		tool_sql(query, tool_bind(query, tool_get(table, scope, options->scope[i])));
		tool_sql(query, ", ");
	}
	tool_sql_name(query, options->parent);
	tool_sql(query, " = CASE WHEN ");
	tool_sql_address(query, "=", row);
	appendStringInfo(&query->sql, " THEN %s ELSE ", tool_bind(query, to->parent));
	tool_sql_column(query, options->parent);
	tool_sql(query, " END");
	tool_where_rows(query, &rows);
	tool_sql_returning(query);

	tree_statement_begin(table->rel);
	tool_direct(table, row, to);
	tool_query_each(query, 0, note_rescoped, &rescoping);
	tool_require_written(table, rescoping.written, rows.count);
	tree_statement_end(table->rel);
	return rows.count;
}
