/*
 * estimate.h
 *	  Selectivity of the containment operators.
 */
#ifndef NT_PLANNER_ESTIMATE_H
#define NT_PLANNER_ESTIMATE_H

#include "nodes/pathnodes.h"

#include "planner/catalog.h"

/*
 * Estimate a condition on one table, or a join's.  For NI_NOT_KINSHIP both return a
 * default, and do not look at the arguments.
 */
extern Selectivity ni_restriction_selectivity(PlannerInfo *root, NiKinship kinship,
											  List *args, int varRelid);
extern Selectivity ni_join_selectivity(PlannerInfo *root, NiKinship kinship, List *args,
									   SpecialJoinInfo *sjinfo);

/* The share of so many nodes to expect in a subtree of which nothing is known. */
extern Selectivity ni_unknown_subtree_share(double nodes);

/* The greatest depth in a column's statistics, which leave out nodes over 1 kB. */
extern int ni_greatest_depth(PlannerInfo *root, Node *expression);

#endif
