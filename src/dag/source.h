/*
 * source.h
 *	  Fetching the edges that one call may see: directly if possible, or else by SQL.
 */
#ifndef NT_DAG_SOURCE_H
#define NT_DAG_SOURCE_H

#include "dag/copy.h"
#include "dag/cycles.h"
#include "tools/query/direct.h"
#include "tools/query/query.h"

/* In a budget, an edge costs one, and to look a node up costs this. */
#define DAG_LOOKUP_COST 8

/* How the edges of one direction are fetched.  It is chosen at the first fetch. */
typedef struct DagWay
{
	ToolDirect *direct;
	ToolQuery *query;
	DagCopy *copy; /* takes the place of direct lookups once that pays */
} DagWay;

typedef struct DagSource
{
	Dag *dag;
	ToolTable *table;
	DagGraph *graph;		  /* its nodes have no scope, as a call works within one */
	Datum keys[DAG_MAX_KEYS]; /* that scope, and room for the key of a lookup */
	AttrNumber quantity;	  /* this column is the edges' value, as a numeric; or 0 */
	Oid quantity_type;
	DagWay ways[DAG_DIRECTIONS];
	int64 lookups;
	int64 lookups_per_scan; /* 0 until it is needed */
	MemoryContext scratch;	/* for a query's rows */
} DagSource;

/*
 * Open the table in a call's first argument, for the edges that pass its argument
 * "match".  All is allocated in the current memory context.
 */
extern DagSource *dag_source_open(FunctionCallInfo fcinfo, int match);
/* Make a column the value of the edges.  Call this before any is fetched. */
extern void dag_source_quantity(DagSource *source, const char *column);
/* Return the node of an argument that is not NULL. */
extern DagNode *dag_source_node(DagSource *source, FunctionCallInfo fcinfo, int n);

/*
 * Give each of these nodes its edges in one direction.  Return false if that would cost
 * more than the budget; some may then have theirs.
 */
extern bool dag_fetch(DagSource *source, DagNode **nodes, int64 count,
					  DagDirection direction, int64 budget);

/* Close the table.  The graph stays. */
extern void dag_source_close(DagSource *source);

#endif
