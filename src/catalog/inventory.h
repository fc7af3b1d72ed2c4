/*
 * inventory.h
 *	  Finding the triggers, indexes and foreign key that upkeep stands on.
 */
#ifndef NT_CATALOG_INVENTORY_H
#define NT_CATALOG_INVENTORY_H

#include "utils/reltrigger.h"
#include "utils/snapshot.h"

#include "catalog/tree.h"

#define TREE_DESCRIPTION_FUNCTION "tree_description"
#define TREE_UPKEEP_FUNCTION "tree_upkeep"

/* Each fires on INSERT, UPDATE and DELETE. */
typedef struct TreeTrigger
{
	const char *name;
	int16 type; /* TRIGGER_TYPE_BEFORE and TRIGGER_TYPE_ROW */
	bool on_leaf;
	bool on_partitioned;
	const char *argument; /* as SQL */
} TreeTrigger;

#define TREE_NTRIGGERS 5
extern const TreeTrigger tree_triggers[TREE_NTRIGGERS];

/* Does a table of this kind need that trigger? */
static inline bool
tree_needs_trigger(const Tree *tree, int kind)
{
	return tree->table->partitioned ? tree_triggers[kind].on_partitioned
									: tree_triggers[kind].on_leaf;
}

/* Which of the tree's tree_triggers this one is, going by its shape; or -1. */
extern int tree_trigger_kind(const Tree *tree, const Trigger *trigger);
/* Does the trigger call the function of that name in this library? */
extern bool tree_trigger_calls(const Trigger *trigger, const char *function);

/*
 * Copies of the triggers that describe a tree or keep one up, less a parent's
 * clones.
 */
extern List *tree_own_triggers(Relation rel);
/* The one trigger that describes the table, or NULL. */
extern const Trigger *tree_find_description(Relation rel);
/*
 * The description's columns and arguments as this snapshot shows them, or the latest
 * for NULL, in a form that is only good for comparing; and who wrote them.  Empty if
 * there were none.
 */
extern const char *tree_description_as_of(const Tree *tree, Snapshot snapshot,
										  TransactionId *writer);

/*
 * Does the key ensure that a row with equal values exists?  One that is NOT ENFORCED
 * does not, and one with PERIOD asks only that some rows cover the range.
 */
extern bool tree_foreign_key_is_plain(const ForeignKeyCacheInfo *key);

/* Fill in the tree's indexes, foreign key, prepares_last, disabled and defect. */
extern void tree_find_parts(Relation rel, Tree *tree);

#endif
