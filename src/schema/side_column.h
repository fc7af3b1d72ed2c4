/*
 * side_column.h
 *	  Giving a total the place of a dropped column, when the side table has no other.
 */
#ifndef NT_SCHEMA_SIDE_COLUMN_H
#define NT_SCHEMA_SIDE_COLUMN_H

#include "access/attnum.h"

/*
 * Turn a dropped column of a side table, which is not open, into a numeric one with
 * this name and no values.  This rewrites the table.  False if it has none that can
 * serve.
 */
extern bool tree_side_revive_column(Oid side, Oid schema, const char *name);

#endif
