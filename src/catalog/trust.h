/*
 * trust.h
 *	  Whether a table's description and rules can be taken to come from its owner.
 */
#ifndef NT_CATALOG_TRUST_H
#define NT_CATALOG_TRUST_H

#include "utils/reltrigger.h"

#include "catalog/tree.h"

/*
 * Which of SELECT and UPDATE some role could borrow on the described columns, by having
 * written this trigger. 0 if the owner has confirmed it.
 */
extern AclMode tree_forgeable_rights(Relation rel, const Trigger *description,
									 const TreeOptions *options);

/* Raise 42501 if the description may be a way to borrow these rights. */
extern void tree_require_trust(Relation rel, const Tree *tree, AclMode rights);
/* The same for any role, before a tree is mended on account of another in its table. */
extern void tree_require_confirmed(Relation rel, const Tree *tree);

/* May a role that lacks the owner's rights create triggers on this table? */
extern bool tree_stranger_may_add_triggers(Oid relid);
/* Could a role have stored a rule on this table, and borrow a right by it? */
extern bool tree_rule_may_be_forged(Oid relid);

/*
 * Has the role this right on the table, or on each of these attnums?  True for an empty
 * set.
 */
extern bool tree_may_use(Oid relid, Oid role, const Bitmapset *columns, AclMode right);

/*
 * Does the role lack the owner's rights, so that its code would gain by running as the
 * owner?
 */
extern bool tree_is_stranger(Oid role, Oid owner);

#endif
