/*
 * verify.h
 *	  Looking for what would stop an online attach, in bounded memory.
 */
#ifndef NT_ONLINE_VERIFY_H
#define NT_ONLINE_VERIFY_H

#include "online/step.h"

/* No node can be deeper than this, since each level takes at least half a byte. */
#define TREE_DEEPEST (2 * TREE_MAX_NODE_BYTES)

/*
 * Raise the error for an orphan, a cycle, a tree that is too deep, or a stored position
 * that does not fit the parent column and the tree's order.  It reads with one
 * snapshot, and needs the id index.  Returns the number of placed rows.
 */
extern int64 tree_online_verify(TreeOnline *online, Relation rel, Tree *tree);

#endif
