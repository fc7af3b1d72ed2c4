/*
 * result.h
 *	  Returning nodes as rows, with their ids in the type of the call's start.
 */
#ifndef NT_DAG_RESULT_H
#define NT_DAG_RESULT_H

#include "dag/graph.h"
#include "nodes/execnodes.h"

typedef struct DagResult
{
	ReturnSetInfo *rows;
	TreeKey *key;
	Oid type; /* of the ids that are returned */
	Oid base_type;
	void *domain_cache;
	MemoryContext
		scratch; /* NULL if the ids need no more than a check of their range */
} DagResult;

/* Make the function return a set whose first column is the id. */
extern DagResult dag_result_begin(FunctionCallInfo fcinfo, Dag *dag);
/*
 * Add a row with the node's id and number.  The quantity is for a result that has a
 * third column, and 0 stands for NULL.  Raises 22003 if the id does not fit the type.
 */
extern void dag_result_add(DagResult *result, const DagNode *node, Datum quantity);

#endif
