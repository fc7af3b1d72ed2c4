/*
 * rules.c
 *	  The rules of a managed table: its totals and its inherited columns.
 */
#include "postgres.h"

#include "table/catalog/tree.h"

void
tree_rules_load(Relation rel, Tree *tree)
{
	tree->rules = (TreeRules){0};
}
