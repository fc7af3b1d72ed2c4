/*
 * loose.h
 *	  Finding the functions of a rule that depend on search_path.
 */
#ifndef NT_RULES_LOOSE_H
#define NT_RULES_LOOSE_H

#include "nodes/primnodes.h"

/*
 * Return the OIDs of the loose functions that an expression calls, directly or through
 * default arguments, bodies in standard SQL and the checks of domains.
 */
extern List *tree_loose_functions(Expr *expression);

#endif
