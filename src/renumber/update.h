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
 * Prepare the row's next version, and point row->tid at its present one.  Return false
 * if there is nothing to store.
 *
 * A NULL position leaves the row unplaced.  If "inherited" is NULL, the inherited
 * columns stay; otherwise it must last until the version is stored.
 */
extern bool tree_updater_prepare(TreeUpdater *updater, TreeRow *row,
								 const TreeShape *shape, const TreePosition *position,
								 const NullableDatum *inherited);
/*
 * Return a unique index or exclusion constraint in which the prepared version would
 * collide, or InvalidOid.  The address of the other row is left in "blocker".
 */
extern Oid tree_updater_collision(TreeUpdater *updater, bool position_is_free,
								  ItemPointer blocker);
/* Does the prepared version pass these conditions, of CHECKs of its table? */
extern bool tree_updater_passes(TreeUpdater *updater, List *checks);
/* Store the prepared version, and give its address. */
extern void tree_updater_store(TreeUpdater *updater, ItemPointer tid);
/* Return the version that was prepared last, or without "stored" the one before it. */
extern TupleTableSlot *tree_updater_version(const TreeUpdater *updater, bool stored);

/* The trigger depth at which the innermost updater is running triggers, or -1. */
extern int tree_updating_depth(void);

/* Fire the AFTER triggers, and free the updater. */
extern void tree_updater_close(TreeUpdater *updater);

#endif
