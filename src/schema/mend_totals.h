/*
 * mend_totals.h
 *	  The part of tree_mend that concerns the side table and the sources.
 */
#ifndef NT_SCHEMA_MEND_TOTALS_H
#define NT_SCHEMA_MEND_TOTALS_H

#include "schema/mend.h"

/* Add the locks that tree_attach needs for the totals of a root, if it needs any. */
extern void tree_plan_totals_mend(TreeLockPlan *plan, Relation rel, const Tree *tree);
/*
 * Once the levels are mended: add the parts that totals lack if the owner has asked,
 * and count.  With "whole", all totals are counted in all leaves.
 */
extern void tree_mend_totals(TreeMend *mend, bool whole);

#endif
