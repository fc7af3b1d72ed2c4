/*
 * ranges.h
 *	  A scan of several subtrees, by which a B-tree serves "column <@ ANY (array)".
 */
#ifndef NT_INDEX_RANGES_H
#define NT_INDEX_RANGES_H

#include "nodes/extensible.h"
#include "nodes/pathnodes.h"

/* As EXPLAIN shows it. */
#define NI_RANGE_SCAN_NAME "ni_subtrees"

/* Offer the planner such a scan for each of the table's conditions that allows one. */
extern void ni_add_range_paths(PlannerInfo *root, RelOptInfo *rel);

/*
 * The plan has one child, an index scan or an index-only scan of "column <@ VALUE".
 * Its one expression is the array, and its one private item says whether the child
 * returns nodes in descending order.
 */
extern const CustomScanMethods ni_range_scan_methods;

#endif
