/*
 * dag.h
 *	  The description of a table of edges that dag_attach has attached.
 */
#ifndef NT_CATALOG_DAG_H
#define NT_CATALOG_DAG_H

#include "catalog/options.h"

/*
 * An edge has the keys of a tree's row, with its child for the id.  A direction is
 * named by the key that is looked up to go that way.
 */
typedef enum DagDirection
{
	DAG_UP = TREE_KEY_ID,
	DAG_DOWN = TREE_KEY_PARENT
} DagDirection;

#define DAG_DIRECTIONS 2
#define DAG_MAX_KEYS (TREE_KEY_SCOPE + TREE_MAX_SCOPE)

/* The other direction, which is also the key at the far end of an edge. */
static inline DagDirection
dag_opposite(DagDirection direction)
{
	return direction == DAG_UP ? DAG_DOWN : DAG_UP;
}

/* It stays valid until the transaction ends. */
typedef struct Dag
{
	TreeTable table;	 /* first, since the cache knows only this part */
	Oid schema;			 /* the extension's */
	TreeOptions options; /* has only the id, the parent and the scope */
	TreeKey keys[DAG_MAX_KEYS];
	TreeIndex indexes[DAG_DIRECTIONS]; /* on the scope and that key; 0 if missing */
	bool may_be_forged;				   /* see trust.c */
} Dag;

/* NULL if the table has no usable description.  The caller holds a lock. */
extern Dag *dag_lookup(Relation rel);
/* Raise 55000 if there is none.  A writer also gets that for a defect. */
extern Dag *dag_get(Relation rel, bool writes);
/* Why there is no description, as a sentence; NULL if the table is not attached. */
extern const char *dag_why_undescribed(Relation rel);

/* Why the table cannot hold edges in these columns. */
extern TreeProblem dag_options_problem(Relation rel, const TreeOptions *options);
/* The same for the columns that its description names, if it has one. */
extern TreeProblem dag_columns_problem(Relation rel);
/* Describe a table as if it had these sound options, in the current memory context. */
extern Dag *dag_build(Relation rel, const TreeOptions *options, Oid schema);
/* The best index for a direction, other than those that are ignored; its OID may be 0.
 */
extern TreeIndex dag_find_index(Relation rel, const Dag *dag, DagDirection direction,
								List *ignored);

/* Set or clear the note that the edges may hold a cycle (notes.h). */
extern void dag_note_stale(Relation rel, bool is_stale);
/* For a walk: raise 55000 if they have that note. */
extern void dag_require_fresh(Relation rel, const Dag *dag);
/* What ends that state, as a hint. */
extern char *dag_stale_remedy(Relation rel, const Dag *dag);

/* The attnums of the parent, the child and the scope, in the description's order. */
extern int dag_columns(const TreeOptions *options, AttrNumber *columns);
/* The argument of the description trigger. */
#define DAG_FORMAT "format=1"

/* May the current user read the ends and the scope of every edge? */
extern bool dag_may_read(const Dag *dag);
/* The call of dag_attach with these options, as SQL. */
extern char *dag_call_attach(Relation rel, const Dag *dag);

#endif
