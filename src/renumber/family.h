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

#endif
