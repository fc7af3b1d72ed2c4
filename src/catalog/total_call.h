/*
 * total_call.h
 *	  A call of tree_add_total, as it was given or as a hint suggests it.
 */
#ifndef NT_CATALOG_TOTAL_CALL_H
#define NT_CATALOG_TOTAL_CALL_H

#include "catalog/rules.h"

/* Each argument after "name" is zero if it is left out. */
typedef struct TreeTotalCall
{
	Oid table;
	const char *name;
	const char *value;
	Oid source;
	const char *via;
	const char *aggregate;
	const char *skip;
	bool count_hidden;
	const char *tree;
} TreeTotalCall;

/* The call that adds a total, whose columns are numbered as this table's. */
extern TreeTotalCall tree_total_call(const TreeRule *total, Oid relid);
/* A call as an SQL expression. */
extern char *tree_total_call_text(TreeTotalCall call);

#endif
