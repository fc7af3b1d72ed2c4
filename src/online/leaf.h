/*
 * leaf.h
 *	  The stages of an online attach, for one table that holds rows.
 *
 * Each function is called between steps, with the options in the table's own
 * column numbers.
 */
#ifndef NT_ONLINE_LEAF_H
#define NT_ONLINE_LEAF_H

#include "online/step.h"

/*
 * Make sure that a table without upkeep can be attached, and give it the indexes that
 * upkeep needs from the start.  Its tree column may be 0.  Returns whether that
 * column holds any position.
 */
extern bool tree_online_prepare(TreeOnline *online, Oid relid,
								const TreeOptions *options);

/*
 * Take a described table from any stage to the end.  With "verify", check its rows
 * first.
 */
extern void tree_online_finish(TreeOnline *online, Oid relid,
							   const TreeOptions *options, bool verify);

/* Within a step that keeps writers out: describe any level as being at this stage. */
extern void tree_online_set_stage(TreeOnline *online, Oid relid,
								  const TreeOptions *options, TreeStage stage);

#endif
