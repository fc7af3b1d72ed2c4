/*
 * on_commit.h
 *	  Finding out whether a temporary table has ON COMMIT DELETE ROWS.
 */
#ifndef NT_SCHEMA_ON_COMMIT_H
#define NT_SCHEMA_ON_COMMIT_H

#include "utils/relcache.h"

/* For a temporary table this runs DDL and undoes it, so event triggers may fire. */
extern bool tree_is_emptied_at_commit(Relation rel);

#endif
