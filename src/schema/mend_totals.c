/*
 * mend_totals.c
 *	  The part of tree_mend that concerns the side table and the sources.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/gaps.h"
#include "catalog/trust.h"
#include "schema/mend_totals.h"
#include "schema/rule_parts.h"
#include "schema/side_follow.h"
#include "schema/total_parts.h"
#include "storage/bufmgr.h"
#include "totals/side_table.h"

/* The differences of a side table that can lose sums, or show them to others. */
#define HARMFUL (SIDE_PERSISTENCE | SIDE_HIDING | SIDE_REVOKING)

/*
 * May we alter the table that the totals name as their side table?  The tree's owner
 * can name any, so it must be that role's, and no other tree's.
 */
static bool
may_alter_side(const Tree *tree)
{
	Relation side =
		tree_open(((TreeRule *) linitial(tree->rules.totals))->side, AccessShareLock);
	bool may = OidIsValid(tree_side_of(tree)) ||
			   (tree_side_number(side, tree->schema) != InvalidAttrNumber &&
				tree_totals_triggers(side, TOTALS_SIDE) == NIL &&
				!tree_is_stranger(tree_owner(tree->relid), side->rd_rel->relowner));

	table_close(side, NoLock);
	return may && tree_is_owner(((TreeRule *) linitial(tree->rules.totals))->side);
}

static bool
lacks_parts(const Tree *tree)
{
	bool lacks = (tree_side_differences(tree) & HARMFUL) != 0;
	ListCell *cell;

	foreach(cell, tree->rules.totals)
		lacks = lacks || tree_total_lacks_trigger(lfirst(cell));
	return lacks && may_alter_side(tree);
}

/* The totals that are noted as uncounted, and whose gap has closed. */
static List *
due_totals(const Tree *tree)
{
	return tree->table->uncounted == NIL ? NIL
										 : list_difference(tree_uncounted_totals(tree),
														   tree_totals_with_gaps(tree));
}

void
tree_plan_totals_mend(TreeLockPlan *plan, Relation rel, const Tree *tree)
{
	bool lacks = lacks_parts(tree);
	ListCell *cell;

	if (!lacks && due_totals(tree) == NIL && !tree->table->stale)
		return;
	tree_plan_table(plan, rel, ShareRowExclusiveLock,
					lacks ? AccessExclusiveLock : ExclusiveLock);
	foreach(cell, lacks ? tree->rules.totals : NIL)
	{
		Oid source = ((TreeRule *) lfirst(cell))->source;

		if (OidIsValid(source) && tree_is_owner(source))
			tree_plan_source(plan, source, ShareRowExclusiveLock);
	}
}

static const Tree *
root_tree(const TreeMend *mend)
{
	Relation rel = tree_open(mend->root, NoLock);
	const Tree *tree = tree_get(rel, mend->options.number,
								mend->is_bystander ? TREE_FOR_UPKEEP : TREE_FOR_WRITE);

	table_close(rel, NoLock);
	return tree;
}

/*
 * The leaves that were numbered and must be counted.  An empty partition is skipped: it
 * has nothing to count, and no committed row of a source references it.  Slots that an
 * earlier partition left for its keys are cleared as rows come.
 */
static List *
filled_leaves(const TreeMend *mend)
{
	List *filled = NIL;
	ListCell *cell;

	foreach(cell, mend->numbered)
	{
		Relation leaf = tree_open(lfirst_oid(cell), NoLock);

		if (lfirst_oid(cell) == mend->root || RelationGetNumberOfBlocks(leaf) > 0)
			filled = lappend_oid(filled, lfirst_oid(cell));
		table_close(leaf, NoLock);
	}
	return filled;
}

/*
 * Count these totals, less those that will be counted when their gap closes.  Until
 * then their source need not even fit the tree.
 */
static void
count(const Tree *tree, List *leaves, List *names)
{
	List *all = tree_total_names(tree, InvalidOid);

	names =
		list_difference(list_intersection(all, names),
						list_difference(tree_uncounted_totals(tree), due_totals(tree)));
	if (names != NIL)
		tree_rules_count(tree->relid, tree->options.number, leaves,
						 list_length(names) < list_length(all) ? names : NIL);
}

void
tree_mend_totals(TreeMend *mend, bool whole)
{
	const Tree *tree = root_tree(mend);
	List *all = tree_total_names(tree, InvalidOid);
	List *filled = filled_leaves(mend);
	ListCell *cell;

	if (mend->cause == TREE_MEND_ASKED && lacks_parts(tree))
	{
		foreach(cell, tree->rules.totals)
			(void) tree_total_complete(lfirst(cell), tree);
		mend->added = lappend(mend->added, makeString("what its totals lacked"));
		tree = root_tree(mend);
		whole = true;
	}
	if (mend->cause == TREE_MEND_ASKED)
		mend->totals = due_totals(tree);

	whole |= list_member_oid(filled, mend->root);
	if (!whole && filled != NIL)
		count(tree, filled, list_difference(all, mend->totals));
	count(root_tree(mend), NIL, whole ? all : mend->totals);
}
