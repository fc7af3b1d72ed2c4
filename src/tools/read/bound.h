/*
 * bound.h
 *	  The arguments of ni_subtree_bound, whose calls only the planner makes.
 */
#ifndef NT_TOOLS_READ_BOUND_H
#define NT_TOOLS_READ_BOUND_H

/* The first three are those of tree_row. */
enum
{
	BOUND_ARG_ITEM,
	BOUND_ARG_ID,
	BOUND_ARG_MATCH,
	BOUND_ARG_WAY,
	BOUND_ARG_PART,
	BOUND_ARG_TREE,
	BOUND_NARGS
};

/* The way from the arguments to the ancestor.  With no flag, "item" is a copy of it. */
#define BOUND_BY_ID 1 /* as by tree_row */
#define BOUND_TOP 2	  /* and then as by tree_top */

/* What is asked for. */
enum
{
	BOUND_USABLE, /* true, or an error if positions cannot be relied on */
	BOUND_LOWER,  /* the ancestor's first tree column; an integer is a bigint */
	BOUND_UPPER,  /* its second, in the encodings of integers */
	BOUND_SCOPE	  /* its first scope column; the others follow */
};

#endif
