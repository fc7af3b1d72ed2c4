/*
 * given.h
 *	  Keeping the order of newcomers that bring nodes from elsewhere.
 */
#ifndef NT_TRIGGERS_GIVEN_H
#define NT_TRIGGERS_GIVEN_H

#include "journal/activity.h"
#include "locks/claim.h"
#include "renumber/family.h"

/*
 * Place and claim a new row whose given node has its parent's tag, as the only listed
 * child of the family.  "may_have_waiters" says that children may have come before the
 * parent. Returns false if the row does not fit, or must wait for the end of the
 * statement.
 */
extern bool tree_place_given(TreeStatement *statement, TreeOpenFamily *open,
							 TreeRow *row, bool may_have_waiters);

/* The same for a row that moves here, and has its former node. */
extern bool tree_place_moved(TreeStatement *statement, TreeOpenFamily *open,
							 TreeRow *row);

/* If the statement has moved rows to this family, find a new row's gap before them. */
extern bool tree_gap_before_moved(TreeStatement *statement, TreeOpenFamily *open,
								  TreeGap *gap);

#endif
