/*
 * names.h
 *	  Where the functions that a rule calls look up names.
 */
#ifndef NT_RULES_NAMES_H
#define NT_RULES_NAMES_H

#include "catalog/tree.h"

/*
 * How an expression's "loose" functions find names: those whose bodies are read when
 * they run, with the search_path of the time.  All is zero if it calls none.
 */
typedef struct TreeNames
{
	const char *remedy; /* the commands that give them a search_path of their own */
	List *home;			/* the OIDs of the schemas that they may mean */
	List *usable;		/* those of them in which the current user may look */
	const char *path;	/* the usable ones as a search_path; NULL if there are none */
} TreeNames;

extern TreeNames tree_names_of(Expr *expression, const Tree *tree);
extern TreeNames tree_copy_names(TreeNames names);

/* Is this the SQLSTATE of a name that was not found? */
extern bool tree_is_missing_name(int sqlstate);

/*
 * Call "step", with TREE_FIXED_PATH if there are loose functions.  If a name is
 * missing, undo that and call it "again" with the home's path, or fail if there is
 * none.
 */
typedef void (*TreeNamedStep)(void *argument, bool again);
extern void tree_resolve_names(const TreeNames *names, TreeNamedStep step,
							   void *argument);

/* Could the session's role have put its own code behind a loose function's names?
 */
extern bool tree_may_have_planted_type(Oid owner);

#endif
