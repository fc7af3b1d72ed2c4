/*
 * total_expression.h
 *	  Reading what tree_add_total is asked to compute.
 */
#ifndef NT_COMMANDS_TOTAL_EXPRESSION_H
#define NT_COMMANDS_TOTAL_EXPRESSION_H

#include "catalog/total_call.h"
#include "catalog/tree.h"

/*
 * Set a new total's aggregate, expression and skip, or raise why they cannot be. "read"
 * is its source, or else the tree's table "rel".
 */
extern void tree_total_parse(TreeRule *total, const TreeTotalCall *call, Relation rel,
							 Relation read, const Tree *tree);
/* Raise an error unless a total can be kept of its expression's type. */
extern void tree_total_require_type(const TreeRule *total);

#endif
