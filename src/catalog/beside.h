/*
 * beside.h
 *	  What a tree may do beside the other trees of its table.
 */
#ifndef NT_CATALOG_BESIDE_H
#define NT_CATALOG_BESIDE_H

#include "catalog/options.h"

/* The attnums of the columns that a tree's keys and rules read in "rel", its table. */
extern Bitmapset *tree_read_columns(Relation rel, const Tree *tree);

/*
 * Why a tree cannot stand beside those of these that have another number.  Only its
 * options and rules are looked at.
 */
extern TreeProblem tree_beside_problem(Relation rel, const Tree *tree, List *others);
/* Why it could not stand beside its table's other trees with this resolved rule too. */
extern TreeProblem tree_rule_beside_problem(Relation rel, const Tree *tree,
											TreeRule *rule);

#endif
