/*
 * catalog.h
 *	  The extension's own SQL objects, as the planner code needs to know them.
 */
#ifndef NT_PLANNER_CATALOG_H
#define NT_PLANNER_CATALOG_H

#include "access/stratnum.h"
#include "nodes/pg_list.h"

/* What a condition says of its first argument, given its second. */
typedef enum NiKinship
{
	NI_DESCENDANT, /* <@ */
	NI_ANCESTOR,   /* @> */
	NI_CHILD,	   /* <^ */
	NI_PARENT,	   /* >^ */
	NI_OVERLAP,	   /* && */
	NI_NOT_KINSHIP /* not one of our functions */
} NiKinship;

typedef struct NiCatalog
{
	Oid node_type;
	Oid array_type;
	Oid btree_family;
	Oid kinship_function[NI_NOT_KINSHIP];
	Oid parent_function;
	Oid prefixes_function;
	Oid subtree_end_function;

	/* These are InvalidOid until an older extension has been updated. */
	Oid below_function;
	Oid starts_within_function;
	Oid ends_by_function;
} NiCatalog;

/*
 * Our estimators and our support function call ni_catalog_load() first, with their own
 * OID.  Until one of them has run, ni_catalog holds only InvalidOid.
 */
extern NiCatalog ni_catalog;
extern void ni_catalog_load(Oid own_function);

/* Find one of the extension's functions, or return InvalidOid. */
extern Oid ni_find_function(Oid schema, const char *name, const Oid *types, int ntypes);

/* Return the operator of the default B-tree class for a strategy. */
extern Oid ni_btree_operator(StrategyNumber strategy);

/* Return the kinship that a function tests. */
extern NiKinship ni_kinship_of(Oid function);
/* Return the kinship that an operator or a call tests; if any, also set *args. */
extern NiKinship ni_clause_kinship(Node *clause, List **args);
/* Is this a call of ni_is_below?  It counts as NI_DESCENDANT, less the node itself. */
extern bool ni_clause_is_strict(const Node *clause);
/* Is it a call of one of the functions in span.c? */
extern bool ni_clause_is_span(const Node *clause);
/* Return the kinship that holds when the two arguments are swapped. */
extern NiKinship ni_kinship_commute(NiKinship kinship);

#endif
