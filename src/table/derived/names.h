/*
 * names.h
 *	  Where the functions that a rule calls look up names.
 */
#ifndef NT_TABLE_NAMES_H
#define NT_TABLE_NAMES_H

#include "table/catalog/tree.h"

/*
 * The OIDs of the "loose" functions that an expression calls, itself or through
 * domains: those whose bodies are read when they run, with the search_path of the time.
 */
extern List *tree_loose_functions(Expr *expression);

/* The ALTER FUNCTION commands that give them a search_path of their own. */
extern char *tree_pinning_commands(List *functions, const Tree *tree);

/* Where the current user may look for the names that they lack; NULL if nowhere. */
extern char *tree_home_path(List *functions, const Tree *tree);

/* Is this the SQLSTATE of a name that was not found? */
extern bool tree_is_missing_name(int sqlstate);

/*
 * Call "step" with TREE_FIXED_PATH.  If a name is missing and "home" is not NULL, undo
 * that and call it "again" with that path.
 */
typedef void (*TreeNamedStep)(void *argument, bool again);
extern void tree_resolve_names(const char *home, TreeNamedStep step, void *argument);

/* Could the session's role have put its own code behind a loose function's names?
 */
extern bool tree_may_have_planted_type(Oid owner);

#endif
