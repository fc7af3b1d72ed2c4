/*
 * comparisons.h
 *	  How a plan's conditions use the positions of the rows that it locks.
 */
#ifndef NT_TRIGGERS_COMPARISONS_H
#define NT_TRIGGERS_COMPARISONS_H

#include "nodes/execnodes.h"

/* The function that stands for a column of tree_is_descendant's ancestor in a plan. */
#define TREE_BOUND_FUNCTION "ni_subtree_bound"

typedef struct TreeComparisons
{
	/*
	 * The calls of tree_node and TREE_BOUND_FUNCTION that are compared with a locked
	 * row's own position or scope.  These are the plan's own FuncExprs.
	 */
	List *direct_calls;
	bool has_others; /* does a condition use such a position in any other way? */
} TreeComparisons;

/* Examine the conditions at and below a node, but not those within sub-selects. */
extern TreeComparisons tree_find_comparisons(PlanState *top);

/* Is this expression a call of the function that has this name in this schema? */
extern bool tree_is_call_of(const Node *node, Oid schema, const char *name);

#endif
