/*
 * family.h
 *	  Getting one family of a partial forest ready to be numbered.
 */
#ifndef NT_RENUMBER_FAMILY_H
#define NT_RENUMBER_FAMILY_H

#include "renumber/forest.h"

/*
 * Link as many of the parent's children as the encoding needs, or with "all" every one,
 * and set family->complete.  The parent must be held or locked.
 */
extern void tree_family_gather(TreeForest *forest, TreeFamily *family, bool all);

/*
 * Are newcomers numbered on from the last child, and not from the last position in use?
 * They are with gapless, if they may be stored at the very numbers that they should
 * get.
 */
static inline bool
tree_family_counts_on(const TreeForest *forest)
{
	return forest->shape.gapless && forest->has_guesses;
}

/*
 * For an encoding with last_slot: find out whether the newcomers can follow children
 * that are not listed, and if so set family->nstored.  The parent is held, does not
 * move, and has lost no child.
 */
extern bool tree_family_can_append(TreeForest *forest, TreeFamily *family);

/*
 * Link up to "reach" more siblings on both sides of each row with ROW_FRINGE, and the
 * last child.  The caller has made sure that nobody else can add children, and this
 * sets family->exclusive.
 */
extern void tree_family_widen(TreeForest *forest, TreeFamily *family, int64 reach);

/*
 * Put the children that were gathered in their final order, and tell the encoding
 * which of them stay.  "was" is the parent's former position.
 */
extern void tree_family_arrange(TreeForest *forest, TreeFamily *family,
								const TreePosition *was);

/* The positions of the two siblings between which a row goes.  A NULL node is an end.
 */
typedef struct TreeGap
{
	TreePosition lower;
	TreePosition upper;
} TreeGap;

/*
 * For a row that is not stored yet, and whose tid is that of its old version if it has
 * one: find the gap at a requested place.  False if the target is not in the family.
 */
extern bool tree_gap_at_place(TreeReader *reader, TreeRow *parent, const TreeRow *row,
							  TreePlace place, ItemPointerData target, TreeGap *gap);

/*
 * The same for the place that order_by gives.  False if the family is large, and rows
 * have come to it since the command "begun".  One sort at the end is then cheaper.
 */
extern bool tree_gap_by_order(TreeReader *reader, TreeRow *parent, const TreeRow *row,
							  CommandId begun, TreeGap *gap);

#endif
