/*
 * report.h
 *	  The errors that refuse a change to a tree.
 */
#ifndef NT_ROWS_REPORT_H
#define NT_ROWS_REPORT_H

#include "catalog/tree.h"

/* Each List holds all the rows at fault, as TreeRow pointers. */
pg_noreturn extern void tree_raise_orphans(Relation rel, const Tree *tree,
										   List *orphans, List *cyclic);
pg_noreturn extern void tree_raise_cycle(Relation rel, const Tree *tree, List *cyclic,
										 bool stored);

/* 55000, for a row that was written with the triggers off. */
pg_noreturn extern void tree_raise_unplaced(Relation rel, const Tree *tree,
											const TreeRow *row);

/* 54000, for a row that does not fit at this depth or among its siblings. */
pg_noreturn extern void tree_raise_too_deep(Relation rel, const Tree *tree,
											const TreeRow *row, int depth);
pg_noreturn extern void tree_raise_misfit(Relation rel, const Tree *tree,
										  const TreeRow *row, int depth, TreeFit fit);

/* 54000, for a leaf of a table of this depth and width, maybe attached earlier. */
pg_noreturn extern void tree_raise_dimensions(Relation rel, Oid root,
											  const TreeShape *shape, int depth,
											  int64 width, bool is_attached);

/* 27000, for a user's trigger that did "what" to upkeep. */
pg_noreturn extern void tree_raise_interference(Relation rel, const char *what);

/* 40001; only above READ COMMITTED. */
pg_noreturn extern void tree_raise_conflict(Relation rel);

#endif
