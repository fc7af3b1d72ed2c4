/*
 * cost.h
 *	  Corrects the planner's view of B-tree paths that use derived conditions.
 */
#ifndef NT_PLANNER_COST_H
#define NT_PLANNER_COST_H

#include "nodes/pathnodes.h"

/* Does "= ANY" on any column leave a B-tree scan in index order? */
#define NI_ARRAYS_KEEP_ORDER (PG_VERSION_NUM >= 170000)

/*
 * Put our corrections around the index's cost function, for this query.  Return false,
 * and change nothing, if another extension has replaced that function.
 */
extern bool ni_wrap_cost_function(IndexOptInfo *index);

/* Does the path hold each of the index's first "count" columns to one value? */
extern bool ni_leading_columns_are_fixed(IndexPath *path, int count);

/*
 * The depth to expect of a node whose ancestors are sought in this index column, or 0
 * if it is so small that looking up each is as good a way as any.
 */
extern double ni_depth_if_deep(PlannerInfo *root, IndexOptInfo *index, int column,
							   Node *node);

#endif
