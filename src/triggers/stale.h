/*
 * stale.h
 *	  Refusing to answer from positions that are yet to be settled.
 */
#ifndef NT_TRIGGERS_STALE_H
#define NT_TRIGGERS_STALE_H

#include "utils/rel.h"

/*
 * Raise 55000 if the table's changes wait for a missing parent.  The triggers of a
 * statement on the table are let through, since that may be bringing the parent.
 */
extern void tree_require_no_missing_parent(Relation rel);

/* Does the active snapshot show changes that an open statement has yet to settle? */
extern bool tree_shows_unsettled(Relation rel);

#endif
