/*
 * total_policy.h
 *	  Refusing a total that would tell of rows which policies hide.
 */
#ifndef NT_TOOLS_READ_TOTAL_POLICY_H
#define NT_TOOLS_READ_TOTAL_POLICY_H

#include "tools/query/table.h"

/* A stored row whose total is being read, and which the caller sees. */
typedef struct ToolTotalItem
{
	ToolTable *table;
	const TreeRule *total; /* as that table has it */
	const Tree *leaf_tree;
	TupleTableSlot *row; /* of that leaf */
} ToolTotalItem;

/* Do policies apply to the caller in a table that the total counts? */
extern bool tool_total_has_policies(const ToolTable *table, const TreeRule *total);
/* Raise 42501 if one of them might hide a row that the total counts for this item. */
extern void tool_total_require_unhidden(const ToolTotalItem *item);

#endif
