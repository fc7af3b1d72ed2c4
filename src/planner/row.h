/*
 * row.h
 *	  What the planner may learn about a table's rows, by reading them.
 */
#ifndef NT_PLANNER_ROW_H
#define NT_PLANNER_ROW_H

#include "nodes/pathnodes.h"

/* "column = constant", on a column of a B-tree. */
typedef struct NiEquality
{
	RestrictInfo *clause;
	Const *value;
	Oid value_type; /* as the operator takes it */
} NiEquality;

/* Return a condition "column = value" of the table, for any kind of value, or NULL. */
extern RestrictInfo *ni_fixing_clause(IndexOptInfo *index, int column);

/* Find such a condition whose value the planner knows.  False if there is none. */
extern bool ni_find_equality(PlannerInfo *root, IndexOptInfo *index, int column,
							 NiEquality *equality);

/* Is rel a table with storage, all of whose rows the user could read? */
extern bool ni_may_read_rows(PlannerInfo *root, RelOptInfo *rel);

/*
 * If the expression, of type ni_node, is a column of a row that constants pick by a
 * unique key, or a sub-select of one, give a copy of its value in the active
 * snapshot.  The value is for estimates only: the plan may run much later.
 */
extern bool ni_look_up_node(PlannerInfo *root, Node *expression, Datum *node);

#endif
