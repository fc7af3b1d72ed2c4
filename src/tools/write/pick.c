/*
 * pick.c
 *	  The rows that a writing tool is pointed at: finding them, and locking them.
 *
 * Rows are locked directly, since FOR KEY SHARE would ask for the right to update
 * of a caller who only copies or deletes.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/snapmgr.h"

#include "table/api.h"
#include "tools/write/pick.h"

/* A literal arrives as text, and a number may be meant for a text column. */
static ToolValue
arg_id(const ToolTable *table, FunctionCallInfo fcinfo, int n)
{
	Oid wanted = tool_column_type(table->desc, table->options->id);
	ToolValue id = {get_fn_expr_argtype(fcinfo->flinfo, n), PG_GETARG_DATUM(n),
					PG_ARGISNULL(n)};

	if (id.type == wanted || (tree_is_integer(id.type) && tree_is_integer(wanted)))
		return id;
	return tool_value_parse(table->desc, table->options->id, tool_value_text(id));
}

HeapTuple
tool_pick(ToolTable *table, FunctionCallInfo fcinfo, int n)
{
	ToolValue id = arg_id(table, fcinfo, n);
	ToolQuery *query = tool_query_select(table, table->options->id);
	const char *name = RelationGetRelationName(table->rel);
	ToolRows found = {0};

	tool_where_compares(query, table->options->id, BTEqualStrategyNumber,
						tool_bind(query, id), id.type);
	tool_where_match(query);
	tool_query_rows(query, 2, &found);

	if (found.count == 0)
		ereport(ERROR, errcode(ERRCODE_NO_DATA_FOUND),
				errmsg("table \"%s\" has no row with id %s", name,
					   id.isnull ? "NULL" : tool_value_text(id)),
				table->match.columns != NULL
					? errdetail("Only rows with the values in match count.")
					: 0);
	if (found.count > 1)
		ereport(ERROR, errcode(ERRCODE_CARDINALITY_VIOLATION),
				errmsg("table \"%s\" has more than one row with id %s", name,
					   tool_value_text(id)),
				errhint("Name the scope in match."));
	return found.rows[0].tuple;
}

HeapTuple
tool_pick_in_turn(ToolTable *table, FunctionCallInfo fcinfo, int n)
{
	HeapTuple row = tool_pick(table, fcinfo, n);

	if (table->tree->turns != TREE_TURNS_BY_SCOPE)
		return row;
	tree_statement_take_turn(table->rel, &row->t_self);
	tool_refresh(table);
	return tool_pick(table, fcinfo, n);
}

static HeapTuple
lock_picked(ToolTable *table, FunctionCallInfo fcinfo, int n, HeapTuple row,
			LockTupleMode mode)
{
	for (;;)
	{
		bool locked = tool_lock(table, row, mode);

		tool_refresh(table);
		if (locked)
			return row;
		row = tool_pick(table, fcinfo, n);
	}
}

HeapTuple
tool_pick_locked(ToolTable *table, FunctionCallInfo fcinfo, int n, LockTupleMode mode)
{
	return lock_picked(table, fcinfo, n, tool_pick_in_turn(table, fcinfo, n), mode);
}

bool
tool_lock(ToolTable *table, HeapTuple row, LockTupleMode mode)
{
	TupleTableSlot *slot = table_slot_create(table->rel, NULL);
	TM_FailureData failure;
	TM_Result result;

	CHECK_FOR_INTERRUPTS();
	result = table_tuple_lock(table->rel, &row->t_self, GetActiveSnapshot(), slot,
							  GetCurrentCommandId(true), mode, LockWaitBlock,
							  TUPLE_LOCK_FLAG_LOCK_UPDATE_IN_PROGRESS, &failure);
	ExecDropSingleTupleTableSlot(slot);

	if (result != TM_Ok && result != TM_Updated && result != TM_Deleted)
		elog(ERROR, "unexpected result %d of locking a row", result);
	if (result != TM_Ok && IsolationUsesXactSnapshot())
		ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
				errmsg("could not serialize access due to concurrent %s",
					   result == TM_Deleted ? "delete" : "update"));
	return result == TM_Ok;
}

