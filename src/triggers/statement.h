/*
 * statement.h
 *	  When the changes to a managed table are settled, and how tools add to them.
 *
 * The tree columns are brought up to date when the outermost statement on the table
 * ends.  A tool makes several SQL statements count as one by putting
 * tree_statement_begin and tree_statement_end around them, and needs no cleanup after
 * an error.  If the user has AFTER statement triggers on the table, each of those
 * statements is still settled by itself.  Nothing here checks a privilege.
 */
#ifndef NT_TRIGGERS_STATEMENT_H
#define NT_TRIGGERS_STATEMENT_H

#include "journal/log.h"
#include "locks/turn.h"

/* Begin a tool's statement.  The caller holds RowExclusiveLock. */
extern void tree_statement_begin(Relation rel);
/* End it, and return the number of rows whose tree columns changed. */
extern uint64 tree_statement_end(Relation rel);

/* Is a statement open, or waiting for a parent?  Positions may then be stale. */
extern bool tree_statement_in_progress(Relation rel);

/* From a BEFORE row trigger: the row's statement, which begins now if it has not. */
extern TreeStatement *tree_statement_writes(Relation rel, const TreeTable *table,
											int operation);
/* From the AFTER statement trigger: a statement ends.  Returns the rows changed. */
extern uint64 tree_statement_finished(Relation rel, int operation);

/*
 * Handle an event that we queued ourselves, if it stands for the end of a statement.
 * Returns false if not, and then it is one for tree_deferred_fire.
 */
extern bool tree_statement_event(Relation rel);
/*
 * After a log has been settled: settle what its triggers wrote to the table's other
 * logs, and then the totals.  Returns the number of rows changed.
 */
extern uint64 tree_statement_settle_rest(TreeActivity *activity, Oid role);

/*
 * Is the row being written by a foreign key's action, in a table where the user's AFTER
 * statement triggers could fire before the action's AFTER row triggers?
 */
extern bool tree_statement_is_action(Relation rel, const TreeTable *table);

/*
 * Number a whole forest, store the positions that differ, and free the forest.  The
 * caller keeps writers out, and no change may be pending.  This counts as a statement,
 * so what the user's triggers write is settled after it.  Returns the number of rows
 * changed.
 */
struct TreeForest;
extern uint64 tree_renumber_forest(struct TreeForest *forest);
/* The same for the table as it is now. */
extern uint64 tree_renumber_table(Relation rel, Tree *tree, bool close_gaps);

/* Raise 55006 if a statement is open on the table; else settle what is pending. */
extern void tree_statement_require_none(Relation rel, const char *function);

/*
 * Say which place tree_statement_place will ask for the next row that the tool writes,
 * so that the row can be stored there.  "row" is the version that is to be updated, or
 * NULL if the row is new.
 */
extern void tree_statement_direct(Relation rel, int number, ItemPointer row,
								  TreePlace place, ItemPointer target);

/*
 * Ask for a place among its siblings for a row that this statement has inserted or
 * updated.  Call it from the query's RETURNING, before the AFTER triggers have fired.
 * Requests take effect in order.
 *
 * The target of BEFORE and AFTER is any version of a sibling, or the last version of
 * one that this statement deleted.  If it is no longer a sibling at the end, the row
 * goes last.
 */
extern void tree_statement_place(Relation rel, Tree *tree, ItemPointer row,
								 TreePlace place, ItemPointer target);

/* Ask that a row's subtree be recomputed from the parent column. */
extern void tree_statement_rebuild(Relation rel, Tree *tree, ItemPointer row);

/* Settle the totals of each tree that has no statement open and nothing pending. */
extern void tree_statement_settle_totals(void);

#endif
