/*
 * catalog.h
 *	  The extension's own SQL objects, as the planner code needs to know them.
 */
#ifndef NT_INDEX_CATALOG_H
#define NT_INDEX_CATALOG_H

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
	NI_FOREIGN	   /* not one of our functions */
} NiKinship;

typedef struct NiCatalog
{
	Oid node_type;
	Oid array_type;
	Oid btree_family;
	Oid kinship_function[NI_FOREIGN];
	Oid parent_function;
	Oid prefixes_function;
	Oid subtree_end_function;
} NiCatalog;

/* Every function that the planner calls starts with ni_catalog_load(). */
extern NiCatalog ni_catalog;
extern void ni_catalog_load(Oid own_function);

extern Oid ni_btree_operator(StrategyNumber strategy);

extern NiKinship ni_kinship_of(Oid function);
/* The same for an operator or a call; sets *args unless it is NI_FOREIGN. */
extern NiKinship ni_clause_kinship(Node *clause, List **args);
/* The same condition, as said of its second argument. */
extern NiKinship ni_kinship_commute(NiKinship kinship);

#endif
