/*
 * trees.h
 *	  Following a command on a tree, a partition, a source or a side table.
 */
#ifndef NT_EVENTS_TREES_H
#define NT_EVENTS_TREES_H

#include "events/command.h"

extern const DdlFollower ddl_tree_follower;

/* The roots of which the table is a level, a source or the side table. */
extern List *ddl_roots_of(Oid relid);
/* Make a root's side table follow it in these TreeSideAspects, or warn that we cannot.
 */
extern void ddl_follow_with_side(Oid root, int aspects);

#endif
