/*
 * update.h
 *	  Updating the tree columns of one row, as an UPDATE would.
 */
#ifndef NT_RENUMBER_UPDATE_H
#define NT_RENUMBER_UPDATE_H

#include "rows/row.h"

typedef struct TreeUpdater TreeUpdater;

extern TreeUpdater *tree_updater_open(Relation rel, Tree *tree,
									  bool fire_user_triggers);

/*
 * Make ready the row's next version, and point the row at its present one.  With
 * "inherited" NULL those columns stay; else it lasts until the version is stored.
 * A NULL position leaves it unplaced.  False if there is nothing to store.
 */
extern bool tree_updater_prepare(TreeUpdater *updater, TreeRow *row,
								 const TreeShape *shape, const TreePosition *position,
								 const NullableDatum *inherited);
/* A unique index or exclusion constraint in which that version would collide, and with
 * what; or 0. */
extern Oid tree_updater_collision(TreeUpdater *updater, bool position_is_free,
								  ItemPointer blocker);
/* Store it, and give its address. */
extern void tree_updater_store(TreeUpdater *updater, ItemPointer tid);
/* The version that it replaced, or the one that it stored. */
extern TupleTableSlot *tree_updater_version(const TreeUpdater *updater, bool stored);

/* The trigger depth at which the innermost updater is running triggers, or -1. */
extern int tree_updating_depth(void);

/* Fires the AFTER triggers. */
extern void tree_updater_close(TreeUpdater *updater);

#endif
