/*
 * position_index.h
 *	  Whether the index on the position is unique.
 */
#ifndef NT_SCHEMA_POSITION_INDEX_H
#define NT_SCHEMA_POSITION_INDEX_H

#include "catalog/parts.h"

/* The argument unique_index. */
typedef enum TreeIndexChoice
{
	TREE_INDEX_AS_BEFORE,
	TREE_INDEX_PLAIN,
	TREE_INDEX_UNIQUE
} TreeIndexChoice;

/* Is a position index that is built now to be unique? The table is locked. */
extern bool tree_index_kind_choose(Oid root, const TreeOptions *options,
								   TreeIndexChoice choice, Oid schema);

/*
 * Must this index or key be added to a leaf?  A plain index is no use if a unique is
 * chosen.
 */
extern bool tree_part_is_lacking(const Tree *tree, TreePartId id,
								 TreeIndexChoice choice);

/*
 * Give a tagged leaf the index on its node alone, unless it has one.  This is done only
 * when the leaf is first tagged, so that a user can drop the index for good.
 */
extern bool tree_add_node_index(const Tree *tree);

/* Warn of each unique index that stays although the caller asked for a plain one. */
extern void tree_index_kind_warn(Oid root, const TreeOptions *options,
								 TreeIndexChoice choice);

#endif
