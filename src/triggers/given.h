/*
 * given.h
 *	  Keeping the order of new siblings whose given nodes are replaced.
 */
#ifndef NT_TRIGGERS_GIVEN_H
#define NT_TRIGGERS_GIVEN_H

#include "journal/activity.h"
#include "locks/claim.h"

/*
 * Place and claim a new row that was given a node, as the only listed child of the
 * family.  "may_have_waiters" says that children may have come before the parent.
 * Returns false if the row does not fit, or must wait for the end of the statement.
 */
extern bool tree_place_given(TreeStatement *statement, TreeOpenFamily *open,
							 TreeRow *row, bool may_have_waiters);

#endif
