/*
 * order.h
 *	  Sibling orders, written as in 'rank DESC, name'.
 */
#ifndef NT_CATALOG_ORDER_H
#define NT_CATALOG_ORDER_H

#include "utils/rel.h"

#define TREE_MAX_ORDER 8

typedef struct TreeOrderColumn
{
	AttrNumber attnum;
	bool descending;
	bool nulls_first;
} TreeOrderColumn;

typedef struct TreeOrder
{
	int ncolumns;
	TreeOrderColumn columns[TREE_MAX_ORDER];
} TreeOrder;

/* Raises 42703 for an unknown column, 22023 for anything but a list of columns. */
extern void tree_order_parse(Relation rel, const char *option, const char *text,
							 TreeOrder *order);
/* The canonical text, with names quoted: also valid after ORDER BY. */
extern char *tree_order_text(Relation rel, const TreeOrder *order);

/* The user column of that name, or error 42703. */
extern AttrNumber tree_column_number(Relation rel, const char *name);
extern const char *tree_column_name(Relation rel, AttrNumber attnum);
/* Their names, as a name[]. */
extern Datum tree_column_array(Relation rel, const AttrNumber *attnums, int count);

#endif
