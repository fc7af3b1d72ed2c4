/*
 * session.h
 *	  Whether a tree's code may run as its owner in another role's session.
 */
#ifndef NT_EVENTS_SESSION_H
#define NT_EVENTS_SESSION_H

#include "nodes/pg_list.h"

/*
 * Call this before acting as a root's owner to run its rules, or to rewrite the rows of
 * these levels.  Raises 42501 if the command's user could gain rights by that.
 */
extern void ddl_require_harmless_session(Oid root, List *levels);

#endif
