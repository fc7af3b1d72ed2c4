/*
 * changes.h
 *	  From a log's pending changes to the partial forest that they touch.
 */
#ifndef NT_TRIGGERS_CHANGES_H
#define NT_TRIGGERS_CHANGES_H

#include "renumber/forest.h"

/*
 * Does every pending row have its parent?  This takes no lock, and while the
 * answer stays no, asking again costs a lookup or two.
 */
extern bool tree_changes_are_whole(TreeReader *reader, TreeLog *log);

/*
 * Hold the parents of the pending rows, and link both up to their tops.  Raises
 * the error for a cycle.  Returns the rows whose parent is missing; if there are
 * any, the forest is of no use.
 */
extern List *tree_changes_load(TreeForest *forest, TreeChanges changes);

#endif
