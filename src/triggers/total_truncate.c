/*
 * total_truncate.c
 *	  Counting totals afresh after TRUNCATE.
 *
 * TRUNCATE empties all its tables, and then fires a trigger for each.  A count reads
 * the side table, so the first leaf's trigger counts for all leaves that were emptied.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "commands/trigger.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/lock.h"
#include "totals/recount.h"
#include "triggers/statement.h"
#include "triggers/total_truncate.h"
#include "utils/memutils.h"

/*
 * The leaves that have been counted ahead of their own triggers, and the subtransaction
 * that counted them.  Each leaf's trigger removes it from the list.  A leaf stays in it
 * if its trigger is disabled, and a later TRUNCATE in this subtransaction then leaves
 * its subtotals behind.  Those do no harm, like the subtotals of a partition that was
 * dropped.
 */
static List *counted_leaves;
static SubTransactionId counted_in;

void
tree_truncations_forget(void)
{
	counted_leaves = NIL;
}

/* Empty the list if another subtransaction made it, which may have rolled back. */
static void
refresh_counted(void)
{
	if (counted_in == GetCurrentSubTransactionId())
		return;
	list_free(counted_leaves);
	counted_leaves = NIL;
	counted_in = GetCurrentSubTransactionId();
}

/*
 * Raise 55006 if a statement is writing the total's source.  Its rows would be counted
 * now, and collected again later.  The tables of the TRUNCATE itself are in use too,
 * but they are empty.
 */
static void
require_collected(const TreeRule *rule)
{
	Relation source = tree_open(rule->source, AccessShareLock);

	if (source->rd_refcnt > 1 && AfterTriggerPendingOnRel(rule->source) &&
		RelationGetNumberOfBlocks(source) > 0)
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_IN_USE),
			errmsg(
				"cannot count total \"%s\" while a statement is changing table \"%s\"",
				rule->name, RelationGetRelationName(source)),
			errhint("Run TRUNCATE as a statement of its own."));
	table_close(source, NoLock);
}

/* Raise 55006 if a statement is writing the tree or any of its sources. */
static void
require_idle(Relation rel, const Tree *tree)
{
	ListCell *cell;

	tree_statement_require_none(rel, "TRUNCATE");
	foreach(cell, tree->rules.totals)
	{
		const TreeRule *rule = lfirst(cell);

		if (OidIsValid(rule->source) && rule->source != tree->relid)
			require_collected(rule);
	}
}

/*
 * Is this table one of the running TRUNCATE's?  That has locked its tables, has emptied
 * them, and keeps them open.
 */
static bool
is_being_truncated(Oid relid)
{
	LOCKTAG tag;
	Relation rel;
	bool is_truncated;

	SET_LOCKTAG_RELATION(tag, MyDatabaseId, relid);
#if PG_VERSION_NUM >= 170000
	if (!LockHeldByMe(&tag, AccessExclusiveLock, false))
#else
	if (!LockHeldByMe(&tag, AccessExclusiveLock))
#endif
		return false;
	rel = tree_open(relid, NoLock);
	is_truncated = rel->rd_refcnt > 1 && rel->rd_rel->relkind == RELKIND_RELATION &&
				   RelationGetNumberOfBlocks(rel) == 0;
	table_close(rel, NoLock);
	return is_truncated;
}

/* The leaves that were truncated with this one are counted too. */
void
tree_totals_recount_leaf(Relation leaf, const Tree *tree)
{
	List *others = NIL;
	MemoryContext caller;
	ListCell *cell;

	if (tree->rules.ntotals == 0)
		return;
	refresh_counted();
	if (list_member_oid(counted_leaves, tree->relid))
	{
		counted_leaves = list_delete_oid(counted_leaves, tree->relid);
		if (!tree_totals_are_pending(tree))
			return;
	}

	require_idle(leaf, tree);
	foreach(cell, tree_stored_leaves(tree->table->root, NoLock))
		if (lfirst_oid(cell) != tree->relid && is_being_truncated(lfirst_oid(cell)))
			others = lappend_oid(others, lfirst_oid(cell));
	(void) tree_totals_mend(tree->table->root, tree->options.number,
							lappend_oid(list_copy(others), tree->relid), NIL);

	refresh_counted();
	caller = MemoryContextSwitchTo(TopTransactionContext);
	counted_leaves = list_concat(counted_leaves, others);
	MemoryContextSwitchTo(caller);
}

void
tree_totals_recount_for(Relation root, const Tree *tree, Oid truncated)
{
	List *names = NIL;
	ListCell *cell;

	foreach(cell, tree->rules.totals)
	{
		const TreeRule *rule = lfirst(cell);

		if (rule->source == truncated || rule->side == truncated)
			names = lappend(names, makeString(pstrdup(rule->name)));
	}
	if (names == NIL)
		return;
	require_idle(root, tree);
	(void) tree_totals_mend(tree->table->root, tree->options.number, NIL, names);
}
