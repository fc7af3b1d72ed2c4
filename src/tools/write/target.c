/*
 * target.c
 *	  Where a writing tool sends rows, and the locks that it takes first.
 *
 * Rows are locked through the table access method.  SELECT FOR KEY SHARE would require
 * the right to update from a caller who only copies or deletes.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

#include "catalog/tree.h"
#include "tools/read/by_parent.h"
#include "tools/read/walker.h"
#include "tools/write/target.h"
#include "triggers/statement.h"

Relation
tool_open_holder(const ToolTable *table, HeapTuple row)
{
	Assert(OidIsValid(row->t_tableOid) && ItemPointerIsValid(&row->t_self));
	return tool_open_leaf(table, row->t_tableOid, RowExclusiveLock);
}

Tree *
tool_leaf_tree(const ToolTable *table, Relation leaf)
{
	return tree_get(leaf, table->options->number, TREE_FOR_WRITE);
}

/* If no partition accepts the scope, the error is left to the write. */
void
tool_take_turns(const ToolTable *table, HeapTuple scope)
{
	TupleTableSlot *slot;
	Relation leaf;
	Oid leaf_id;
	ListCell *cell;

	if (list_length(table->tree->table->trees) == 1)
		return;
	if (scope == NULL)
		scope = tool_null_row(table->desc);
	if (!OidIsValid(leaf_id = tree_route(table->rel, scope)))
		return;
	leaf = tool_open_leaf(table, leaf_id, RowExclusiveLock);
	slot = tree_leaf_slot(table->rel, leaf, scope);
	foreach(cell, tree_list(leaf))
		tree_take_scope_turn(lfirst(cell), slot);
	ExecDropSingleTupleTableSlot(slot);
	table_close(leaf, NoLock);
}

bool
tool_lock_for_move(const ToolTable *table, HeapTuple row, const ToolDestination *to)
{
	HeapTuple target = to != NULL ? to->target : NULL;
	Relation leaf;
	bool unchanged;

	/* New roots need no row lock, and get any other lock as they are inserted. */
	if (row == NULL && target == NULL)
		return true;
	leaf = tool_open_holder(table, row != NULL ? row : target);
	unchanged = tree_lock_for_tool(leaf, tool_leaf_tree(table, leaf),
								   row != NULL ? &row->t_self : NULL, to == NULL,
								   target != NULL ? &target->t_self : NULL,
								   to != NULL ? to->place : TREE_PLACE_LAST);
	table_close(leaf, NoLock);
	return unchanged;
}

bool
tool_lock_row(const ToolTable *table, HeapTuple row, LockTupleMode mode)
{
	Relation leaf = tool_open_holder(table, row);
	TupleTableSlot *slot = table_slot_create(leaf, NULL);
	TM_FailureData failure;
	TM_Result result;

	CHECK_FOR_INTERRUPTS();
	result = table_tuple_lock(leaf, &row->t_self, GetActiveSnapshot(), slot,
							  GetCurrentCommandId(true), mode, LockWaitBlock,
							  TUPLE_LOCK_FLAG_LOCK_UPDATE_IN_PROGRESS, &failure);
	ExecDropSingleTupleTableSlot(slot);
	table_close(leaf, NoLock);

	if (result == TM_SelfModified || result == TM_Invisible)
		ereport(ERROR, errcode(ERRCODE_TRIGGERED_DATA_CHANGE_VIOLATION),
				errmsg("a row of table \"%s\" was changed by reading it",
					   get_rel_name(row->t_tableOid)),
				errhint("Do not write to a table from its own policies."));
	if (result != TM_Ok && result != TM_Updated && result != TM_Deleted)
		elog(ERROR, "unexpected result %d of locking a row", result);
	if (result != TM_Ok && IsolationUsesXactSnapshot())
		ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
				errmsg("could not serialize access due to concurrent %s",
					   result == TM_Deleted ? "delete" : "update"));
	return result == TM_Ok;
}

/*
 * The walk is repeated with a new snapshot until it finds just the rows that the walk
 * before it had locked.
 */
ToolRows
tool_lock_subtree(ToolTable *table, HeapTuple row, int levels, LockTupleMode mode)
{
	MemoryContext context = CurrentMemoryContext;
	ToolRows rows = {0};
	int held = 1;

	for (;;)
	{
		ToolWalk *walk = tool_walk_begin(table, row, levels);
		ToolVisit visit;
		int locked = 0;

		while (tool_walk_next(walk, &visit))
		{
			locked += tool_lock_row(table, visit.row, mode);
			MemoryContextSwitchTo(context);
			tool_rows_add(&rows, (ToolRow){.tuple = heap_copytuple(visit.row)});
		}
		if (locked == rows.count && locked == held)
			return rows;
		held = locked == rows.count ? locked : 0;
		tool_rows_clear(&rows);
		tool_refresh_snapshot(table);
	}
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
				errhint("To move a subtree there, name that scope in to_scope.  A copy "
						"takes the scope of its target."));
}

void
tool_direct(ToolTable *table, HeapTuple row, const ToolDestination *destination)
{
	HeapTuple target = destination->target;

	if (!table->options->shape.sorted)
		tree_statement_direct(table->rel, table->options->number,
							  row != NULL ? &row->t_self : NULL, destination->place,
							  target != NULL ? &target->t_self : NULL);
}

void
tool_place(ToolTable *table, HeapTuple row, const ToolDestination *destination)
{
	HeapTuple target = destination->target;
	Relation leaf;

	Assert(target != NULL || !tool_is_beside(destination->place));
	if (table->options->shape.sorted)
		return;
	leaf = tool_open_holder(table, row);
	tree_statement_place(leaf, tool_leaf_tree(table, leaf), &row->t_self,
						 destination->place, target != NULL ? &target->t_self : NULL);
	table_close(leaf, NoLock);
}

typedef struct Written
{
	ToolTable *table;
	const ToolDestination *destination;
	HeapTuple row;
} Written;

static void
place_written(ToolRow row, void *arg)
{
	Written *written = arg;

	tool_require_scope(written->table, row.tuple, written->destination);
	tool_place(written->table, row.tuple, written->destination);
	written->row = row.tuple;
}

HeapTuple
tool_write_to(ToolQuery *query, HeapTuple row, const ToolDestination *destination)
{
	Written written = {query->table, destination, NULL};

	tool_direct(query->table, row, destination);
	tool_query_each(query, 0, place_written, &written);
	return written.row;
}

/* A locking clause applies the policies for UPDATE, but fires no trigger. */
bool
tool_may_reorder(ToolTable *table, HeapTuple row, ToolValue parent)
{
	ToolQuery *query = tool_query_stored_row(table, row);

	tool_where_is(query, table->options->parent, parent);
	tool_sql(query, " FOR NO KEY UPDATE");
	query->writes = true;
	return tool_query_row(query) != NULL;
}
