/*
 * side_column.h
 *	  Giving a total the place of a dropped column, when the side table has no other.
 */
#ifndef NT_SCHEMA_SIDE_COLUMN_H
#define NT_SCHEMA_SIDE_COLUMN_H

#include "access/attnum.h"

/*
 * Turn a dropped column of a side table, which is not open, into one with this name
 * and type, and no values.  This rewrites the table.  False if it has none.
 */
extern bool tree_side_revive_column(Oid side, Oid schema, const char *name,
									const char *type);

#endif
