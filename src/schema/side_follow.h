/*
 * side_follow.h
 *	  Making a side table follow its tree and its sources.
 */
#ifndef NT_SCHEMA_SIDE_FOLLOW_H
#define NT_SCHEMA_SIDE_FOLLOW_H

#include "catalog/tree.h"

/* The ways in which a side table follows.  They are bits. */
typedef enum TreeSideAspect
{
	SIDE_OWNER = 0x01,
	SIDE_PERSISTENCE = 0x02,
	SIDE_HIDING = 0x04,	  /* it gets row-level security if another table has it */
	SIDE_UNHIDING = 0x08, /* it loses that if none has */
	SIDE_REVOKING = 0x10, /* those lose their rights who cannot read all the tables */
	SIDE_GRANTING = 0x20, /* those who can are given SELECT */
	SIDE_DROPPING = 0x40  /* it will go when the tree's table is dropped */
} TreeSideAspect;

/* Those that lock out the side table's readers. */
#define SIDE_ALTERING (SIDE_OWNER | SIDE_PERSISTENCE | SIDE_HIDING)

/* In these functions the tree is a root's. */

/* The tree's side table, if it has one that names it in turn; else 0. */
extern Oid tree_side_of(const Tree *tree);
/* The aspects in which the side table differs from what it should be. */
extern int tree_side_differences(const Tree *tree);
/* Remove the differences in these aspects, by DDL that runs as the current user. */
extern void tree_side_follow(const Tree *tree, int aspects);

/*
 * Give the side table's columns the types that the tree's key and the totals have now.
 * Returns true if its rows had to be deleted for that.
 */
extern bool tree_side_follow_types(const Tree *tree);

#endif
