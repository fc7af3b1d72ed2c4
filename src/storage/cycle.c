/*
 * cycle.c
 *	  The search for cycles, among rows that may each have several parents.
 *
 * The path is an array, so its length is not limited by the C stack.  Every move
 * searches, so a short path needs no allocation.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/cycle.h"

#define SHORT_PATH 64

#define FLAGS_OF(row) (*(uint32 *) ((char *) (row) + flags))

typedef struct Step
{
	void *row;
	int next_parent;
} Step;

/* Return a path with room for twice as many steps, in place of one that is full. */
static Step *
grow_path(Step *path, Size length)
{
	Size size = length * sizeof(Step);

	if (length > SHORT_PATH)
		return repalloc_huge(path, 2 * size);
	return memcpy(palloc(2 * size), path, size);
}

List *
tree_find_cycle(void *row, Size flags, TreeNthParent nth_parent, void *context)
{
	Step short_path[SHORT_PATH];
	Step *path = short_path;
	Size capacity = SHORT_PATH;
	Size length = 0;
	List *cycle = NIL;

	/* In each round, "row" is the next parent of the path's last row, or NULL. */
	Assert(row != NULL && !(FLAGS_OF(row) & CYCLE_ON_PATH));
	while (row == NULL || !(FLAGS_OF(row) & CYCLE_ON_PATH))
	{
		CHECK_FOR_INTERRUPTS();
		if (row == NULL)
			FLAGS_OF(path[--length].row) &= ~CYCLE_ON_PATH;
		else if (!(FLAGS_OF(row) & CYCLE_VISITED))
		{
			if (length == capacity)
			{
				path = grow_path(path, length);
				capacity *= 2;
			}
			FLAGS_OF(row) |= CYCLE_VISITED | CYCLE_ON_PATH;
			path[length++] = (Step){row, 0};
		}
		if (length == 0)
			break;
		row = nth_parent(context, path[length - 1].row, path[length - 1].next_parent++);
	}

	/* If any path is left, it has come back to "row", where the cycle begins. */
	for (Size i = 0; i < length; i++)
	{
		FLAGS_OF(path[i].row) &= ~CYCLE_ON_PATH;
		if (cycle != NIL || path[i].row == row)
			cycle = lappend(cycle, path[i].row);
	}
	if (path != short_path)
		pfree(path);
	return cycle;
}
