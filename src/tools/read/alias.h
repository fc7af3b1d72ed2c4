/*
 * alias.h
 *	  For planner support: an argument that is the alias of a managed table.
 */
#ifndef NT_TOOLS_READ_ALIAS_H
#define NT_TOOLS_READ_ALIAS_H

#include "nodes/pathnodes.h"

#include "catalog/tree.h"

typedef struct ToolAlias
{
	Var *row;			/* the whole row */
	PlannerInfo *level; /* that plans the query which has the table in its FROM */
	RangeTblEntry *entry;
} ToolAlias;

/*
 * Is the argument a row that the query reads from a table?  Its columns then hold what
 * the snapshot shows, so they can stand in for a lookup.  A row that the query has
 * written is no such row.
 */
extern bool tool_find_alias(PlannerInfo *root, Node *argument, ToolAlias *alias);

/*
 * Return the tree of the alias's table that this "tree" argument names, if it is a
 * constant and the tree's positions can be used.  Else the call must stay as it is.
 */
extern const Tree *tool_alias_tree(PlannerInfo *root, const ToolAlias *alias,
								   const Node *name);

/* Is it an argument of a call in WHERE or ON? */
extern bool tool_alias_is_in_condition(PlannerInfo *root, const ToolAlias *alias);

/*
 * May a call in any clause take the alias's columns in place of its row?  A call in a
 * condition need not ask.
 */
extern bool tool_alias_has_columns(PlannerInfo *root, const ToolAlias *alias);

/* Does the query write or lock its rows? */
extern bool tool_alias_is_locked(const ToolAlias *alias);

/* Make a reference to one of its columns, which asks for no privilege. */
extern Expr *tool_alias_column(const ToolAlias *alias, AttrNumber attnum);

/*
 * If the query uses the whole row only as an argument of this function, ask for SELECT
 * on the id, the parent and the scope instead of all columns.  The function must reveal
 * nothing of the other columns.
 */
extern void tool_alias_narrow_rights(const ToolAlias *alias, const Tree *tree,
									 Oid function);

#endif
