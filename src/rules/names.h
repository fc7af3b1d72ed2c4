/*
 * names.h
 *	  The search_path with which a rule's loose functions run.
 */
#ifndef NT_RULES_NAMES_H
#define NT_RULES_NAMES_H

#include "catalog/tree.h"

/*
 * The home schemas of an expression, for one user; names.c explains them.  All fields
 * are zero if the expression calls no loose function.
 */
typedef struct TreeNames
{
	const char *remedy; /* SQL that gives its loose functions their own paths */
	List *home;			/* the OIDs of the home schemas */
	List *usable;		/* those of them that are safe and open to the user */
	const char *path;	/* the home path; NULL if no schema is usable */
} TreeNames;

/* Work them out for the current user.  The result is in the current memory context. */
extern TreeNames tree_names_of(Expr *expression, const Tree *tree);
extern TreeNames tree_copy_names(TreeNames names);

/* Is this the SQLSTATE of a name that was not found? */
extern bool tree_is_missing_name(int sqlstate);

/*
 * Call a step that runs some of the expression's code, with the right search_path.  It
 * may be undone and called a second time.  "again" is true for the home path: the step
 * must then not reuse what it has compiled with the fixed path.
 */
typedef void (*TreeNamedStep)(void *argument, bool again);
extern void tree_resolve_names(const TreeNames *names, TreeNamedStep step,
							   void *argument);

#endif
