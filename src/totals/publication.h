/*
 * publication.h
 *	  Whether a publication gives its subscribers sums that fit their rows.
 */
#ifndef NT_TOTALS_PUBLICATION_H
#define NT_TOTALS_PUBLICATION_H

#include "catalog/tree.h"

/* The publications that name a table or its schema, or that have all tables. */
extern List *tree_publications_of(Oid relid);

/*
 * Warn if a publication has some of a root's totals' tables, but not the side table.
 * Raise 0A000 if it names the side table, and leaves out rows, columns or operations
 * that the sums there rest on.
 */
extern void tree_check_publication(const Tree *tree, Oid publication);
/* The same for every publication. */
extern void tree_check_publications(const Tree *tree);

#endif
