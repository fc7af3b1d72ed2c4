/*
 * gaps.h
 *	  The gaps through which a total can miss a write.
 */
#ifndef NT_CATALOG_GAPS_H
#define NT_CATALOG_GAPS_H

#include "catalog/tree.h"

/*
 * In these functions the tree is a root's, and totals are named by Strings.  They take
 * a reader's lock on the side table and the sources.
 */

/* Is a trigger missing on the total's side table or source? */
extern bool tree_total_lacks_trigger(const TreeRule *rule);
/* The totals that lack a trigger or a foreign key, or whose source is logged otherwise.
 */
extern List *tree_totals_with_gaps(const Tree *tree);
/* The totals that may have missed a write, by the description's notes. */
extern List *tree_uncounted_totals(const Tree *tree);
/* Add to those notes. */
extern void tree_note_uncounted(const Tree *tree, List *names);
/* After a count of these totals, or of all if NIL: remove the notes of those without a
 * gap. */
extern void tree_note_counted(const Tree *tree, List *names);
/* The names of all the tree's totals, or of those that rest on this source or side
 * table. */
extern List *tree_total_names(const Tree *tree, Oid host);

/* For a reader, on any level: raise 55000 if the total may have missed a write. */
extern void tree_total_require_counted(const Tree *tree, const TreeRule *rule);

#endif
