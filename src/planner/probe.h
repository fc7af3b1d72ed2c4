/*
 * probe.h
 *	  Measures a subtree in a B-tree, for the planner.
 */
#ifndef NT_PLANNER_PROBE_H
#define NT_PLANNER_PROBE_H

#include "utils/selfuncs.h"

#include "core/path.h"

typedef struct NiProbe
{
	double rows;	  /* in the subtree */
	double out_of;	  /* rows that pass the conditions on the leading columns */
	int64 last_child; /* the sibling number of the last child; 0 if not seen */
} NiProbe;

/*
 * Measure a subtree.  Return false if no index can tell, or if the user may not read
 * all the rows.  This relies on the planner's locks, and uses no snapshot.
 */
extern bool ni_probe_subtree(PlannerInfo *root, VariableStatData *column,
							 NiPath subtree, NiProbe *result);

#endif
