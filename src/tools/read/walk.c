/*
 * walk.c
 *	  tree_walk: the rows of a subtree with their depth and path, a page at a time.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "funcapi.h"
#include "utils/memutils.h"

#include "tools/query/arguments.h"
#include "tools/read/by_argument.h"
#include "tools/read/by_parent.h"
#include "tools/read/by_position.h"
#include "tools/read/label_path.h"
#include "tools/read/page.h"
#include "tools/read/subtree.h"

enum
{
	ARG_ITEM,
	ARG_LEVELS,
	ARG_PER_PARENT,
	ARG_MAX_ROWS,
	ARG_AFTER,
	ARG_ORDER_BY,
	ARG_MATCH,
	ARG_LABEL,
	ARG_TREE
};

/* Where tree_walk's rows go, and the path of labels to the latest one. */
typedef struct Output
{
	ReturnSetInfo *result;
	MemoryContext row_context;
	ToolPrinter *printer; /* NULL without a label */
	ToolLabelPath path;
} Output;

/* A ToolVisitor. */
static void
output_row(HeapTuple row, int depth, bool is_leaf, void *arg)
{
	Output *output = arg;
	MemoryContext previous = MemoryContextSwitchTo(output->row_context);
	Datum values[] = {HeapTupleGetDatum(row), Int32GetDatum(depth),
					  BoolGetDatum(is_leaf), 0};
	bool isnull[] = {false, false, false, output->printer == NULL};

	if (output->printer != NULL)
	{
		tool_label_path_set(&output->path, depth, tool_print(output->printer, row));
		values[3] = tool_label_path_array(&output->path);
	}
	tuplestore_putvalues(output->result->setResult, output->result->setDesc, values,
						 isnull);
	MemoryContextSwitchTo(previous);
	MemoryContextReset(output->row_context);
}

/* Raise P0002 for an "after" argument from which the walk cannot go on. */
pg_noreturn static void
report_lost_page(const ToolTable *table, ToolValue id, const char *detail)
{
	ereport(ERROR, errcode(ERRCODE_NO_DATA_FOUND),
			errmsg("cannot go on after row %s of table \"%s\"", tool_value_text(id),
				   RelationGetRelationName(table->rel)),
			errdetail("%s", detail),
			errhint("Pass the id of an earlier row of the walk, or NULL to start "
					"again."));
}

/*
 * Return the row with this id and, if they are wanted, its ancestors below the top, the
 * nearest first.  They need not pass "match".  Raise P0002 if the row is not below the
 * top.
 */
static ToolRows
find_after(ToolTable *table, HeapTuple top, ToolValue id, bool with_ancestors)
{
	ToolQuery *query = NULL;
	HeapTuple row =
		tool_read_by_id(table, top != NULL ? top : tool_top_scope(table), id, &query);
	ToolRows line = {0};
	bool is_below;
	int depth;

	if (row == NULL)
		report_lost_page(table, id, "There is no such row.");
	depth = tool_depth(table, row) - (top != NULL ? tool_depth(table, top) : 0);
	is_below = depth > 0 && (top == NULL || tool_contains(table, top, row));
	if (is_below)
		line = tool_lineage(table, row, with_ancestors ? depth - 1 : 0);

	/* If a policy hides an ancestor, the walk would not have reached the row. */
	if (is_below && with_ancestors)
		is_below = line.count == depth &&
				   (top != NULL || heap_attisnull(line.rows[depth - 1].tuple,
												  table->options->parent, table->desc));
	if (!is_below)
		report_lost_page(table, id, "It is not below the row where the walk starts.");
	return line;
}

/* Choose the cheapest way to read the rows that were asked for, and output them. */
static void
output_page(ToolTable *table, ToolPage *page, ToolValue after, Output *output)
{
	bool all_children = page->per_parent == TOOL_ALL_CHILDREN;
	bool is_range = all_children && page->levels == TOOL_ALL_LEVELS &&
					tool_subtree_is_sorted_range(table);

	if (!after.isnull)
		page->after =
			find_after(table, page->top, after, !is_range || output->printer != NULL);
	for (int depth = 1; output->printer != NULL && depth <= page->after.count; depth++)
		tool_label_path_set(
			&output->path, depth,
			tool_print(output->printer,
					   page->after.rows[page->after.count - depth].tuple));

	if (page->levels == 0 || page->per_parent == 0 || page->max_rows == 0)
		return;
	if (is_range)
		tool_visit_range(table, page->top,
						 !after.isnull ? page->after.rows[0].tuple : NULL,
						 page->max_rows, output_row, output);
	else if (all_children && page->max_rows == TOOL_ALL_ROWS && after.isnull &&
			 !table->allow_unplaced)
		tool_visit_subtree(table, page->top, page->levels, true, output_row, output);
	else
		tool_visit_page(table, page, output_row, output);
}

/*
 * Keep the tuplestore from giving values short headers, with which they would be copied
 * again each time that they are used.
 */
static void
keep_long_headers(TupleDesc desc)
{
	for (int i = 0; i < desc->natts; i++)
	{
		TupleDescAttr(desc, i)->attstorage = TYPSTORAGE_PLAIN;
#if PG_VERSION_NUM >= 180000
		populate_compact_attribute(desc, i);
#endif
	}
}

/* This is tree_walk in SQL.  Existing databases know it by this symbol. */
PG_FUNCTION_INFO_V1(tree_outline);
Datum
tree_outline(PG_FUNCTION_ARGS)
{
	ToolTable *table = tool_open_item(fcinfo, ARG_TREE);
	Output output = {.result = (ReturnSetInfo *) fcinfo->resultinfo};
	ToolPage page = {.levels = tool_arg_levels(fcinfo, ARG_LEVELS),
					 .per_parent = tool_arg_limit(fcinfo, ARG_PER_PARENT, "per_parent"),
					 .max_rows =
						 PG_ARGISNULL(ARG_MAX_ROWS)
							 ? TOOL_ALL_ROWS
							 : tool_arg_limit(fcinfo, ARG_MAX_ROWS, "max_rows")};

	(void) tool_return_rows(table, fcinfo);
	keep_long_headers(output.result->setDesc);
	tool_arg_order(table, fcinfo, ARG_ORDER_BY);
	tool_arg_match(table, fcinfo, ARG_MATCH);
	if (!PG_ARGISNULL(ARG_LABEL))
	{
		output.printer =
			tool_printer(table->desc, tool_arg_label(table, fcinfo, ARG_LABEL));
		tool_label_path_init(&output.path);
	}
	output.row_context = AllocSetContextCreate(CurrentMemoryContext, "nested_tree row",
											   ALLOCSET_DEFAULT_SIZES);

	if (tool_arg_start(table, fcinfo, &page.top))
		output_page(table, &page, tool_arg_id(table, fcinfo, ARG_AFTER), &output);
	tool_close(table);
	return (Datum) 0;
}
