/*
 * changes.h
 *	  From a log's pending changes to the partial forest that they touch.
 */
#ifndef NT_TRIGGERS_CHANGES_H
#define NT_TRIGGERS_CHANGES_H

#include "renumber/forest.h"

/*
 * Does every row have its parent, after the pending changes?  This takes no lock.  It
 * goes on from where it last stopped, so asking again costs a lookup or two while the
 * answer stays no.
 */
extern bool tree_changes_have_parents(TreeReader *reader, TreeLog *log);

/*
 * Hold the parents of the changed rows, and link the rows and their ancestors into the
 * forest.  Raises the error for a cycle.  Returns the rows whose parent is missing; if
 * there are any, the forest is of no use.
 */
extern List *tree_changes_load(TreeForest *forest, TreeChanges changes);

#endif
