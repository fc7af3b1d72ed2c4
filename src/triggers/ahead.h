/*
 * ahead.h
 *	  What becomes of the positions that rows were given before they were stored.
 */
#ifndef NT_TRIGGERS_AHEAD_H
#define NT_TRIGGERS_AHEAD_H

#include "renumber/forest.h"

/* Call this when the changed rows are linked to their parents, and those are held. */
extern void tree_judge_stored_positions(TreeForest *forest);

#endif
