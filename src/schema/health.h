/*
 * health.h
 *	  Reporting the parts of a tree that are missing or disabled.
 */
#ifndef NT_SCHEMA_HEALTH_H
#define NT_SCHEMA_HEALTH_H

#include "catalog/tree.h"
#include "nodes/execnodes.h"

/*
 * Add a row to the result of tree_health or tree_check.  The subject is a table for the
 * one and a row's id for the other, and 0 stands for NULL.
 */
extern void tree_report(ReturnSetInfo *result, Datum subject, const char *problem,
						const char *detail);

/*
 * Report the missing parts of the totals of a root, "rel".  tree_health passes the
 * table as the subject, and also learns what is disabled, exposed or not replicated.
 * tree_check passes 0.  Returns false if the side table cannot be used.
 */
extern bool tree_report_totals(ReturnSetInfo *result, Datum subject, Relation rel,
							   const Tree *tree);

#endif