void
tool_require_right(const ToolTable *table, AclMode right)
{
	Oid relid = RelationGetRelid(table->rel);

	if (pg_class_aclcheck(relid, GetUserId(), right) != ACLCHECK_OK &&
		pg_attribute_aclcheck(relid, table->options->parent, GetUserId(), right) !=
			ACLCHECK_OK)
		aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_TABLE,
					   RelationGetRelationName(table->rel));
}

void
tool_require_written(const ToolTable *table, int written, int expected)
{
	if (written != expected)
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("could not write to a row of table \"%s\"",
					   RelationGetRelationName(table->rel)),
				errdetail("A row-level security policy or a trigger skipped it."));
}

ToolDestination
tool_arg_destination(ToolTable *table, FunctionCallInfo fcinfo, int n)
{
	static const char *const places[] = {[TREE_PLACE_LAST] = "last_child",
										 [TREE_PLACE_FIRST] = "first_child",
										 [TREE_PLACE_BEFORE] = "before",
										 [TREE_PLACE_AFTER] = "after",
										 NULL};
	const TreeOptions *options = table->options;
	ToolDestination to = {.place = tool_arg_choice(fcinfo, n + 1, "place", places)};
	bool beside = tool_is_beside(to.place);

	if (options->shape.sorted && to.place != TREE_PLACE_LAST)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("cannot choose a place among siblings in table \"%s\"",
					   RelationGetRelationName(table->rel)),
				errdetail("Its siblings are kept sorted by %s.",
						  tree_order_text(table->rel, &options->order)),
				errhint("Leave out place, or update the columns that sort the rows."));
	if (PG_ARGISNULL(n) && beside)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("place '%s' needs a target", places[to.place]),
				errhint("For either end of the roots, use 'first_child' or "
						"'last_child'."));

	if (PG_ARGISNULL(n))
	{
		to.parent = tool_value_parse(table->desc, options->parent, NULL);
		return to;
	}
	to.target = tool_pick(table, fcinfo, n);
	/* The upkeep pins a new parent, but a new neighbor must be held in its family. */
	if (beside)
		to.target = lock_picked(table, fcinfo, n, to.target, LockTupleKeyShare);
	to.parent = tool_get(table, to.target, beside ? options->parent : options->id);
	return to;
}

void
tool_require_scope(const ToolTable *table, HeapTuple row,
				   const ToolDestination *destination)
{
	HeapTuple target = destination->target;

	if (target != NULL && !tool_same_scope(table, row, target))
		ereport(ERROR, errcode(ERRCODE_FOREIGN_KEY_VIOLATION),
				errmsg("target %s in table \"%s\" is in another scope",
					   tool_id_text(table, target),
					   RelationGetRelationName(table->rel)),
				errhint("To change the scope of a subtree, update all its rows in one "
						"statement."));
}

void
tool_place(ToolTable *table, HeapTuple row, const ToolDestination *destination)
{
	HeapTuple target = destination->target;

	if (!table->options->shape.sorted)
		tree_statement_place(table->rel, &row->t_self, destination->place,
							 target != NULL ? &target->t_self : NULL);
}

ToolValue
tool_ctids(const ToolRows *rows)
{
	Datum *ctids = palloc(rows->count * sizeof(Datum));

	for (int i = 0; i < rows->count; i++)
		ctids[i] = PointerGetDatum(&rows->rows[i].tuple->t_self);
	return tool_value_array(TIDOID, ctids, rows->count);
}

void
tool_where_ctid(ToolQuery *query, HeapTuple row)
{
	tool_where(query);
	tool_sql(query, TOOL_UNCHECKED ".ctid OPERATOR(pg_catalog.=) ");
	tool_sql(query, tool_bind(query, (ToolValue){TIDOID, PointerGetDatum(&row->t_self),
												 false}));
}
