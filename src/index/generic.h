/*
 * generic.h
 *	  Lets a prepared statement that reads one subtree keep its generic plan.
 */
#ifndef NT_INDEX_GENERIC_H
#define NT_INDEX_GENERIC_H

#include "nodes/pathnodes.h"

/* For a query level whose paths, those of "result", are complete. */
extern void ni_favor_generic_plan(PlannerInfo *root, RelOptInfo *result);

#endif
