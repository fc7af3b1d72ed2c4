/*
 * watch.c
 *	  Finding the parts of a query that write or lock rows of a managed table.
 *
 * The server may drop a row there that a move has rewritten: another transaction's
 * (recheck.c), or our own (revisit.c).  Every query of the session passes through here,
 * so one that locks nothing must cost nothing.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "nodes/nodeFuncs.h"

#include "catalog/tree.h"
#include "rows/derived.h"
#include "triggers/recheck.h"
#include "triggers/revisit.h"
#include "triggers/watch.h"

/* Is the table managed, or does it copy nodes from one that is? */
static bool
can_move(Relation rel)
{
	Oid schema;

	return rel->trigdesc != NULL && (tree_table_lookup(rel) != NULL ||
									 tree_moving_columns(rel, &schema) != NULL);
}

/* An upsert locks the latest version first, and makes no recheck. */
static bool
changes_movable_rows(const PlanState *node)
{
	const ModifyTableState *write = (const ModifyTableState *) node;

	if (!IsA(node, ModifyTableState) || write->operation == CMD_INSERT)
		return false;
	for (int i = 0; i < write->mt_nrels; i++)
		if (can_move(write->resultRelInfo[i].ri_RelationDesc))
			return true;
	return false;
}

static bool
locks_movable_rows(const PlanState *node)
{
	ListCell *cell;

	if (!IsA(node, LockRowsState))
		return false;
	foreach(cell, ((const LockRowsState *) node)->lr_arowMarks)
		if (can_move(((ExecAuxRowMark *) lfirst(cell))->rowmark->relation))
			return true;
	return false;
}

static bool
watch_node(PlanState *node, void *unused)
{
	const PlannedStmt *statement = node->state->es_plannedstmt;
	bool locks = locks_movable_rows(node);

	if (locks || changes_movable_rows(node))
		tree_watch_rechecks(node);
	if (locks && statement->commandType == CMD_SELECT && !statement->hasModifyingCTE)
		tree_revisit_rewritten((LockRowsState *) node);
	return statement->rowMarks != NIL && planstate_tree_walker(node, watch_node, NULL);
}

/* A foreign key's queries look for values, so a row that has lost them is no match. */
void
tree_watch_query(const QueryDesc *query)
{
	ListCell *cell;

	if (InNoForceRLSOperation())
		return;
	(void) watch_node(query->planstate, NULL);
	foreach(cell, query->estate->es_auxmodifytables)
		(void) watch_node(lfirst(cell), NULL);
}

static void
finish_node(PlanState *node)
{
	if (IsA(node, ModifyTableState) &&
		((ModifyTableState *) node)->mt_epqstate.recheckestate != NULL &&
		changes_movable_rows(node))
		tree_require_watched_rechecks((ModifyTableState *) node);
}

void
tree_watch_finish(const QueryDesc *query)
{
	ListCell *cell;

	if (InNoForceRLSOperation())
		return;
	finish_node(query->planstate);
	foreach(cell, query->estate->es_auxmodifytables)
		finish_node(lfirst(cell));
}
