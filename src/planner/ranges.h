/*
 * ranges.h
 *	  Plan nodes that run a B-tree scan again and again, each time from another node.
 *
 * Each has one child, an index scan or an index-only scan whose condition on the
 * node column names VALUE, and one expression.
 *
 *	  node			serves					child			expression
 *	  ni_subtrees	column <@ ANY (array)	column <@ VALUE	the array
 *	  ni_ancestors	column @> x				column >= VALUE	x
 *
 * The one private item says whether the child returns nodes in descending order, which
 * that of ni_ancestors never does.  It returns the node as its first column.
 */
#ifndef NT_PLANNER_RANGES_H
#define NT_PLANNER_RANGES_H

#include "nodes/extensible.h"
#include "nodes/pathnodes.h"

/*
 * Offer the planner such a node for each of the table's conditions that allows one.
 * This is the folder's part of set_rel_pathlist_hook, and takes any relation.
 */
extern void ni_add_range_paths(PlannerInfo *root, RelOptInfo *rel,
							   RangeTblEntry *table);

/* Register both nodes by name, so that a plan can be read back from text. */
extern void ni_register_range_scans(void);

extern const CustomScanMethods ni_subtrees_methods;
extern const CustomScanMethods ni_ancestors_methods;

#endif
