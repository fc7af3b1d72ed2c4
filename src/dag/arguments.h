/*
 * arguments.h
 *	  The arguments of the functions that walk a graph, by number.
 */
#ifndef NT_DAG_ARGUMENTS_H
#define NT_DAG_ARGUMENTS_H

/* All begin with the table and the start, and end with "match". */
#define DAG_ARG_START 1
#define DAG_ARG_MATCH (PG_NARGS() - 1)

/* Between those, dag_descendants and dag_ancestors have these two, */
#define DAG_ARG_LEVELS 2
#define DAG_ARG_INCLUDE_SELF 3
/* dag_explode has this one, */
#define DAG_ARG_QUANTITY 2
/* and dag_is_descendant this. */
#define DAG_ARG_ANCESTOR 2

#define DAG_MAX_ARGS 5

#endif
