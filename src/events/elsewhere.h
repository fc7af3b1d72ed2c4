/*
 * elsewhere.h
 *	  Following the commands that reach a tree without altering any of its tables.
 */
#ifndef NT_EVENTS_ELSEWHERE_H
#define NT_EVENTS_ELSEWHERE_H

#include "nodes/parsenodes.h"

/* In these functions, "schema" is the extension's. */

/* After GRANT or REVOKE: let the side tables follow. */
extern void ddl_after_grant(const GrantStmt *statement, Oid schema);
/* After ALTER TYPE: if it has renamed a label, give the scopes of that type new tags.
 */
extern void ddl_after_alter_enum(const AlterEnumStmt *statement, Oid schema);

/* After a publication is made or altered: check it against the totals in it. */
extern void ddl_after_publication(const char *name, Oid schema);

/* Before a subscription is altered or dropped: the roots whose totals it fails to
 * bring. */
extern List *ddl_before_subscription(const char *name);
/* Afterwards: count the totals of those that no subscription reaches any more. */
extern void ddl_after_subscription(List *roots);

#endif
