/*
 * several.h
 *	  Keeping the writers of a table's different trees out of each other's way.
 *
 * Nothing here is needed for the trees to be right.  It only avoids deadlocks, and does
 * nothing in a table with one tree.
 */
#ifndef NT_TRIGGERS_SEVERAL_H
#define NT_TRIGGERS_SEVERAL_H

#include "commands/trigger.h"

#include "journal/log.h"

/* From the BEFORE statement trigger: is this an UPDATE of other trees only? */
extern bool tree_statement_passes_by(const TriggerData *data, const Tree *tree);

/* Before a new row is placed: take its turns in all trees, in an order that all keep.
 */
extern void tree_take_turns_in_order(Relation rel, const TreeTable *table,
									 TupleTableSlot *slot);

/* Will this table's statement retreat from its waits, when it is settled? */
extern bool tree_will_retreat(const TreeTable *table, const TreeActivity *activity);
/* Run the action that settles a statement.  It may be undone and run again. */
extern void tree_settle_retreating(TreeActivity *activity, void (*action)(void *),
								   void *argument);

#endif
