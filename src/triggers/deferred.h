/*
 * deferred.h
 *	  Settling changes that have waited for a missing parent, past their statement.
 */
#ifndef NT_TRIGGERS_DEFERRED_H
#define NT_TRIGGERS_DEFERRED_H

#include "utils/relcache.h"

/* Settle a table's postponed changes, if no parent is missing any more. */
extern void tree_deferred_fire(Relation rel);
/* The same for all tables and their totals, after SET CONSTRAINTS ... IMMEDIATE. */
extern void tree_deferred_settle_all(void);
/* Before the commit: raise an error if any change is still pending. */
extern void tree_deferred_require_settled(void);

#endif
