/*
 * scope.h
 *	  Correcting estimates for the conditions on a scope that a tag already implies.
 */
#ifndef NT_PLANNER_SCOPE_H
#define NT_PLANNER_SCOPE_H

#include "utils/selfuncs.h"

/*
 * Given a table's column, list the attnums of the scope whose tags its nodes carry, or
 * return NIL.  The planner has locked the table.  A higher layer supplies this.
 */
extern List *(*ni_scope_of_column)(Oid relid, AttrNumber column);

/*
 * By what factor do the query's conditions on a tagged column's scope shrink the
 * estimates?  Those with constants count, and those with the relations in "joined".
 * The result is 0 if the column is not one with tags.
 */
extern double ni_scope_factor(PlannerInfo *root, const VariableStatData *column,
							  Relids joined);

#endif
