/*
 * retype.h
 *	  Checking a tree and its rules against the new types of their columns.
 */
#ifndef NT_EVENTS_RETYPE_H
#define NT_EVENTS_RETYPE_H

#include "events/command.h"

/* Before the command: the root's trees whose totals have changes that are not stored.
 */
extern List *ddl_busy_ledgers(Oid root);
/* Before it too: keep a partition's key to itself from standing in its way. */
extern void ddl_free_foreign_keys(const DdlCommand *command, Oid level);

/* After it: raise why a level's columns cannot serve in its trees, if they cannot. */
extern void ddl_require_fit_options(Oid level);
/*
 * The same for a root's rules.  This also gives its side table the new types, and
 * returns the names of the totals that must be counted because of that.
 */
extern List *ddl_fit_rules(Oid root, List *busy_ledgers);

#endif
