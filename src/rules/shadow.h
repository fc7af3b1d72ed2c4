/*
 * shadow.h
 *	  Tables and types of a session that could replace those that a function means.
 */
#ifndef NT_RULES_SHADOW_H
#define NT_RULES_SHADOW_H

#include "nodes/pg_list.h"

/*
 * Return the permanent schemas in which a table or type has the same name as one of the
 * session's temporary tables or types.  The list is valid until the next call.
 */
extern List *tree_shadowed_schemas(void);

/*
 * Could the session have put code of its own behind a name in a loose function, in one
 * of the ways that shadow.c lists?  If so, such a function must not run as this owner.
 */
extern bool tree_may_have_planted_type(Oid owner);

#endif
