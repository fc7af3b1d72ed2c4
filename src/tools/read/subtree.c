/*
 * subtree.c
 *	  Visiting or counting a whole subtree, as a range if possible and else by a walk.
 */
#include "postgres.h"

#include "utils/datum.h"

#include "tools/read/by_parent.h"
#include "tools/read/by_position.h"
#include "tools/read/subtree.h"
#include "tools/read/walker.h"

/*
 * The state of reading a range.  Each row is held back until the next one is read,
 * whose depth tells whether it is a leaf.
 */
typedef struct RangeWalk
{
	ToolTable *table;
	int top_depth;
	int64 left; /* rows still to visit */
	HeapTuple waiting;
	NullableDatum parent; /* of that row */
	int depth;			  /* of that row, or of the one that the walk starts after */
	ToolVisitor visitor;
	void *arg;
} RangeWalk;

static void
visit_waiting(RangeWalk *walk, bool is_leaf)
{
	if (walk->waiting == NULL || walk->left-- <= 0)
		return;
	walk->visitor(walk->waiting, walk->depth, is_leaf, walk->arg);
	heap_freetuple(walk->waiting);
}

/*
 * Return a row's depth below the top.  Most rows have the same parent as the row
 * before, and then their position need not be decoded.
 */
static int
depth_of(RangeWalk *walk, HeapTuple row)
{
	ToolTable *table = walk->table;
	Form_pg_attribute column = TupleDescAttr(table->desc, table->options->parent - 1);
	NullableDatum before = walk->parent;

	walk->parent.value =
		heap_getattr(row, table->options->parent, table->desc, &walk->parent.isnull);
	if (!before.isnull && !walk->parent.isnull &&
		datumIsEqual(before.value, walk->parent.value, column->attbyval,
					 column->attlen))
		return walk->depth;
	return tool_depth(table, row) - walk->top_depth;
}

static void
receive_in_range(ToolRow row, void *arg)
{
	RangeWalk *walk = arg;
	int depth = depth_of(walk, row.tuple);

	/* Visitors keep a stack by depth, so positions that skip a level are an error. */
	if (depth < 1 || depth > walk->depth + 1)
		tool_report_unplaced(walk->table, row.tuple);
	visit_waiting(walk, depth <= walk->depth);
	walk->waiting = row.tuple;
	walk->depth = depth;
}

void
tool_visit_range(ToolTable *table, HeapTuple top, HeapTuple after, int64 limit,
				 ToolVisitor visitor, void *arg)
{
	RangeWalk walk = {.table = table,
					  .top_depth = top != NULL ? tool_depth(table, top) : 0,
					  .left = limit,
					  .parent.isnull = true,
					  .visitor = visitor,
					  .arg = arg};

	if (after != NULL)
		walk.depth = tool_depth(table, after) - walk.top_depth;
	tool_read_range(table, top, after != NULL ? after : top,
					limit == TOOL_ALL_ROWS ? 0 : limit + 1, receive_in_range, &walk);
	visit_waiting(&walk, true);
}

/* Visit a subtree that cannot be read as a range. */
static void
visit_by_families(ToolTable *table, HeapTuple top, int levels, bool probes,
				  ToolVisitor visitor, void *arg)
{
	MemoryContext context = CurrentMemoryContext;
	ToolWalk *walk = tool_walk_begin(table, top, levels);
	ToolQuery *probe = NULL;
	ToolVisit visit;

	while (tool_walk_next(walk, &visit))
	{
		int depth = visit.depth + (top == NULL);

		MemoryContextSwitchTo(context);
		if (depth > 0)
			visitor(visit.row, depth,
					depth < levels || !probes ? visit.is_leaf
											  : tool_is_leaf(table, visit.row, &probe),
					arg);
	}
}

void
tool_visit_subtree(ToolTable *table, HeapTuple top, int levels, bool probes,
				   ToolVisitor visitor, void *arg)
{
	if (levels == TOOL_ALL_LEVELS && tool_subtree_is_sorted_range(table))
		tool_visit_range(table, top, NULL, TOOL_ALL_ROWS, visitor, arg);
	else
		visit_by_families(table, top, levels, probes, visitor, arg);
}

int64
tool_size(ToolTable *table, HeapTuple row)
{
	int64 size = 0;
	ToolWalk *walk;
	ToolVisit visit;

	if (tool_subtree_is_range(table))
		return tool_count_range(table, row);
	walk = tool_walk_begin(table, row, TOOL_ALL_LEVELS);
	while (tool_walk_next(walk, &visit))
		size++;
	return size;
}
