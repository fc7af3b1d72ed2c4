/*
 * roster.h
 *	  Which trees a table's triggers speak of, whether or not they are usable.
 */
#ifndef NT_CATALOG_ROSTER_H
#define NT_CATALOG_ROSTER_H

#include "catalog/tree.h"
#include "utils/reltrigger.h"

typedef struct TreeEntrant
{
	int number;
	const char *name;
	const Trigger *description; /* NULL if it is lost, and only others speak of it */
	TreeOptions options;		/* as that has them, unchecked */
} TreeEntrant;

/*
 * The table's TreeEntrants, by number.  A description is left out if it is malformed,
 * or has the number or the parent of an earlier one.
 */
extern List *tree_roster(Relation rel);
/* The entrant with this number, or this name; or NULL. */
extern const TreeEntrant *tree_entrant(List *roster, int number);
extern const TreeEntrant *tree_entrant_named(List *roster, const char *name);

/* The number for a tree with this parent column: the one that it has, or a free one. */
extern int tree_roster_number(Relation rel, const char *name);
/* Do the table's triggers show that it has, or had, the tree of this number? */
extern bool tree_has_had_upkeep(Relation rel, int number);

/* Have each description of a locked table name the other entrants, but for these. */
extern void tree_roster_write(Oid relid, const Bitmapset *gone);

#endif
