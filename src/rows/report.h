/*
 * report.h
 *	  The errors that refuse a change to a tree.
 */
#ifndef NT_ROWS_REPORT_H
#define NT_ROWS_REPORT_H

#include "catalog/tree.h"

/*
 * Raise 23503 for orphans, or 23514 for rows in a cycle.  Each list holds all the
 * TreeRows at fault.  "stored" says that the cycle is already in the table, and not the
 * result of a write that is being refused.
 */
pg_noreturn extern void tree_raise_orphans(Relation rel, const Tree *tree,
										   List *orphans, List *cyclic);
pg_noreturn extern void tree_raise_cycle(Relation rel, const Tree *tree, List *cyclic,
										 bool stored);

/* Raise 55000 for a row that was written with the triggers off. */
pg_noreturn extern void tree_raise_unplaced(Relation rel, const Tree *tree,
											const TreeRow *row);

/* Raise 54000 for a row that does not fit at this depth or among its siblings. */
pg_noreturn extern void tree_raise_too_deep(Relation rel, const Tree *tree,
											const TreeRow *row, int depth);
pg_noreturn extern void tree_raise_misfit(Relation rel, const Tree *tree,
										  const TreeRow *row, int depth, TreeFit fit);

/*
 * Raise 54000 for a tree whose depth or largest family exceeds the shape's limits.
 * "rel" is a leaf of "root".  "is_attached" says that an earlier transaction attached
 * the table, which changes the hint.
 */
pg_noreturn extern void tree_raise_dimensions(Relation rel, const Tree *tree, Oid root,
											  const TreeShape *shape, int depth,
											  int64 width, bool is_attached);

/* Raise 27000 for a user's trigger that defeats upkeep.  "what" says what it did. */
pg_noreturn extern void tree_raise_interference(Relation rel, const char *what);

/* Raise 40001, because the tree has changed since the transaction's snapshot. */
pg_noreturn extern void tree_raise_conflict(Relation rel);

#endif
