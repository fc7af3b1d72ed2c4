/*
 * copy.c
 *	  tree_copy: a subtree again, with new ids.
 *
 * The walk keeps one snapshot, so it never meets the copies, even when they go
 * inside the original.  They are inserted as it goes: parents first, so that each
 * knows its parent's new id, and siblings in order, which they keep.
 */
#include "postgres.h"

#include "funcapi.h"

#include "tools/query/arguments.h"
#include "tools/query/json_row.h"
#include "tools/read/by_argument.h"
#include "tools/read/walker.h"
#include "tools/write/along.h"
#include "tools/write/destination.h"
#include "tools/write/insert.h"
#include "triggers/statement.h"

enum
{
	ARG_TABLE,
	ARG_ID,
	ARG_TARGET,
	ARG_PLACE,
	ARG_CHANGES,
	ARG_MATCH,
	ARG_RESET,
	ARG_KEEP,
	ARG_ALONG,
	ARG_TREE
};

typedef struct Copy
{
	ToolTable *table;
	Bitmapset *columns; /* those that are copied as they are */
	ToolValues changes;
	ToolDestination to;
	List *branch; /* the latest copy at each depth */
	ToolQuery *insert;
} Copy;

/* Insert the copy of the subtree's top row, at the destination and with "changes". */
static HeapTuple
copy_top(Copy *copy, HeapTuple original)
{
	ToolDraft draft = tool_draft(copy->table);
	ToolQuery *insert = NULL;
	HeapTuple row;

	tool_draft_take(&draft, original, copy->columns);
	if (copy->to.target != NULL)
		tool_draft_take_scope(&draft, copy->to.target);
	tool_draft_take(&draft, copy->changes.row, copy->changes.columns);
	tool_draft_set(&draft, copy->table->options->parent, copy->to.parent);

	/* A new row goes last anyway.  Not asking for that place spares it some waiting. */
	row = tool_insert(&draft, &insert,
					  copy->to.place != TREE_PLACE_LAST ? &copy->to : NULL);
	tool_require_scope(copy->table, row, &copy->to);
	return row;
}

static ToolDraft
draft_descendant(const Copy *copy, HeapTuple original, HeapTuple parent)
{
	ToolTable *table = copy->table;
	ToolDraft draft = tool_draft(table);

	tool_draft_take(&draft, original, copy->columns);
	tool_draft_take_scope(&draft, parent);
	tool_draft_set(&draft, table->options->parent, tool_parent_value(table, parent));
	return draft;
}

/*
 * Insert the copy of the row that the walk is at.  The result is allocated in
 * "context", since the walk's own memory is reset at the next visit.
 */
static HeapTuple
copy_visited(Copy *copy, const ToolVisit *visit, MemoryContext context)
{
	MemoryContext previous = CurrentMemoryContext;
	ToolDraft draft = {0};
	HeapTuple row;

	Assert(visit->depth <= list_length(copy->branch));
	while (list_length(copy->branch) > visit->depth)
	{
		heap_freetuple(llast(copy->branch));
		copy->branch = list_delete_last(copy->branch);
	}
	if (visit->depth > 0)
		draft = draft_descendant(copy, visit->row, llast(copy->branch));

	MemoryContextSwitchTo(context);
	row = visit->depth > 0 ? tool_insert(&draft, &copy->insert, NULL)
						   : copy_top(copy, visit->row);
	copy->branch = lappend(copy->branch, row);
	MemoryContextSwitchTo(previous);
	return row;
}

PG_FUNCTION_INFO_V1(tree_copy);
Datum
tree_copy(PG_FUNCTION_ARGS)
{
	ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;
	MemoryContext context = CurrentMemoryContext;
	ToolTable *table = tool_open_named(fcinfo, ARG_TREE, RowExclusiveLock);
	Copy copy;
	ToolColumnChoice choice;
	ToolAlong *along;
	ToolPlace place;
	ToolWalk *walk;
	ToolVisit visit;
	bool unchanged;

	InitMaterializedSRF(fcinfo, 0);
	tool_require_right(table, ACL_INSERT);
	place = tool_arg_place(table, fcinfo, ARG_PLACE, false);
	tool_check_target(place, !PG_ARGISNULL(ARG_TARGET));
	choice = tool_arg_column_choice(fcinfo, ARG_RESET, ARG_KEEP);
	copy = (Copy){.table = table, .columns = tool_copied_columns(table, &choice)};
	along = tool_arg_along(table, fcinfo, ARG_ALONG, &choice);
	tool_require_choice_used(table, &choice);
	copy.changes = tool_arg_values(table->rel, fcinfo, ARG_CHANGES, "changes", false);
	tool_refuse_maintained_columns(table, copy.changes.columns, "changes",
								   InvalidAttrNumber);
	tool_arg_match(table, fcinfo, ARG_MATCH);
	table->wanted = bms_add_members(table->wanted, copy.columns);

	do
	{
		copy.to = tool_arg_destination(table, fcinfo, ARG_TARGET, place);
		if (copy.to.target != NULL)
			tool_take_turns(table, copy.to.target);
		unchanged = tool_lock_for_move(table, NULL, &copy.to);
		tool_refresh_snapshot(table);
	} while (!unchanged);
	walk = tool_walk_begin(table, tool_arg_row_by_id(table, fcinfo, ARG_ID, false),
						   TOOL_ALL_LEVELS);

	tree_statement_begin(table->rel);
	while (tool_walk_next(walk, &visit))
	{
		HeapTuple row = copy_visited(&copy, &visit, context);
		Datum ids[2];
		bool isnull[2];

		ids[0] = tool_id_datum(table, visit.row, &isnull[0]);
		ids[1] = tool_id_datum(table, row, &isnull[1]);
		tuplestore_putvalues(result->setResult, result->setDesc, ids, isnull);
		tool_along_note(along, visit.row, row);
	}
	tree_statement_end(table->rel);
	tool_along_finish(along);
	tool_close(table);
	return (Datum) 0;
}
