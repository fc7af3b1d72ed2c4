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
#include "utils/builtins.h"

#include "tools/write/insert.h"
#include "tools/write/pick.h"
#include "tools/read/walk.h"

typedef struct Copy
{
	ToolTable *table;
	Bitmapset *columns; /* those that are copied as they are */
	ToolValues changes;
	ToolDestination to;
	List *branch; /* the latest copy at each depth */
	ToolQuery *insert;
} Copy;

static Bitmapset *
copied_columns(const ToolTable *table)
{
	Bitmapset *columns = NULL;

	for (int attnum = 1; attnum <= table->desc->natts; attnum++)
	{
		Form_pg_attribute column = TupleDescAttr(table->desc, attnum - 1);

		if (!column->attisdropped && !column->attgenerated && !column->attidentity &&
			attnum != table->options->id && !tool_is_tree_column(table, attnum))
			columns = bms_add_member(columns, attnum);
	}
	return columns;
}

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
	row = tool_insert(&draft, &insert);

	tool_require_scope(copy->table, row, &copy->to);
	/* A new row goes last by itself, and for that it need wait for nobody. */
	if (copy->to.place != TREE_PLACE_LAST)
		tool_place(copy->table, row, &copy->to);
	return row;
}

static ToolDraft
draft_descendant(const Copy *copy, HeapTuple original, HeapTuple parent)
{
	ToolTable *table = copy->table;
	ToolDraft draft = tool_draft(table);

	tool_draft_take(&draft, original, copy->columns);
	tool_draft_take_scope(&draft, parent);
	tool_draft_set(&draft, table->options->parent,
				   tool_get(table, parent, table->options->id));
	return draft;
}

/* What must outlive the visit is allocated in "context". */
static HeapTuple
copy_visited(Copy *copy, const ToolVisit *visit, MemoryContext context)
{
	MemoryContext previous = CurrentMemoryContext;
	ToolDraft draft = {0};
	HeapTuple row;

	while (list_length(copy->branch) > visit->depth)
	{
		heap_freetuple(llast(copy->branch));
		copy->branch = list_delete_last(copy->branch);
	}
	if (visit->depth > 0)
		draft = draft_descendant(copy, visit->row, llast(copy->branch));

	MemoryContextSwitchTo(context);
	row = visit->depth > 0 ? tool_insert(&draft, &copy->insert)
						   : copy_top(copy, visit->row);
	copy->branch = lappend(copy->branch, row);
	MemoryContextSwitchTo(previous);
	return row;
}

static Datum
id_datum(const ToolTable *table, HeapTuple row, bool *isnull)
{
	char *id = tool_id_text(table, row);

	*isnull = id == NULL;
	return id != NULL ? CStringGetTextDatum(id) : 0;
}

PG_FUNCTION_INFO_V1(tree_copy);
Datum
tree_copy(PG_FUNCTION_ARGS)
{
	ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;
	MemoryContext context = CurrentMemoryContext;
	ToolTable *table = tool_open_named(fcinfo);
	Copy copy = {.table = table, .columns = copied_columns(table)};
	ToolWalk *walk;
	ToolVisit visit;

	InitMaterializedSRF(fcinfo, 0);
	tool_require_right(table, ACL_INSERT);
	copy.changes = tool_arg_values(table->rel, fcinfo, 4, "changes");
	tool_refuse_own_columns(table, &copy.changes, "changes", InvalidAttrNumber);
	tool_arg_match(table, fcinfo, 5);
	table->wanted = bms_add_members(table->wanted, copy.columns);

	/* The turn that counts is in the scope that the copies go to. */
	(void) tool_pick_in_turn(table, fcinfo, PG_ARGISNULL(2) ? 1 : 2);
	copy.to = tool_arg_destination(table, fcinfo, 2);
	walk = tool_walk_begin(table, tool_pick(table, fcinfo, 1), TOOL_ALL_LEVELS);

	tree_statement_begin(table->rel);
	while (tool_walk_next(walk, &visit))
	{
		Datum ids[2];
		bool isnull[2];

		ids[0] = id_datum(table, visit.row, &isnull[0]);
		ids[1] = id_datum(table, copy_visited(&copy, &visit, context), &isnull[1]);
		tuplestore_putvalues(result->setResult, result->setDesc, ids, isnull);
	}
	tree_statement_end(table->rel);
	tool_close(table);
	return (Datum) 0;
}
