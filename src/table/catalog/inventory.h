/*
 * inventory.h
 *	  Finding the triggers, indexes and foreign key that upkeep stands on.
 */
#ifndef NT_TABLE_INVENTORY_H
#define NT_TABLE_INVENTORY_H

#include "utils/reltrigger.h"

#include "table/catalog/tree.h"

#define TREE_DESCRIPTION_FUNCTION "tree_description"
#define TREE_UPKEEP_FUNCTION "tree_upkeep"

/* Each fires on INSERT, UPDATE and DELETE. */
typedef struct TreeTrigger
{
	const char *name;
	int16 type; /* TRIGGER_TYPE_BEFORE and TRIGGER_TYPE_ROW */
} TreeTrigger;

#define TREE_NTRIGGERS 4
extern const TreeTrigger tree_triggers[TREE_NTRIGGERS];

/* Copies of the table's triggers that describe a tree or keep one up. */
extern List *tree_own_triggers(Relation rel);
/* The one trigger that describes the table, or NULL. */
extern const Trigger *tree_find_description(Relation rel);

/* Fill in the tree's indexes, foreign key, places_early and defect. */
extern void tree_find_parts(Relation rel, Tree *tree);

#endif
