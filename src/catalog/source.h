/*
 * source.h
 *	  What a total asks of its source, the other table whose rows it sums.
 */
#ifndef NT_CATALOG_SOURCE_H
#define NT_CATALOG_SOURCE_H

#include "catalog/tree.h"

/* Why a table cannot be a source for the tree in "rel", as a sentence; or NULL. */
extern const char *tree_source_problem(Relation source, Relation rel);
/* The column of a foreign key that references this one, or 0. */
extern AttrNumber tree_referencing_column(const ForeignKeyCacheInfo *key,
										  AttrNumber attnum);
/*
 * The source's foreign keys that a total can follow: those from column "via", or all if
 * that is 0.
 */
extern List *tree_source_keys(Relation source, const Tree *tree, AttrNumber via);
/*
 * The source's column that a total's foreign key ties to this column of the root, or 0.
 */
extern AttrNumber tree_source_column(Relation source, const Tree *root,
									 const TreeRule *total, AttrNumber attnum);
/* For a reader: raise 55000 if the source may hold rows that the total misses. */
extern void tree_source_require_counted(const TreeRule *rule, const Tree *tree);

#endif
