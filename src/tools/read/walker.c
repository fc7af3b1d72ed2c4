/*
 * walker.c
 *	  The depth-first walk over a subtree or a forest.
 *
 * Rows of one depth are met in the order of their parents.  So each depth has a
 * queue, which one query fills with the children of the next few rows of the
 * depth above.  That spreads the cost of a query over many rows, reads nothing
 * that is not visited, and holds only a few families for each depth.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "tools/read/by_parent.h"
#include "tools/read/families.h"
#include "tools/read/walker.h"

/* The rows of one depth that have been read. */
typedef struct Queue
{
	ToolRows rows;	  /* each is numbered by its parent, from first_parent on */
	int first_parent; /* an index in the queue above */
	int next;		  /* the row to visit */
	int expanded;	  /* children have been read for the rows before this */
} Queue;

struct ToolWalk
{
	ToolTable *table;
	HeapTuple start;
	int max_depth;
	int depth; /* where to look for the next row */
	Queue *queues;
	int nqueues;

	ToolFamilies families;

	MemoryContext context;
	MemoryContext visit_context;
};

ToolWalk *
tool_walk_begin(ToolTable *table, HeapTuple start, int levels)
{
	ToolWalk *walk = palloc0(sizeof(ToolWalk));

	walk->table = table;
	walk->nqueues = 8;
	walk->queues = palloc0(walk->nqueues * sizeof(Queue));
	walk->families = tool_families(table);
	walk->context = CurrentMemoryContext;
	walk->visit_context = AllocSetContextCreate(
		CurrentMemoryContext, "nested_tree visit", ALLOCSET_DEFAULT_SIZES);
	walk->start = start;
	walk->max_depth = start != NULL ? levels : levels - 1;
	if (start != NULL)
		tool_rows_add(&walk->queues[0].rows, (ToolRow){.tuple = start});
	else if (levels > 0)
		tool_read_children(table, NULL, tool_collect_row, &walk->queues[0].rows);
	return walk;
}

/* Refill the queue below this one, all of whose rows have been visited. */
static void
expand(ToolWalk *walk, Queue *queue)
{
	Queue *below = queue + 1;
	ToolRow *parents = &queue->rows.rows[queue->next];
	int count = Min(queue->rows.count - queue->next, walk->families.max_parents);

	Assert(below->next == below->rows.count);
	tool_rows_clear(&below->rows);
	below->first_parent = queue->next;
	below->next = below->expanded = 0;
	queue->expanded = queue->next + count;

	tool_read_families(&walk->families, parents, count, tool_collect_row, &below->rows);
}

/* Is the next row at this depth a child of the row last visited above it? */
static bool
family_goes_on(const ToolWalk *walk, int depth)
{
	const Queue *queue = &walk->queues[depth];

	if (queue->next == queue->rows.count)
		return false;
	return depth == 0 || queue->first_parent + queue->rows.rows[queue->next].number ==
							 walk->queues[depth - 1].next - 1;
}

bool
tool_walk_next(ToolWalk *walk, ToolVisit *visit)
{
	Queue *queue;

	CHECK_FOR_INTERRUPTS();
	MemoryContextSwitchTo(walk->context);
	MemoryContextReset(walk->visit_context);

	while (walk->depth >= 0 && !family_goes_on(walk, walk->depth))
		walk->depth--;
	if (walk->depth < 0)
		return false;

	if (walk->depth + 1 == walk->nqueues)
	{
		Size size = walk->nqueues * sizeof(Queue);

		walk->queues = repalloc(walk->queues, 2 * size);
		memset(walk->queues + walk->nqueues, 0, size);
		walk->nqueues *= 2;
	}
	queue = &walk->queues[walk->depth];
	visit->row = queue->rows.rows[queue->next].tuple;
	visit->depth = walk->depth;

	/* A row has one parent, so the only way into a cycle is to start on it. */
	if (walk->depth > 0 && walk->start != NULL &&
		tool_same_row(visit->row, walk->start))
		tool_report_cycle(walk->table, visit->row);

	if (walk->depth < walk->max_depth && queue->next == queue->expanded)
		expand(walk, queue);
	queue->next++;
	visit->is_last = !family_goes_on(walk, walk->depth);
	visit->is_leaf = !family_goes_on(walk, ++walk->depth);

	MemoryContextSwitchTo(walk->visit_context);
	return true;
}
