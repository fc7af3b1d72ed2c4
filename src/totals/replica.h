/*
 * replica.h
 *	  Totals under logical replication.
 */
#ifndef NT_TOTALS_REPLICA_H
#define NT_TOTALS_REPLICA_H

#include "utils/snapshot.h"

#include "catalog/tree.h"

/* Does a subscription bring any rows of this tree, its sources or its side table? */
extern bool tree_is_replica(const Tree *tree);

/* The same for a root's OID.  If so, tell the user that totals are not counted here. */
extern bool tree_replica_skips_count(Oid root, int number);
/* Raise 55000 if the tree is a replica, whose totals a local write would spoil. */
extern void tree_replica_refuse_write(const Tree *tree);
/* Raise 55000 if a subscription brings this table, unless we are its worker. */
extern void tree_replica_refuse_truncate(Relation rel);

/*
 * Why a replica's side table may not fit the rows of one leaf in the active snapshot,
 * or NULL if it fits.  With a reason, "remedy" is set too.
 */
extern const char *tree_replica_problem(const TreeRule *rule, Oid leaf,
										const char **remedy);
/* The first such reason for any total and leaf of a root, and its remedy; or NULL. */
extern const char *tree_replica_examine(const Tree *tree);
/* Does the snapshot show a sum that the publisher stored in this column? */
extern bool tree_replica_has_sums(Relation side, AttrNumber column, Snapshot snapshot);

/*
 * Call this before these columns of a side table are given up; "whole" is set if the
 * table is to be dropped.  A publisher sets the columns to NULL, which tells its
 * subscribers.  A subscriber raises 55000 if its publisher still fills one.  This locks
 * the side table exclusively.
 */
extern void tree_replica_retire(Oid side, const Bitmapset *columns, bool whole);

#endif
