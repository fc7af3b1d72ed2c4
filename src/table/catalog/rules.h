/*
 * rules.h
 *	  The rules of a managed table: its totals and its inherited columns.
 */
#ifndef NT_TABLE_RULES_H
#define NT_TABLE_RULES_H

#include "nodes/bitmapset.h"
#include "utils/rel.h"

typedef struct TreeRules
{
	int ninherited;
	AttrNumber *inherited;		 /* the inherited columns */
	Bitmapset *inherited_inputs; /* the row's own columns that they read, by attnum */

	int ntotals;
	bool has_source; /* does a total sum another table? */
} TreeRules;

struct Tree;

/* Fill in the tree's rules, in the current memory context.  Its keys are known. */
extern void tree_rules_load(Relation rel, struct Tree *tree);

#endif
